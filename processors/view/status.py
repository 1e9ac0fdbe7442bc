"""Where things stand: lag and runs from Kafka, completeness and running averages from Redis. Either may be down."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from models import money
from models.errors import TrueupError
from models.market_calendar import Month, hours_of
from models.money import ZERO
from models.outputs import CloseAnswer, RunCompleted
from models.units import COST_PLACES, MWH_PLACES
from processors.close import cuts
from processors.close.ledger import MonthRecord, read_billing_record
from processors.days.day_results import DayView
from processors.intake.service import intake_progress
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import BLOCKS, INPUTS, MissingTopicError, Partition, Topics, by_source, flat
from processors.kafka.transactions import reported_trouble
from processors.settings import Settings
from processors.view.redis_view import Extent, RedisReader, RedisUnavailableError
from settlement.arrays.running_sums import NodeSums
from settlement.rules import latest_version

# Workers that are no further behind than this many records are given a moment to catch up.
_NEARLY_CAUGHT_UP = 20_000
_MOMENT = 2.0


@dataclass(frozen=True)
class Pipeline:
    workers: int
    # By topic, without the prefix: the offsets there are, and those that workers have yet to take in.
    offsets: dict[str, int]
    lag: dict[str, int]
    epoch: str
    # The end of each partition of the blocks topic, read after the lag.
    block_ends: dict[int, int]
    input_ends: dict[Partition, int]


@dataclass(frozen=True)
class MonthStatus:
    month: Month
    days: list[DayView]
    record: MonthRecord
    # Why `days` may not show all that has been published, or None if they do.
    doubt: str | None = "the running view was not read"
    is_ledger_read: bool = True

    @property
    def state(self) -> Literal["open", "blocked", "closed", "unbilled changes", "unknown"]:
        if not self.is_ledger_read:
            return "unknown"
        if self.record.blocked:
            return "blocked"
        if not self.record.runs:
            return "open"
        if self.changed_days:
            return "unbilled changes"
        return "unknown" if self.doubt else "closed"

    @property
    def last_run(self) -> RunCompleted | None:
        return self.record.runs[-1] if self.record.runs else None

    @property
    def rules_version(self) -> int:
        """The version that the next close takes, unless it is told otherwise."""
        return self.last_run.rules_version if self.last_run else latest_version()

    @property
    def newer_rules(self) -> int | None:
        return latest_version() if latest_version() > self.rules_version else None

    @property
    def changed_days(self) -> list[date]:
        """The days whose inputs are no longer those of the last close. Monthly events count on the first."""
        answer = self.record.settled
        if answer is None or answer.result is None:
            return []
        if _is_of_first_release(answer):
            # Any record past its cut counts, even a repeat.
            cut = by_source(answer.result.offsets)
            return [view.day for view in self.days if not cuts.lies_before(view.spans, cut)]
        return [view.day for view in self.days if answer.coverage.get(str(view.day)) != view.coverage]

    @property
    def completeness(self) -> dict[str, tuple[int, int]]:
        """For each feed, the values present and expected. A day with nothing yet is expected to be like the rest."""
        present: Counter[str] = Counter()
        expected: Counter[str] = Counter()
        for view in self.days:
            for feed, (has, wants) in view.completeness.items():
                present[feed] += has
                expected[feed] += wants
        seen = sum(len(hours_of(view.day)) for view in self.days)
        return {feed: (present[feed], wants * len(self.month.hours) // seen) for feed, wants in expected.items()}

    @property
    @money.exact
    def mwh(self) -> Decimal:
        return sum((mwh for view in self.days for mwh in view.mwh), ZERO)

    @property
    @money.exact
    def load_weighted_price(self) -> Decimal | None:
        return sum((cost for view in self.days for cost in view.cost), ZERO) / self.mwh if self.mwh > 0 else None


@dataclass
class Status:
    pipeline: Pipeline | None = None
    months: dict[Month, MonthStatus] = field(default_factory=dict)
    # The running view shows all that had been published when the status was taken.
    caught_up: bool = False
    # Why the closer cannot bill, in its own words.
    cannot_bill: str | None = None
    # Sentences on records of the output topics: those that are passed over, and those that make closes fail.
    foreign_records: list[str] = field(default_factory=list)
    ledger_doubts: list[str] = field(default_factory=list)
    kafka_error: str | None = None
    redis_error: str | None = None


class NodeAverage(NamedTuple):
    kind: str
    pnode: str
    mwh: Decimal
    cost: Decimal

    @property
    @money.exact
    def price(self) -> Decimal | None:
        return self.cost / self.mwh if self.mwh > 0 else None


def read_pipeline(topics: Topics, input_ends: dict[Partition, int] | None = None) -> Pipeline:
    """The lag is counted up to `input_ends`: by default, all that has been published."""
    epoch, ends = topics.epoch(), input_ends or topics.ends(INPUTS)
    progress = intake_progress(topics, epoch)
    offsets, lag = Counter[str](dict.fromkeys(INPUTS, 0)), Counter[str](dict.fromkeys(INPUTS, 0))
    for (topic, partition), end in ends.items():
        taken_in = progress.get((topic, partition))
        offsets[topic] += end
        lag[topic] += max(0, end - (taken_in.end if taken_in else 0))
    block_ends = {partition: end for (_, partition), end in topics.ends([BLOCKS]).items()}
    return Pipeline(topics.members(topics.intake_group), dict(offsets), dict(lag), epoch, block_ends, ends)


def is_caught_up(pipeline: Pipeline, view: RedisReader) -> bool:
    return _shortfall(pipeline, view.extent()) is None


def _shortfall(pipeline: Pipeline, extent: Extent) -> str | None:
    """What keeps the running view from showing all that had been published."""
    if lag := sum(pipeline.lag.values()):
        return f"the workers have yet to take in {lag:,} of the input's offsets"
    if extent.lost_days:
        return f"Redis has lost days, such as {min(extent.lost_days)}. Is it evicting keys?"
    if any(extent.settled.get(partition, -1) < end for partition, end in pipeline.block_ends.items()):
        return "the workers have yet to show every day" if pipeline.workers else "no worker is running"
    return None


def _after_a_moment(topics: Topics, pipeline: Pipeline, view: RedisReader) -> tuple[Pipeline, Extent]:
    """Workers are always a little behind a steady stream, and that alone should not leave every month unknown."""
    deadline, extent = time.monotonic() + _MOMENT, view.extent()
    is_worth_waiting = pipeline.workers and sum(pipeline.lag.values()) <= _NEARLY_CAUGHT_UP
    while is_worth_waiting and _shortfall(pipeline, extent) and time.monotonic() < deadline:
        time.sleep(0.05)
        if any(pipeline.lag.values()):
            pipeline = read_pipeline(topics, pipeline.input_ends)
        extent = view.extent()
    return pipeline, extent


def read_status(settings: Settings, month: Month | None = None, topics: Topics | None = None) -> Status:
    """It lists every month that has facts or runs. With `month`, only that one has its days read."""
    status, records, days = Status(), {}, {}
    try:
        topics = topics or Topics(settings)
        status.pipeline, billing = read_pipeline(topics), read_billing_record(topics)
        records, status.foreign_records, status.ledger_doubts = billing.months, billing.foreign, billing.doubts
        status.cannot_bill = reported_trouble(topics) if status.pipeline.workers else None
    except TrueupError as error:
        status.kafka_error = str(error)
    doubt: str | None = "Kafka cannot be read"
    try:
        view = RedisReader(settings, status.pipeline.epoch if status.pipeline else None)
        if topics and status.pipeline:
            doubt = _doubt_about_view(status, topics, status.pipeline, view)
        # A month's name may have been evicted, and its days not.
        known = {*view.months(), *records}
        days = {each: view.days(each) if month in (None, each) else [] for each in known}
    except RedisUnavailableError as error:
        status.redis_error, status.caught_up, doubt = str(error), False, "Redis cannot be read"
    if status.ledger_doubts:
        doubt = "what was billed is in doubt"
    for each in sorted(days.keys() | records.keys()):
        views, record = days.get(each, []), records.get(each, MonthRecord())
        month_doubt = doubt or _doubt_about_month(views, record, status.pipeline.input_ends if status.pipeline else {})
        status.months[each] = MonthStatus(each, views, record, month_doubt, is_ledger_read=status.pipeline is not None)
    return status


def _doubt_about_view(status: Status, topics: Topics, pipeline: Pipeline, view: RedisReader) -> str | None:
    """It also brings the pipeline of `status` up to date."""
    try:
        status.pipeline, extent = _after_a_moment(topics, pipeline, view)
    except (KafkaUnavailableError, MissingTopicError) as error:
        status.kafka_error = str(error)
        return "Kafka cannot be read"
    shortfall = _shortfall(status.pipeline, extent)
    status.caught_up = shortfall is None
    return shortfall or (None if extent.is_listed else "a worker of an earlier release is running")


def _doubt_about_month(days: list[DayView], record: MonthRecord, input_ends: Mapping[Partition, int]) -> str | None:
    if not record.runs:
        return None
    if not days:
        return "the workers hold none of its days"
    answer = record.settled
    if answer is None or answer.result is None:
        return "the answer to its last close is no longer in the closes topic. Close it again"
    if _is_of_first_release(answer):
        cut = flat(answer.result.offsets)
        registry_ends = {partition: end for partition, end in input_ends.items() if partition[0] == "registry"}
        if any(end > cut.get(partition, 0) for partition, end in registry_ends.items()):
            return "registry records have come since release 0.1 closed it. Close it again"
    return None


def _is_of_first_release(answer: CloseAnswer) -> bool:
    """Its hashes of the days cannot be held against those of today's workers."""
    return answer.result is not None and not answer.result.topic_ids


def node_averages(days: Iterable[dict[str, NodeSums]]) -> list[NodeAverage]:
    """The days' running sums added up, by kind and pnode."""
    totals: dict[str, dict[str, list[int]]] = {}
    for day in days:
        for kind, sums in day.items():
            of_kind = totals.setdefault(kind, {})
            for pnode, mwh, cost in zip(sums.pnodes, sums.mwh, sums.cost, strict=True):
                total = of_kind.get(pnode) or of_kind.setdefault(pnode, [0, 0])
                total[0] += mwh
                total[1] += cost
    return [
        NodeAverage(kind, pnode, money.from_scaled(mwh, MWH_PLACES), money.from_scaled(cost, COST_PLACES))
        for kind in sorted(totals)
        for pnode, (mwh, cost) in sorted(totals[kind].items())
    ]
