"""Distribution factors that are taken from an earlier hour: the day-ahead default, and those for ARRs and FTRs."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

from models.errors import InputError
from models.market_calendar import Month, day_of, hour_text
from settlement.facts.operating_day import COMPONENTS, OperatingDay
from settlement.load.distribution_factors import (
    Factor,
    Peak,
    day_ahead_reference_hour,
    peak_hour,
    preliminary_prices,
    real_time_factors,
)
from trueup.reports import cells
from trueup.reports.hourly import FACTOR_COLUMNS, factor_cells
from trueup.reports.scope import Scope
from trueup.reports.tables import Report

# Of the days asked for, those that have facts, in order and one at a time.
ReadDays = Callable[[Sequence[date]], Iterator[OperatingDay]]
_Factors = dict[str, list[Factor]]


def _factors(day: OperatingDay, hour: int, scope: Scope, notes: list[str]) -> _Factors:
    found = {edc: factors for edc, factors in real_time_factors(day, hour).items() if scope.has(edc)}
    for territory in day.layout.territories:
        factors = found.get(territory.edc.id)
        if factors is not None and (lacking := sorted(set(territory.buses) - {factor.pnode for factor in factors})):
            named = ", ".join(lacking[:10]) + (f" and {len(lacking) - 10:,} more" if len(lacking) > 10 else "")
            notes.append(f"{territory.edc.id} at {hour_text(hour)}: no factor for {named}, for lack of load or an LMP")
    return found


def _with_default_factors(
    read: ReadDays, scope: Scope, notes: list[str], *, with_facts: bool
) -> Iterator[tuple[date, OperatingDay | None, _Factors]]:
    """Each operating day of the scope that has default factors, with its own facts if `with_facts` asks for them."""
    served = {day_of(day_ahead_reference_hour(day)): day for day in scope.days}
    waiting: dict[date, _Factors] = {}
    done, edcs = set[date](), set[str]()
    for day in read(sorted({*served, *(scope.days if with_facts else ())})):
        edcs |= day.registry.edcs.keys()
        if day.day in served:
            waiting[served[day.day]] = _factors(day, day_ahead_reference_hour(served[day.day]), scope, notes)
        due = day.day if with_facts else served[day.day]
        if any((factors := waiting.pop(due, {})).values()):
            done.add(due)
            yield due, day if with_facts else None, factors
    scope.check(edcs)

    def cause(day: date) -> str:
        if day in waiting:
            return f"{day} has no LMPs"
        return f"{day} needs load and LMPs for {hour_text(day_ahead_reference_hour(day))}"

    lacking = [cause(day) for day in scope.days if day not in done]
    if not done:
        raise InputError(f"no day can be reported: {lacking[0]}. Give the facts of the week before too.")
    notes += [f"{text}, and is left out" for text in lacking]


def day_ahead_factors(read: ReadDays, scope: Scope) -> Report:
    """The day-ahead default factors: the real-time factors of 08:00 Eastern, a week before."""
    notes: list[str] = []
    rows = (
        (str(day), hour_text(day_ahead_reference_hour(day)), *factor_cells(edc, factor))
        for day, _, by_edc in _with_default_factors(read, scope, notes, with_facts=False)
        for edc, factors in by_edc.items()
        for factor in factors
    )
    return Report(("day", "reference_start", *FACTOR_COLUMNS), rows, notes)


def preliminary_lmps(read: ReadDays, scope: Scope) -> Report:
    """The preliminary residual LMP that the day-ahead default factors give, with its components."""
    notes: list[str] = []

    def rows() -> Iterator[tuple[str, ...]]:
        for due, day, by_edc in _with_default_factors(read, scope, notes, with_facts=True):
            assert day
            reference = hour_text(day_ahead_reference_hour(due))
            for edc, factors in by_edc.items():
                prices = preliminary_prices(day, factors)
                if unpriced := prices[0].count(None):
                    notes.append(
                        f"{edc} on {due}: {unpriced} hours have no price, as a bus lacks its LMP or its factor"
                    )
                for hour, *components in zip(day.hours, *prices, strict=True):
                    yield edc, hour_text(hour), reference, *(cells.price(price) for price in components)

    return Report(("edc", "start", "reference_start", *COMPONENTS), rows(), notes)


def peak_hour_factors(read: ReadDays, scope: Scope) -> Report:
    """The ARR/FTR factors: the real-time factors of the previous calendar year's PJM peak hour."""
    year = scope.month.year - 1
    months = [Month(year, number) for number in range(1, 13)]
    best: tuple[Peak, OperatingDay] | None = None
    seen = 0
    for day in read([day for month in months for day in month.days]):
        if peak := peak_hour([day]):
            seen += peak.hours_seen
            if best is None or peak.mwh > best[0].mwh:
                best = peak, day
    if best is None:
        raise InputError(
            f"the factors for {scope.month.year} come from the peak hour of {year}, which has no load here"
        )
    peak, day = best
    scope.check(day.registry.edcs)
    whole = sum(len(month.hours) for month in months)
    doubt = "" if seen == whole else ": the year's true peak may be in the others"
    notes = [f"{seen:,} of the {whole:,} hours of {year} have load{doubt}"]
    head = str(scope.month.year), hour_text(peak.hour), cells.quantity(peak.mwh), str(seen), str(whole)
    by_edc = _factors(day, peak.hour, scope, notes)
    rows = [(*head, *factor_cells(edc, factor)) for edc, factors in by_edc.items() for factor in factors]
    return Report(("year", "peak_start", "peak_mwh", "hours_seen", "hours_in_year", *FACTOR_COLUMNS), rows, notes)
