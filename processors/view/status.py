"""Where things stand: lag and runs from Kafka, completeness and running averages from Redis. Either may be down."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal, NamedTuple

from models import money
from models.errors import TrueupError
from models.market_calendar import Month, hours_of
from models.money import ZERO
from processors.close.ledger import MonthRecord, read_ledger
from processors.days.day_results import DayView
from processors.intake.service import intake_progress
from processors.kafka.topics import BLOCKS, INPUTS, Topics
from processors.settings import Settings
from processors.view.redis_view import RedisReader, RedisUnavailableError
from settlement.arrays.running_sums import NodeSums


@dataclass(frozen=True)
class Pipeline:
    workers: int
    # By topic, without the prefix: the offsets there are, and those that workers have yet to take in.
    offsets: dict[str, int]
    lag: dict[str, int]
    epoch: str
    # The end of each partition of the blocks topic, read after the lag.
    block_ends: dict[int, int]


@dataclass(frozen=True)
class MonthStatus:
    month: Month
    days: list[DayView]
    record: MonthRecord

    @property
    def state(self) -> Literal["open", "blocked", "closed", "unbilled changes"]:
        if self.record.blocked:
            return "blocked"
        return "open" if not self.record.runs else "unbilled changes" if self.changed_days else "closed"

    @property
    def changed_days(self) -> list[date]:
        """The days whose inputs are no longer those of the last close. Monthly events count on the first."""
        closed = self.record.settled.coverage if self.record.settled else None
        return [view.day for view in self.days if closed and closed.get(str(view.day)) != view.coverage]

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


def read_pipeline(topics: Topics) -> Pipeline:
    epoch, ends = topics.epoch(), topics.ends(INPUTS)
    progress = intake_progress(topics, epoch)
    offsets, lag = Counter[str](dict.fromkeys(INPUTS, 0)), Counter[str](dict.fromkeys(INPUTS, 0))
    for place, end in ends.items():
        offsets[place[0]] += end
        lag[place[0]] += max(0, end - (progress[place].end if place in progress else 0))
    block_ends = {partition: end for (_, partition), end in topics.ends([BLOCKS]).items()}
    return Pipeline(topics.members(topics.intake_group), dict(offsets), dict(lag), epoch, block_ends)


def is_caught_up(pipeline: Pipeline, view: RedisReader) -> bool:
    settled = view.settled()
    return not any(pipeline.lag.values()) and all(settled.get(p, -1) >= end for p, end in pipeline.block_ends.items())


def read_status(settings: Settings, month: Month | None = None, topics: Topics | None = None) -> Status:
    """It lists every month that has facts or runs. With `month`, only that one has its days read."""
    status, records, days = Status(), {}, {}
    try:
        topics = topics or Topics(settings)
        status.pipeline, records = read_pipeline(topics), read_ledger(topics)
    except TrueupError as error:
        status.kafka_error = str(error)
    try:
        view = RedisReader(settings, status.pipeline.epoch if status.pipeline else None)
        status.caught_up = bool(status.pipeline and is_caught_up(status.pipeline, view))
        days = {known: view.days(known) if month in (None, known) else [] for known in view.months()}
    except RedisUnavailableError as error:
        status.redis_error = str(error)
    for known in sorted(days.keys() | records.keys()):
        status.months[known] = MonthStatus(known, days.get(known, []), records.get(known, MonthRecord()))
    return status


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
        NodeAverage(kind, pnode, money.from_scaled(mwh, 6), money.from_scaled(cost, 12))
        for kind in sorted(totals)
        for pnode, (mwh, cost) in sorted(totals[kind].items())
    ]
