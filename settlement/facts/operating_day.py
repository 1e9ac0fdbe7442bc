"""One operating day's facts as they stand, with its registry. Every hourly rule starts from here."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from models import money
from models.blocks import NOT_AGREED, Block, Feed, Mask, by_feed
from models.documents import distinct, documents_in
from models.market_calendar import Month, hours_of, microseconds
from models.monthly_events import DayAccounted
from settlement import deadlines
from settlement.arrays.layout import layout_of
from settlement.facts.hourly_facts import HourlyFacts, Ids, Series, fold
from settlement.facts.registry import RegistryView
from settlement.facts.revisions import Standing, highest, versions_by_fact
from settlement.findings import HourMark, hour_bits, marks

COMPONENTS = ("total", "energy", "congestion", "loss")
TOTAL, ENERGY, CONGESTION, LOSS = range(4)


class OperatingDay:
    def __init__(self, day: date, blocks: Iterable[Block], registry: RegistryView) -> None:
        self.day = day
        self.hours = hours_of(day)
        self.registry = registry
        self.rules = registry.rulebook.in_month(Month.of(day))
        self.layout = layout_of(registry)
        self.blocks = by_feed(blocks)
        self.documents = distinct(documents_in(self.blocks.values()))
        self._latest: dict[Feed, HourlyFacts] = {}
        self._standing: dict[Feed, HourlyFacts] = {}
        self._rates: dict[tuple[str, ...], tuple[Ids, Series]] = {}

    def latest(self, feed: Feed) -> HourlyFacts:
        """The highest revisions, admitted or not."""
        if feed not in self._latest:
            empty = Block(feed, self.day, pa.RecordBatch.from_pylist([], schema=feed.schema))
            self._latest[feed] = fold(self.blocks.get(feed, empty))
        return self._latest[feed]

    def facts(self, feed: Feed) -> HourlyFacts:
        """The highest revisions that the deadlines admit."""
        if feed not in self._standing:
            admitted = self._admitted(feed)
            if admitted is None or admitted.all():
                self._standing[feed] = self.latest(feed)
            else:
                first_counts = feed is Feed.METER_READING
                self._standing[feed] = fold(self.blocks[feed], admitted, first_revision_counts=first_counts)
        return self._standing[feed]

    def _admitted(self, feed: Feed) -> Mask | None:
        block = self.blocks.get(feed)
        if block and feed is Feed.LOAD_RECONCILIATION:
            return block.column("submitted") < microseconds(
                deadlines.end_of(deadlines.reconciliation_due(Month.of(self.day)))
            )
        if block and feed is Feed.METER_READING:
            # Operating Agreement 3.6.2: an hourly adjustment needs agreement, and must precede the day's accounting.
            agreed: Mask = block.column("flags") & NOT_AGREED == 0
            if self.accounted and self.accounted.event.at and not self.accounted.event.withdrawn:
                agreed &= block.column("submitted") <= microseconds(self.accounted.event.at)
            return agreed
        return None

    @cached_property
    def accounted(self) -> Standing[DayAccounted] | None:
        versions = versions_by_fact(self.documents, DayAccounted, lambda event: event.day)
        return highest(versions[self.day]) if versions else None

    @cached_property
    def readings(self) -> Series:
        return self.facts(Feed.METER_READING).take(self.layout.meters)

    def rates(self, *subjects: str) -> tuple[Ids, Series]:
        if subjects not in self._rates:
            ids = Ids(subjects)
            self._rates[subjects] = ids, self.facts(Feed.BILLING_RATE).take(ids)
        return self._rates[subjects]

    def lmps(self, nodes: Ids) -> list[Series]:
        """The total and its three components, in the order of COMPONENTS."""
        total, energy, congestion, loss = self.facts(Feed.LMP).take_parts(nodes, 4)
        derived = ~energy.present & congestion.present & loss.present
        if derived.any():
            rest = total.values - congestion.values - loss.values
            energy = Series(np.where(derived, rest, energy.values), energy.present | derived)
        return [total, energy, congestion, loss]

    def irregularities(self) -> Iterator[HourMark]:
        """Conflicts, ids that the registry lacks, and revisions that came too late."""
        layout = self.layout
        registered = {
            Feed.METER_READING: layout.meters,
            Feed.BUS_ENERGY: layout.pnodes,
            Feed.LOAD_SCHEDULE: layout.all_contracts,
            Feed.LOAD_RECONCILIATION: layout.all_contracts,
            Feed.LOSS_FACTOR: layout.edcs,
        }
        for feed in self.blocks.keys() - {Feed.DOCUMENT}:
            yield from self._conflicts(feed)
            if feed in registered:
                yield from self.latest(feed).strangers(f"unregistered_{feed.event_type}", registered[feed])
            if self.facts(feed) is not self.latest(feed):
                yield from self._refused(feed)
        unused = self.latest(Feed.BUS_ENERGY).strangers("unused_bus_energy", layout.energy_buses)
        yield from (mark for mark in unused if mark.subject in self.registry.pnodes)
        if self.accounted and self.accounted.conflict:
            yield HourMark("conflict_day_accounted", str(self.day), (1 << len(self.hours)) - 1)

    def _conflicts(self, feed: Feed) -> Iterator[HourMark]:
        facts = self.facts(feed)
        if facts.conflicts.any():
            found = marks(f"conflict_{feed.event_type}", facts.ids.to_pylist(), facts.conflicts[:-1])
            used = self.layout.priced_nodes if feed is Feed.LMP else None
            yield from (mark for mark in found if used is None or mark.subject in used)

    def _refused(self, feed: Feed) -> Iterator[HourMark]:
        """The hours in which a revision that was not admitted says something else, and by how many MWh."""
        subjects = Ids(self.latest(feed).ids.to_pylist())
        latest, standing = self.latest(feed), self.facts(feed)
        offered, kept = latest.take(subjects), standing.take(subjects)
        differs = (offered.values != kept.values) | (offered.present != kept.present)
        # Two values at one revision have no order. The hour is named, but no difference is put on it.
        undecided = latest.conflicts[:-1] & ~standing.conflicts[:-1]
        totals = ((offered.values - kept.values) * (differs & ~undecided)).sum(axis=1).tolist()
        places = 9 if feed is Feed.LOAD_RECONCILIATION else 6
        for name, bits, total in zip(subjects.names, hour_bits(differs | undecided), totals, strict=True):
            if bits:
                yield HourMark(f"refused_{feed.event_type}", name, bits, money.from_scaled(total, places))
