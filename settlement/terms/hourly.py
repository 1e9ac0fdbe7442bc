"""A value for each hour of a day, given by a plain function of other such values."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, Generic, NamedTuple, TypeVar

from models.money import ZERO

_T = TypeVar("_T", covariant=True)

# None where it is missing.
Value = Decimal | None
# An hour's twelve five-minute values, or None unless all twelve are there.
Twelve = list[Decimal] | None

# Quotients are cut far below this, so a sum of them that should be zero may miss it by so little.
_NEGLIGIBLE = Decimal("1e-50")


class Facts(NamedTuple):
    """Some subjects' facts of one event type.

    Hourly facts have a `day`. A registry entry is the one in force on `day`, or without one the month's last.
    """

    type: str
    subjects: tuple[str, ...]
    day: date | None = None
    # Which of the event's numbers, for an LMP or an adjusted rate.
    part: int = 0


def fact(event_type: str, subject: str, day: date | None = None) -> Facts:
    return Facts(event_type, (subject,), day)


def total(values: Iterable[Value]) -> Decimal:
    """Of those that are there."""
    return sum(filter(None, values), ZERO)


def is_whole(values: list[Value]) -> bool:
    """There are some, and none is missing."""
    return bool(values) and all(value is not None for value in values)


def is_zero(amount: Decimal) -> bool:
    return amount.copy_abs() < _NEGLIGIBLE


class Hourly(Generic[_T]):
    """`rule` applied to its operands, hour by hour. The operands are also all that the result can depend on.

    `facts` are what the rule rests on besides: the registry entries that chose the operands, or the records that it
    reads. Nothing is read or worked out until an hour is asked for.
    """

    def __init__(self, rule: Callable[..., _T], *operands: "Hourly[Any]", facts: Iterable[Facts] = ()) -> None:
        self._rule, self.operands, self.facts = rule, operands, tuple(facts)
        self._known: dict[int, _T] = {}

    def at(self, hour: int) -> _T:
        """For the day's nth hour."""
        if hour in self._known:
            return self._known[hour]
        value = self._rule(*[operand.at(hour) for operand in self.operands])
        # A list has a value for every bus, which is too much to remember for a month.
        if not isinstance(value, list):
            self._known[hour] = value
        return value

    def over(self, hours: range) -> Sequence[_T]:
        """For many hours at once, which is quicker than one by one. Nothing is remembered."""
        if not self.operands:
            return [self.at(0)] * len(hours)
        return list(map(self._rule, *[operand.over(hours) for operand in self.operands]))


class _HourOfDay(Hourly[int]):
    def at(self, hour: int) -> int:
        return hour

    def over(self, hours: range) -> Sequence[int]:
        return hours


# The operand of a rule that is given the hour itself.
HOUR = _HourOfDay(int)
