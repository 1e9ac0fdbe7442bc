"""What a change of contracts' hourly MWh does at the old run's prices."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from weakref import WeakKeyDictionary

from models.money import ZERO
from settlement.arrays.reconciliation import PRICED_ITEMS
from settlement.terms.amounts import DailyTerms, DayTotal, HourlyTerm
from settlement.terms.day import Day
from settlement.terms.fast_prices import FastPrices
from settlement.terms.hourly import Hourly, Value
from settlement.terms.month import SettledMonth, day_in
from trueup.analysis.differences.revised_facts import RevisedFacts

DailyPair = tuple[DailyTerms, DailyTerms]


def quantity_effects(
    old_month: SettledMonth, pairs: Iterable[DailyPair], facts: RevisedFacts
) -> dict[tuple[str, ...], Decimal]:
    """By the terms' keys. A day is opened only where its totals do not answer, and once for all contracts."""
    effects = {}
    by_day: dict[date, list[DailyPair]] = defaultdict(list)
    # A contract's items come together, as they share its MWh.
    for old, new in sorted(pairs, key=lambda pair: pair[0].key):
        effects[old.key] = ZERO
        for day in old.totals.keys() | new.totals.keys():
            before, after = old.totals.get(day), new.totals.get(day)
            if before is None or after is None or _starts(before, after) or _starts(after, before):
                effects[old.key] += (after.amount if after else ZERO) - (before.amount if before else ZERO)
            elif before.amount != after.amount:
                by_day[day].append((old, new))
    for day in sorted(by_day):
        hours = _HoursOfDay(day_in(old_month, day), facts)
        for old, new in by_day[day]:
            effects[old.key] += hours.effect(old, new)
    return effects


def _starts(before: DayTotal, after: DayTotal) -> bool:
    """A day that is reconciled in one run only has no price to move from."""
    return before.is_idle and bool(after.kwh)


class _HoursOfDay:
    def __init__(self, old_day: Day, facts: RevisedFacts) -> None:
        self._day, self._hours, self._facts = old_day, range(len(old_day.hours)), facts
        self._changes: WeakKeyDictionary[Hourly[Decimal], dict[int, Decimal]] = WeakKeyDictionary()
        self._rates: dict[Hourly[Value], Sequence[Value]] = {}

    def effect(self, old: DailyTerms, new: DailyTerms) -> Decimal:
        effect = ZERO
        old_terms, new_terms = old.on(self._day.date), new.on(self._day.date)
        for index, (before, after) in enumerate(zip(old_terms, new_terms, strict=False)):
            if changes := self._changed_hours(before.mwh, after.mwh):
                prices = self._old_prices(old, index, before)
                effect += sum([mwh * price for hour, mwh in changes.items() if (price := prices[hour])], ZERO)
        return effect

    def _changed_hours(self, before: Hourly[Decimal], after: Hourly[Decimal]) -> dict[int, Decimal]:
        """New less old MWh, for the hours in which they differ."""
        if before not in self._changes:
            self._changes[before] = {}
            if self._facts.behind(before):
                hours = zip(self._hours, before.over(self._hours), after.over(self._hours), strict=True)
                self._changes[before] = {hour: new - old for hour, old, new in hours if new != old}
        return self._changes[before]

    def _old_prices(self, terms: DailyTerms, index: int, term: HourlyTerm) -> Sequence[Value]:
        _, contract, _, line_item = terms.key
        if line_item in PRICED_ITEMS:
            return self._fast_prices.of_terms(contract, PRICED_ITEMS[line_item])[index]
        if term.price not in self._rates:
            self._rates[term.price] = term.price.over(self._hours)
        return self._rates[term.price]

    @cached_property
    def _fast_prices(self) -> FastPrices:
        return FastPrices(self._day.standing)
