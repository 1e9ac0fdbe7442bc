"""One operating day's facts as they stand, with its registry and its rules. Every hourly rule starts from here."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np

from models.blocks import Block, Feed, by_feed
from models.documents import distinct, documents_in
from models.market_calendar import Month, hours_of
from models.monthly_events import DayAccounted
from settlement.arrays.layout import Layout, layout_of
from settlement.facts import admission
from settlement.facts.five_minutes import either, hourly_means, in_twelfths
from settlement.facts.hourly_facts import HourlyFacts, Ids, Series, fold, no_facts
from settlement.facts.registry_view import RegistryView, is_downloaded
from settlement.facts.revisions import Standing, highest, versions_by_fact

COMPONENTS = ("total", "energy", "congestion", "loss")
TOTAL, ENERGY, CONGESTION, LOSS = range(4)


class OperatingDay:
    def __init__(self, day: date, blocks: Iterable[Block], registry: RegistryView) -> None:
        self.day = day
        self.hours = hours_of(day)
        self.registry = registry
        self.rules = registry.rulebook.in_month(Month.of(day))
        # Only what this rules version reads.
        self.blocks = by_feed(block.under(self.rules.version) for block in by_feed(blocks).values())
        self.documents = distinct(documents_in(self.blocks.values()))
        self._latest: dict[Feed, HourlyFacts] = {}
        self._standing: dict[Feed, HourlyFacts] = {}
        self.memory: dict[Hashable, Any] = {}

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.registry)

    def latest(self, feed: Feed) -> HourlyFacts:
        """The highest revisions, admitted or not."""
        if feed not in self._latest:
            self._latest[feed] = fold(self.blocks[feed]) if feed in self.blocks else no_facts(feed, self.day)
        return self._latest[feed]

    def facts(self, feed: Feed) -> HourlyFacts:
        """The highest revisions that the deadlines admit."""
        if feed not in self._standing:
            self._standing[feed] = self.without(feed, self.bars(feed))
        return self._standing[feed]

    def bars(self, feed: Feed) -> list[admission.Bar]:
        """The reasons for which rows of the feed's block are not admitted, each with its rows."""
        found = admission.bars(self.blocks[feed], self.rules, self.accounted_at) if feed in self.blocks else ()
        return [bar for bar in found if bar.rows.any()]

    def without(self, feed: Feed, bars: Sequence[admission.Bar]) -> HourlyFacts:
        """The highest revisions that these bars leave."""
        if not bars:
            return self.latest(feed)
        admitted = ~np.logical_or.reduce([bar.rows for bar in bars])
        return self.latest(feed).admitting(admitted, first_revision_counts=admission.needs_agreement(feed, self.rules))

    @cached_property
    def accounted(self) -> Standing[DayAccounted] | None:
        # A month's first day also holds all its corrections and usage, which need not be parsed for this.
        candidates = (document for document in self.documents if '"day_accounted"' in document.json)
        versions = versions_by_fact(candidates, DayAccounted, lambda event: event.day)
        return highest(versions[self.day]) if versions else None

    @property
    def accounted_at(self) -> datetime | None:
        return self.accounted.event.at if self.accounted and not self.accounted.event.withdrawn else None

    @cached_property
    def readings(self) -> Series:
        """The MWh of the registry's meters, in the order of `layout.meters`."""
        return self.readings_of(self.layout.meters)

    def readings_of(self, meters: Ids) -> Series:
        """An hour with all twelve five-minute readings has their mean. Any other has its hourly reading, if any."""
        hourly = self.facts(Feed.METER_READING).take(meters)
        if Feed.METER_READING_5MIN not in self.blocks:
            return hourly
        means = self._reading_means.rows(self.facts(Feed.METER_READING_5MIN).find(meters))
        return either(means, in_twelfths(hourly), where_first=means.present)

    @cached_property
    def _reading_means(self) -> Series:
        return hourly_means(self.facts(Feed.METER_READING_5MIN).parts_of_rows(slice(None), 1)[0])

    def lmps(self, nodes: Ids) -> list[Series]:
        """The total and its three components, in the order of COMPONENTS.

        An hourly LMP stands as given. Where there is none, the hour has the mean of its twelve five-minute LMPs.
        """
        return self._or_means(nodes, with_energy(self.facts(Feed.LMP).take_parts(nodes, len(COMPONENTS))))

    def total_lmps(self, nodes: Ids) -> Series:
        """The first of `lmps`, at a quarter of the cost."""
        return self._or_means(nodes, [self.facts(Feed.LMP).take(nodes)])[TOTAL]

    def _or_means(self, nodes: Ids, hourly: list[Series]) -> list[Series]:
        if Feed.LMP_5MIN not in self.blocks or hourly[TOTAL].present.all():
            return hourly
        facts = self.facts(Feed.LMP_5MIN)
        known, rows = np.unique(facts.find(nodes), return_inverse=True)
        intervals = facts.parts_of_rows(known, len(hourly))
        means = map(hourly_means, with_energy(intervals) if len(hourly) > 1 else intervals)
        return [
            either(in_twelfths(given), mean.rows(rows), where_first=hourly[TOTAL].present)
            for given, mean in zip(hourly, means, strict=True)
        ]

    @cached_property
    def edcs_with_bus_loads(self) -> set[str]:
        """Those with `bus_energy` at a load bus that is no downloaded load area."""
        buses = self.layout.load_buses
        has_load = self.facts(Feed.BUS_ENERGY).take(buses).present.any(axis=1)
        entries = (self.registry.pnodes[buses.names[row]] for row in np.flatnonzero(has_load).tolist())
        return {str(bus.edc) for bus in entries if not is_downloaded(bus)}


def with_energy(parts: list[Series]) -> list[Series]:
    """An energy component that is not given is the total less the other two."""
    total, energy, congestion, loss = parts
    derived = ~energy.present & congestion.present & loss.present
    if derived.any():
        rest = total.values - congestion.values - loss.values
        energy = Series(np.where(derived, rest, energy.values), energy.present | derived)
    return [total, energy, congestion, loss]
