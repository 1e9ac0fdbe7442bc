"""The terms that a line's amount is the sum of, before it is rounded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from models.money import ZERO
from settlement.sharing import Sharing
from settlement.terms.hourly import Facts, Hourly, Value


class Term(NamedTuple):
    """A month's quantity at a price. `key` is the same in every run of the month."""

    key: str
    quantity: Decimal
    price: Decimal
    facts: Sequence[Facts] = ()
    # Where a cost is shared: the price is the whole cost, and this is everybody's quantity.
    total_quantity: Decimal | None = None

    @property
    def amount(self) -> Decimal:
        product = self.quantity * self.price
        return product / self.total_quantity if self.total_quantity else product


def exact_share(sharing: Sharing, name: str, facts: Sequence[Facts] = ()) -> Term:
    """One weight's part of a shared amount, before the cents are dealt out."""
    return Term(name, sharing.weights.get(name, ZERO), sharing.amount, facts, sharing.total_weight)


class HourlyTerm(NamedTuple):
    """Each hour's MWh at that hour's price. MWh that have no price are left out."""

    mwh: Hourly[Decimal]
    price: Hourly[Value]

    def amount(self, hour: int) -> Decimal:
        mwh = self.mwh.at(hour)
        return mwh * (self.price.at(hour) or ZERO) if mwh else ZERO


class DayTotal(NamedTuple):
    """What the fast path made of a day's hourly terms."""

    amount: Decimal
    kwh: Decimal
    # The contract has neither reconciled kWh nor an amount in any item.
    is_idle: bool


class DailyTerms(NamedTuple):
    """A contract's hourly terms over the month. A day's facts are read only when its terms are worked out."""

    key: tuple[str, ...]
    totals: dict[date, DayTotal]
    on: Callable[[date], list[HourlyTerm]]
    facts: Sequence[Facts] = ()

    @property
    def amount(self) -> Decimal:
        return sum((total.amount for total in self.totals.values()), ZERO)


@dataclass(frozen=True, eq=False)
class Pooled:
    """Amounts that are rounded one by one and added up. All who share it are given the same object."""

    total: Decimal
    terms: Sequence["AnyTerm"]


class Share(NamedTuple):
    """A fraction of what is pooled. A fraction of −1 takes all of it back."""

    key: str
    fraction: Decimal
    of: Pooled
    facts: Sequence[Facts] = ()

    @property
    def amount(self) -> Decimal:
        return self.fraction * self.of.total


AnyTerm = Term | DailyTerms | Share
