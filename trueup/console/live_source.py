"""The console on the live system: runs and facts from Kafka, running figures from Redis. Either may be down."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from models import money
from models.blocks import by_feed
from models.fact_store import FactStore, MemoryFacts
from models.market_calendar import Month
from models.outputs import Reject, RunBlocked, RunCompleted
from processors.close.ledger import MonthRecord
from processors.days.day_results import DayView
from processors.intake.rejects import kind_of_reason, read_rejects
from processors.intake.replay import OnProgress, replay_all
from processors.kafka.topics import Topics, nested
from processors.settings import Settings
from processors.view.redis_view import RedisReader
from processors.view.status import MonthStatus, Status, read_status
from settlement.close import operating_day, registry_of
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import Registry, RegistryView
from settlement.findings import Finding
from trueup.console.loads import Loads
from trueup.console.refusals import OutageError
from trueup.console.running_view import NodeTable
from trueup.console.source import MonthEntry, Overview, RunEntry
from trueup.runs.folder import RunFolder
from trueup.runs.live import current_facts, open_run

# Seconds until the status calls a server unreachable.
_PROMPTLY = 2.0
REJECTS_KEPT = 50_000
_KEPT_OF_A_REJECT = 2000


@dataclass(frozen=True)
class _Snapshot:
    status: Status
    overview: Overview


class LiveSource:
    kind: Literal["live"] = "live"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._impatient = settings.model_copy(update={"connect_timeout": min(settings.connect_timeout, _PROMPTLY)})
        # As Kafka last gave them. Runs never change, so they are still listed while it is down.
        self._records: dict[Month, MonthRecord] = {}
        self._status: Loads[_Snapshot] = Loads(1, fresh_for=2, usable_for=20)
        self._nodes: Loads[NodeTable] = Loads(3, fresh_for=2, usable_for=60)
        self._registry: Loads[Registry] = Loads(1, fresh_for=2, usable_for=3600)
        self._facts: Loads[tuple[MemoryFacts, Registry]] = Loads(1, fresh_for=30, usable_for=120)
        self._rejects: Loads[list[tuple[str, Reject]]] = Loads(1, fresh_for=3, usable_for=60)

    def overview(self) -> Overview:
        return self._snapshot().overview

    def days(self, month: Month) -> list[DayView]:
        months = self._needing("redis").months
        return months[month].days if month in months else []

    def nodes(self, month: Month) -> NodeTable:
        pipeline = self._needing("redis").pipeline

        def read(on_progress: OnProgress) -> NodeTable:
            return NodeTable(RedisReader(self._settings, pipeline.epoch if pipeline else None).node_sums(month))

        return self._nodes.get(month, f"Adding up the running sums of {month}", read, self.version([month]))

    def registry(self, month: Month) -> RegistryView:
        pipeline = self._needing("kafka").pipeline

        def read(on_progress: OnProgress) -> Registry:
            topics = Topics(self._settings)
            registry = registry_of(replay_all(topics, (), nested(topics.ends(["registry"])), None, on_progress))
            registry.in_month(month)
            return registry

        version = pipeline and (pipeline.epoch, pipeline.offsets["registry"])
        return self._registry.get("registry", "Reading the registry", read, version).in_month(month)

    def day(self, day: date) -> OperatingDay:
        self._needing("kafka")
        month = Month.of(day)

        def read(on_progress: OnProgress) -> tuple[MemoryFacts, Registry]:
            facts = _compressed(current_facts(Topics(self._settings), month.days, on_progress))
            return facts, registry_of(facts)

        what = f"Fetching the facts of {month} from Kafka"
        return operating_day(*self._facts.get(month, what, read, self.version([month])), day)

    def rejects(self) -> list[tuple[str, Reject]]:
        self._needing("kafka")

        def read(on_progress: OnProgress) -> list[tuple[str, Reject]]:
            latest = deque(map(_shortened, read_rejects(Topics(self._settings))), REJECTS_KEPT)
            return [(kind_of_reason(reject), reject) for reject in reversed(latest)]

        return self._rejects.get("rejects", "Reading the rejects", read)

    def fetch_run(self, run: RunEntry, on_progress: OnProgress) -> RunFolder:
        return open_run(self._topics(), run.month, run.number, on_progress)

    def fetch_facts(self, months: Sequence[Month]) -> Iterator[tuple[Month, FactStore]]:
        topics, overview = self._topics(), self.overview()
        for month in months:
            if month in overview.months or "redis" in overview.outages:
                yield month, current_facts(topics, month.days, lambda done, total: None)

    def version(self, months: Sequence[Month]) -> Hashable:
        status = self._snapshot().status
        days = (view for month in months if month in status.months for view in status.months[month].days)
        return None if status.redis_error else tuple((view.day, view.basis, view.sums_token) for view in days)

    def _topics(self) -> Topics:
        self._needing("kafka")
        return Topics(self._settings)

    def _needing(self, server: str) -> Status:
        snapshot = self._snapshot()
        if server in snapshot.overview.outages:
            raise OutageError(server, snapshot.overview.outages[server])
        return snapshot.status

    def _snapshot(self) -> _Snapshot:
        return self._status.get("status", "Asking Kafka and Redis", self._read_status)

    def _read_status(self, on_progress: OnProgress) -> _Snapshot:
        status = read_status(self._impatient)
        if status.kafka_error:
            for month, record in self._records.items():
                status.months[month] = replace(status.months.get(month, MonthStatus(month, [], record)), record=record)
        else:
            self._records = {month: own.record for month, own in status.months.items()}
        months = {month: _month(own, month in self._records) for month, own in sorted(status.months.items())}
        errors = {"kafka": status.kafka_error, "redis": status.redis_error}
        outages = {server: error for server, error in errors.items() if error}
        return _Snapshot(status, Overview(months, outages, status.pipeline, None if outages else status.caught_up))


def _month(status: MonthStatus, is_known_to_kafka: bool) -> MonthEntry:
    record, counts = status.record, status.completeness.values()
    runs = [*map(_issued, record.runs), *([_blocked(record.blocked)] if record.blocked else [])]
    last_price = record.runs[-1].load_weighted_price if record.runs else ""
    return MonthEntry(
        status.month,
        status.state if is_known_to_kafka else "unknown",
        runs,
        mwh=money.text(status.mwh, 6) if status.days else "",
        price=money.text(status.load_weighted_price, 6) if status.days else last_price,
        complete=(sum(has for has, _ in counts), sum(wants for _, wants in counts)) if status.days else None,
        changed_days=status.changed_days,
    )


def _issued(run: RunCompleted) -> RunEntry:
    return RunEntry(
        *(run.month, str(run.run), run.run, "close", run.digest, run.settings, run.lines.statement),
        totals=run.totals.by_line_item,
        price=run.load_weighted_price,
        at=run.at,
        issued=run.lines.charges + run.lines.allocations,
        delta=run.totals.delta,
    )


def _blocked(close: RunBlocked) -> RunEntry:
    listed = [Finding(f.severity, f.code, f.subject, f.message) for f in (*close.causes, *close.warnings)]
    findings = listed, close.finding_counts
    return RunEntry(close.month, "blocked", None, "close", None, close.settings, at=close.at, findings=findings)


def _shortened(reject: Reject) -> Reject:
    if len(reject.original or "") <= _KEPT_OF_A_REJECT:
        return reject
    return reject.model_copy(update={"original": str(reject.original)[:_KEPT_OF_A_REJECT], "truncated": True})


def _compressed(facts: MemoryFacts) -> MemoryFacts:
    """A month that is kept between requests takes a fraction of the memory this way."""
    kept = MemoryFacts(facts.source_name)
    for day in facts.days():
        for block in by_feed(facts.blocks(day)).values():
            for piece in block.encode():
                kept.add_encoded(day, piece)
    return kept
