"""A settled month as the plain rules see it."""

from collections.abc import Mapping
from datetime import date
from typing import Protocol

from settlement.arrays.day_summary import ContractDay, TerritoryDay
from settlement.close import Settlement
from settlement.facts.operating_day import OperatingDay
from settlement.memory import Remembers, remembered
from settlement.terms.day import Day


class SettledMonth(Remembers, Protocol):
    """The month's results, its days' totals, and a way to its hourly facts."""

    @property
    def settlement(self) -> Settlement: ...

    @property
    def territory_days(self) -> Mapping[str, dict[date, TerritoryDay]]: ...

    @property
    def contracts(self) -> list[tuple[str, str, str]]: ...

    def contract_days(self, edc: str, contract: str, lse: str) -> dict[date, ContractDay]: ...

    def operating_day(self, day: date) -> OperatingDay: ...


@remembered
def day_in(month: SettledMonth, day: date) -> Day:
    return Day(day, month.settlement.registry, month.operating_day)
