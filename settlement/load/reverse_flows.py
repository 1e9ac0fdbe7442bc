"""Reverse power flows: load buses that inject energy, quarter by quarter (Manual 28, 3.5)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from models import money
from models.blocks import Feed
from models.market_calendar import Month
from models.money import ZERO
from models.units import MWH_PLACES
from settlement.facts.operating_day import OperatingDay

DEFAULT_THRESHOLD = ZERO
DEFAULT_SHARE = Decimal("0.05")


@dataclass(frozen=True, order=True)
class Quarter:
    first_month: Month

    @classmethod
    def of(cls, month: Month) -> "Quarter":
        return cls(month + -((month.number - 1) % 3))

    @classmethod
    def parse(cls, text: str) -> "Quarter":
        if not (match := re.fullmatch(r"([0-9]{4})-?[Qq]([1-4])", text)):
            raise ValueError(f"{text[:40]!r} is not a quarter such as 2025-Q4")
        return cls(Month.parse(f"{match[1]}-{3 * int(match[2]) - 2:02}"))

    def __str__(self) -> str:
        return f"{self.first_month.year}-Q{self.first_month.number // 3 + 1}"

    def __add__(self, quarters: int) -> "Quarter":
        return Quarter(self.first_month + 3 * quarters)

    @property
    def months(self) -> list[Month]:
        return [self.first_month + n for n in range(3)]


@dataclass(frozen=True, slots=True)
class Injections:
    """A bus over some stretch of time. MWh are positive for energy that flowed back."""

    hours_seen: int = 0
    hours: int = 0
    mwh: Decimal = ZERO
    largest: Decimal = ZERO

    @money.exact
    def __add__(self, other: "Injections") -> "Injections":
        seen, hours = self.hours_seen + other.hours_seen, self.hours + other.hours
        return Injections(seen, hours, self.mwh + other.mwh, max(self.largest, other.largest))


@dataclass
class BusFlows:
    pnode: str
    # As last registered.
    edc: str = ""
    name: str = ""
    months: dict[Month, Injections] = field(default_factory=dict)

    def in_month(self, month: Month) -> Injections:
        return self.months.get(month, Injections())

    def in_quarter(self, quarter: Quarter) -> Injections:
        return sum(map(self.in_month, quarter.months), Injections())

    @money.exact
    def is_persistent(self, quarter: Quarter, share: Decimal = DEFAULT_SHARE) -> bool:
        """It injects in at least this share of each month's hours, and may be better modelled as a generator."""
        return all(
            month.hours and month.hours >= share * month.hours_seen for month in map(self.in_month, quarter.months)
        )

    def trend(self, quarter: Quarter) -> str:
        """MWh injected per hour of data, against the quarter before. Empty where that has no data."""
        now, before = self.in_quarter(quarter), self.in_quarter(quarter + -1)
        if not before.hours_seen or not now.hours_seen:
            return ""
        if not before.hours:
            return "new" if now.hours else "steady"
        change = (
            money.to_scaled(now.mwh, MWH_PLACES) * before.hours_seen
            - money.to_scaled(before.mwh, MWH_PLACES) * now.hours_seen
        )
        if not change:
            return "steady"
        return "rising" if change > 0 else "falling"


def reverse_flows(days: Iterable[OperatingDay], threshold: Decimal = DEFAULT_THRESHOLD) -> list[BusFlows]:
    """The load buses whose `bus_energy` is below minus `threshold` in some hour, by pnode."""
    limit = -money.to_scaled(threshold, MWH_PLACES)
    seen: dict[Month, dict[str, int]] = {}
    buses: dict[str, BusFlows] = {}
    for day in days:
        month, names = Month.of(day.day), day.layout.load_buses.names
        energy = day.facts(Feed.BUS_ENERGY).take(day.layout.load_buses)
        hours_seen = seen.setdefault(month, {})
        for name, hours in zip(names, energy.present.sum(axis=1).tolist(), strict=True):
            hours_seen[name] = hours_seen.get(name, 0) + hours
        back = energy.present & (energy.values < limit)
        for row in np.flatnonzero(back.any(axis=1)).tolist():
            injected = -energy.values[row, back[row]]
            bus, entry = buses.setdefault(names[row], BusFlows(names[row])), day.registry.pnodes[names[row]]
            bus.edc, bus.name = str(entry.edc), entry.name or ""
            mwh, largest = (money.from_scaled(int(value), MWH_PLACES) for value in (injected.sum(), injected.max()))
            bus.months[month] = bus.in_month(month) + Injections(0, len(injected), mwh, largest)
    for month, hours_seen in seen.items():
        for name, bus in buses.items():
            bus.months[month] = bus.in_month(month) + Injections(hours_seen.get(name, 0))
    return [buses[name] for name in sorted(buses)]
