"""Residual Metered Load, hour by hour: prices, adjustments, distribution factors and load charges."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from models.errors import InputError
from models.market_calendar import hour_text, hours_of
from settlement.arrays.day_summary import DaySummary
from settlement.arrays.residual_load import ResidualLoad
from settlement.arrays.territory_load import territory_loads
from settlement.close import operating_day
from settlement.facts.operating_day import COMPONENTS, OperatingDay
from settlement.load.distribution_factors import Factor, factors_of
from settlement.load.load_charges import load_charges
from trueup.reports import cells
from trueup.reports.published_prices import Series, published_series
from trueup.reports.scope import Scope
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun

FACTOR_COLUMNS = ("edc", "pnode", "bus_load_mwh", "residual_load_mwh", "factor")
_ADJUSTMENTS = ("total_adjustment", "congestion_adjustment", "loss_adjustment")
_DOUBTS = (
    "missing_bus",
    "missing_lmp",
    "missing_sched",
    "missing_loss",
    "conflict",
    "missing_contract_price",
    "plain_residual",
    "plain_zone",
)
_Rows = Iterator[tuple[str, ...]]


def factor_cells(edc: str, factor: Factor) -> tuple[str, ...]:
    loads = cells.quantity(factor.bus_load), cells.quantity(factor.residual_load)
    return edc, factor.pnode, *loads, cells.factor(factor.factor)


def _notes(run: SettledRun, scope: Scope) -> list[str]:
    """The month's gaps. An hour in which only some buses lack a value is worked out from the others."""
    scope.check(run.settlement.registry.in_month(run.month).edcs)
    if not run.members:
        _require_bus_loads(run)
    return [finding.message for finding in run.settlement.findings if finding.code.startswith(_DOUBTS)]


def _require_bus_loads(run: SettledRun) -> None:
    if not any(day.priced.has_load for days in run.territory_loads.values() for day in days.values()):
        whose = " of the members' territories" if run.members else ""
        raise InputError(f"no load bus{whose} has any bus_energy in {run.month}, so there is nothing to report")


def _counts(run: SettledRun, edc: str, day: date) -> bool:
    """A day that lacks its loss factors, in a month that has others, is left out, as it is from the bill."""
    return day in run.territory_loads.get(edc, {})


def _prices_report(run: SettledRun, scope: Scope, pricing: str, columns: Sequence[str]) -> Report:
    """A row for every hour of every aggregate that is registered, so that a gap shows."""
    notes = _notes(run, scope)
    if run.members:
        notes.append(
            "where a member does not have an aggregate's buses, the prices are the published ones, with no mwh"
        )

    def rows() -> _Rows:
        for summary in run.settlement.totals.days:
            if summary.day in scope.days:
                for name, series in _aggregates(run, summary, scope, pricing).items():
                    for n, hour in enumerate(hours_of(summary.day)):
                        yield name, hour_text(hour), *(_cell(series, column, n) for column in columns)

    return Report(("edc" if pricing == "residual" else "zone", "start", *columns), rows(), notes)


def _aggregates(run: SettledRun, summary: DaySummary, scope: Scope, pricing: str) -> dict[str, Series]:
    """The day of each residual aggregate by its EDC, or of each zone. It is empty where it has no prices."""
    edcs = run.settlement.registry.on(summary.day).edcs.values()
    aggregate_of = {edc.id: edc.id if pricing == "residual" else str(edc.zone) for edc in edcs}
    found = {prices.id: prices.series for prices in summary.prices if prices.kind == pricing}
    for edc, aggregate in aggregate_of.items():
        if not _counts(run, edc, summary.day):
            found.pop(aggregate, None)
    if run.members:
        found = dict(published_series(run.operating_day(summary.day), pricing)) | found
    return {name: found.get(name, {}) for name in sorted({aggregate_of[edc] for edc in aggregate_of if scope.has(edc)})}


def _cell(series: Series, column: str, hour: int) -> str:
    is_known = column in series and series["total"][hour]
    return (series[column][hour] or "") if is_known else ""


def residual_prices(run: SettledRun, scope: Scope) -> Report:
    """Each EDC's hourly Residual Metered Load price, with its components."""
    return _prices_report(run, scope, "residual", ("mwh", *COMPONENTS))


def zone_prices(run: SettledRun, scope: Scope) -> Report:
    """Each physical zone's hourly price, with its components."""
    return _prices_report(run, scope, "zone", ("mwh", *COMPONENTS))


def adjusted_rates(run: SettledRun, scope: Scope) -> Report:
    """The hourly adjusted distribution reconciliation rates: the revised residual price less the original."""
    return _prices_report(run, scope, "residual", ("total", "congestion", "loss", *_ADJUSTMENTS))


def _days(run: SettledRun, days: Iterable[date]) -> Iterator[OperatingDay]:
    return (operating_day(run.facts, run.settlement.registry, day) for day in days)


def distribution_factors(run: SettledRun, scope: Scope) -> Report:
    """Each bus's hourly share of its EDC's residual load."""
    _require_bus_loads(run)

    def rows() -> _Rows:
        for day in _days(run, scope.days):
            loads = {load.territory.edc.id: load for load in territory_loads(day)}
            shown = [edc for edc in loads if scope.has(edc) and _counts(run, edc, day.day)]
            residuals = {edc: ResidualLoad(loads[edc]) for edc in shown}
            for n, hour in enumerate(day.hours):
                for edc, residual in residuals.items():
                    yield from ((hour_text(hour), *factor_cells(edc, factor)) for factor in factors_of(residual, n))

    return Report(("start", *FACTOR_COLUMNS), rows(), _notes(run, scope))


def real_time_load_charges(run: SettledRun, scope: Scope) -> Report:
    """What each contract's load costs at its pricing point, and what is left for the EDC. Not billed here."""
    notes, period = _notes(run, scope), str(scope.day or scope.month)
    with_days: dict[tuple[date, ...], set[str]] = {}
    for edc in filter(scope.has, run.territory_loads):
        with_days.setdefault(tuple(day for day in scope.days if _counts(run, edc, day)), set()).add(edc)
    charges = [
        charge
        for days, edcs in with_days.items()
        for charge in load_charges(_days(run, days))
        if charge.edc in edcs and run.shows(charge.participant)
    ]
    rows = [
        (period, edc, participant, ref, pricing, cells.quantity(mwh), cells.dollars(amount))
        for edc, participant, ref, pricing, mwh, amount in sorted(charges, key=lambda charge: charge.edc)
    ]
    return Report(("period", "edc", "participant", "ref", "pricing", "mwh", "amount"), rows, notes)
