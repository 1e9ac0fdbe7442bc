"""Every record behind each of a day's hourly and five-minute facts."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from models import money
from models.blocks import MISSING, WITHDRAWN, Feed, Ints
from models.market_calendar import INTERVALS_PER_HOUR, hour_text, interval_text
from settlement.facts.hourly_facts import HourlyFacts
from settlement.facts.operating_day import COMPONENTS, OperatingDay
from settlement.memory import remembered
from trueup.analysis.explain.nodes import MOST_OTHERS, Fact, Location, Revision, Status
from trueup.runs.settled_run import SettledRun

_LMP_FEEDS = (Feed.LMP, Feed.LMP_5MIN)
_UNITS = {
    Feed.LMP: "$/MWh",
    Feed.LMP_5MIN: "$/MWh",
    Feed.BILLING_RATE: "$/MWh",
    Feed.ADJUSTED_RATE: "$/MWh",
    Feed.METER_READING_5MIN: "MW",
    Feed.LOSS_FACTOR: "",
    Feed.LOAD_RECONCILIATION: "kWh",
}


def location_of(run: SettledRun, source: int, offset: int) -> Location:
    name = run.facts.source_name(source)
    if not run.from_topics:
        return Location(text=f"{name}, line {offset}", file=name, line=offset)
    topic, _, partition = name.rpartition("/")
    return Location(text=f"{name}, offset {offset}", topic=topic, partition=int(partition), offset=offset)


class _FeedIndex(NamedTuple):
    subject_numbers: dict[str, int]
    # For each row of the feed's block: its subject's number, and where its values start among all the feed's.
    row_subjects: Ints
    row_starts: Ints

    @classmethod
    def of(cls, facts: HourlyFacts) -> "_FeedIndex":
        return cls(
            {name: number for number, name in enumerate(facts.ids.to_pylist())},
            facts.block.rows.column("id").dictionary_encode().indices.to_numpy(),
            np.append(0, np.cumsum(facts.block.hour_counts())),
        )


class HourlyRecords:
    def __init__(self, run: SettledRun, day: date) -> None:
        self._run, self._day = run, day
        self._indexes: WeakKeyDictionary[OperatingDay, dict[Feed, _FeedIndex]] = WeakKeyDictionary()

    def fact(self, feed: Feed, subject: str, period: int) -> Fact:
        """For the day's nth hour, or in a five-minute feed its nth interval."""
        standing, others = self._records(feed, subject, period)
        start = feed.periods(self._day)[period]
        return Fact(
            type=feed.event_type,
            subject=subject,
            start=hour_text(start) if feed.per_hour == 1 else interval_text(start),
            unit=_UNITS.get(feed, "MWh"),
            standing=standing,
            others=others[:MOST_OTHERS],
            other_count=len(others),
        )

    def facts(self, feed: Feed, subjects: Iterable[str], period: int) -> list[Fact]:
        return [self.fact(feed, subject, period) for subject in subjects]

    def lmp(self, pnode: str, hour: int) -> list[Fact]:
        """The hourly LMP that prices a pnode, and where that does not stand its five-minute LMPs."""
        node = self._run.settlement.registry.on(self._day).lmp_node(pnode)
        hourly = self.fact(Feed.LMP, node, hour)
        if hourly.standing and hourly.standing.value != "withdrawn":
            return [hourly]
        return self._with_intervals(hourly, Feed.LMP_5MIN, hour)

    def readings(self, meter: str, hour: int) -> list[Fact]:
        return self._with_intervals(self.fact(Feed.METER_READING, meter, hour), Feed.METER_READING_5MIN, hour)

    def _with_intervals(self, hourly: Fact, feed: Feed, hour: int) -> list[Fact]:
        first = hour * INTERVALS_PER_HOUR
        intervals = [self.fact(feed, hourly.subject, first + n) for n in range(INTERVALS_PER_HOUR)]
        if not any(map(_has_records, intervals)):
            return [hourly]
        return [hourly, *intervals] if _has_records(hourly) else intervals

    def _records(self, feed: Feed, subject: str, period: int) -> tuple[Revision | None, list[Revision]]:
        day = self._run.operating_day(self._day)
        facts, indexes = day.facts(feed), self._indexes.setdefault(day, {})
        if feed not in indexes:
            indexes[feed] = _FeedIndex.of(facts)
        numbers, row_subjects, starts = indexes[feed]
        if subject not in numbers:
            return None, []
        rows = np.flatnonzero(row_subjects == numbers[subject])
        positions = starts[rows] + (feed.periods(self._day)[period] - facts.block.column("hour")[rows])
        positions = positions[(positions >= starts[rows]) & (positions < starts[rows + 1])]
        stands = int(facts.standing[numbers[subject], period])
        standing = self._revision(facts, stands) if stands < len(facts.row) else None
        others = [
            self._revision(facts, position, instead=standing, stands=False)
            for position in positions.tolist()
            if position != stands and facts.values[position, 0] != MISSING
        ]
        # A stored block can come twice, and is then still one record.
        distinct = {(other.place.text, other.value): other for other in others}
        if standing:
            distinct.pop((standing.place.text, standing.value), None)
        return standing, sorted(distinct.values(), key=lambda other: (-other.revision, other.place.text))

    def _revision(
        self, facts: HourlyFacts, position: int, *, instead: Revision | None = None, stands: bool = True
    ) -> Revision:
        """The record of one of the feed's values. `instead` is the record that stands, where this one does not."""
        feed, row = facts.block.feed, int(facts.row[position])
        revision, flags, source, offset = (
            int(facts.block.column(name)[row]) for name in ("revision", "flags", "source", "offset")
        )
        value = "withdrawn" if flags & WITHDRAWN else _value_text(feed, facts.values[position].tolist())
        status = "stands" if stands else _status(feed, revision, value, instead)
        reason = self._refusal(feed, row) if status == "refused" else ""
        location = location_of(self._run, source, offset)
        return Revision(revision=revision, value=value, status=status, reason=reason, place=location)

    def _refusal(self, feed: Feed, row: int) -> str:
        bars = self._run.operating_day(self._day).bars(feed)
        return next((bar.reason for bar in bars if bar.rows[row]), "another record has the same revision")


@remembered
def records_of(run: SettledRun, day: date) -> HourlyRecords:
    return HourlyRecords(run, day)


def _has_records(fact: Fact) -> bool:
    return bool(fact.standing or fact.others)


def _status(feed: Feed, revision: int, value: str, standing: Revision | None) -> Status:
    if standing and revision < standing.revision:
        return "superseded"
    # An LMP may be repeated with fewer components.
    if standing and revision == standing.revision and (value == standing.value or feed in _LMP_FEEDS):
        return "repeat"
    return "refused"


def _value_text(feed: Feed, numbers: list[int]) -> str:
    texts = [None if value == MISSING else money.plain(money.from_scaled(value, feed.places)) for value in numbers]
    if feed is Feed.ADJUSTED_RATE:
        return f"congestion {texts[0]}, loss {texts[1]}"
    parts = ", ".join(f"{name} {text}" for name, text in zip(COMPONENTS[1:], texts[1:], strict=False) if text)
    return f"{texts[0]} ({parts})" if parts else str(texts[0])
