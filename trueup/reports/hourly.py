"""Residual Metered Load, hour by hour: prices, adjustments, distribution factors and load charges."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from models import money
from models.errors import InputError
from models.market_calendar import hour_text, hours_of
from settlement.arrays.residual_load import ResidualLoad
from settlement.arrays.territory_load import territory_loads
from settlement.close import operating_day
from settlement.facts.operating_day import COMPONENTS, OperatingDay
from settlement.load.distribution_factors import Factor, factors_of
from settlement.load.load_charges import load_charges
from trueup.reports.scope import Scope
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun

FACTOR_COLUMNS = ("edc", "pnode", "bus_load_mwh", "residual_load_mwh", "factor")
_ADJUSTMENTS = ("total_adjustment", "congestion_adjustment", "loss_adjustment")
_DOUBTS = ("missing_bus", "missing_lmp", "missing_sched", "missing_loss", "conflict", "plain_residual", "plain_zone")
_Rows = Iterator[tuple[str, ...]]


def factor_cells(edc: str, factor: Factor) -> tuple[str, ...]:
    loads = money.text(factor.bus_load, 6), money.text(factor.residual_load, 6)
    return edc, factor.pnode, *loads, money.text(factor.factor, 12)


def _notes(run: SettledRun, scope: Scope) -> list[str]:
    """The month's gaps. An hour in which only some buses lack a value is worked out from the others."""
    scope.check(run.settlement.registry.in_month(run.month).edcs)
    if not any(territory.has_load for summary in run.settlement.totals.days for territory in summary.territories):
        raise InputError(f"no load bus has any bus_energy in {run.month}, so there is nothing to report")
    return [finding.message for finding in run.settlement.findings if finding.code.startswith(_DOUBTS)]


def _counts(run: SettledRun, edc: str, day: date) -> bool:
    """A day that lacks its loss factors, in a month that has others, is left out, as it is from the bill."""
    return day in run.territory_days.get(edc, {})


def _hourly_series(run: SettledRun, scope: Scope, kind: str, columns: Sequence[str]) -> _Rows:
    """A row for every hour of every aggregate that is registered, so that a gap shows."""
    for summary in run.settlement.totals.days:
        if summary.day in scope.days:
            edcs = [edc for edc in run.settlement.registry.on(summary.day).edcs.values() if scope.has(edc.id)]
            found = {prices.id: prices.series for prices in summary.prices if prices.kind == kind}
            for edc in run.settlement.registry.on(summary.day).edcs.values():
                if not _counts(run, edc.id, summary.day):
                    found.pop(edc.id if kind == "residual" else str(edc.zone), None)
            for name in sorted({edc.id if kind == "residual" else str(edc.zone) for edc in edcs}):
                series = found.get(name)
                for n, hour in enumerate(hours_of(summary.day)):
                    cells = [series[column][n] or "" if series and series["total"][n] else "" for column in columns]
                    yield name, hour_text(hour), *cells


def residual_prices(run: SettledRun, scope: Scope) -> Report:
    """Each EDC's hourly Residual Metered Load price, with its components."""
    columns = ("mwh", *COMPONENTS)
    return Report(("edc", "start", *columns), _hourly_series(run, scope, "residual", columns), _notes(run, scope))


def zone_prices(run: SettledRun, scope: Scope) -> Report:
    """Each physical zone's hourly price, with its components."""
    columns = ("mwh", *COMPONENTS)
    return Report(("zone", "start", *columns), _hourly_series(run, scope, "zone", columns), _notes(run, scope))


def adjusted_rates(run: SettledRun, scope: Scope) -> Report:
    """The hourly adjusted distribution reconciliation rates: the revised residual price less the original."""
    columns = ("total", "congestion", "loss", *_ADJUSTMENTS)
    return Report(("edc", "start", *columns), _hourly_series(run, scope, "residual", columns), _notes(run, scope))


def _days(run: SettledRun, days: Iterable[date]) -> Iterator[OperatingDay]:
    return (operating_day(run.facts, run.settlement.registry, day) for day in days)


def distribution_factors(run: SettledRun, scope: Scope) -> Report:
    """Each bus's hourly share of its EDC's residual load."""

    def rows() -> _Rows:
        for day in _days(run, scope.days):
            loads = {load.territory.edc.id: load for load in territory_loads(day)}
            residuals = {
                e: ResidualLoad(load) for e, load in loads.items() if scope.has(e) and _counts(run, e, day.day)
            }
            for n, hour in enumerate(day.hours):
                for edc, residual in residuals.items():
                    yield from ((hour_text(hour), *factor_cells(edc, factor)) for factor in factors_of(residual, n))

    return Report(("start", *FACTOR_COLUMNS), rows(), _notes(run, scope))


def real_time_load_charges(run: SettledRun, scope: Scope) -> Report:
    """What each contract's load costs at its pricing point, and what is left for the EDC. Not billed here."""
    notes, period = _notes(run, scope), str(scope.day or scope.month)
    with_days: dict[tuple[date, ...], set[str]] = {}
    for edc in filter(scope.has, run.territory_days):
        with_days.setdefault(tuple(day for day in scope.days if _counts(run, edc, day)), set()).add(edc)
    charges = [c for days, edcs in with_days.items() for c in load_charges(_days(run, days)) if c.edc in edcs]
    rows = [
        (period, *charge[:4], money.text(charge.mwh, 6), money.text(charge.amount, 2))
        for charge in sorted(charges, key=lambda charge: charge.edc)
    ]
    return Report(("period", "edc", "participant", "ref", "pricing", "mwh", "amount"), rows, notes)
