"""The console on the live system: runs and facts from Kafka, running figures from Redis. Either may be down."""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from models.blocks import by_feed
from models.errors import TrueupError
from models.fact_store import FactStore, MemoryFacts
from models.market_calendar import Month
from models.outputs import Reject, RunBlocked, RunCompleted
from processors.close.ledger import MonthRecord
from processors.intake.rejects import kind_of_reason, read_rejects
from processors.intake.replay import replay_all
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import Topics, nested
from processors.settings import Settings
from processors.view.redis_view import RedisReader, RedisUnavailableError
from processors.view.status import MonthStatus, Status, read_status
from settlement.close import registry_of
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.refusals import OutageError
from trueup.console.running_view import NodeTable
from trueup.console.source import (
    REJECTS_SHOWN,
    ConsoleSource,
    DayFigures,
    ListedFindings,
    MonthEntry,
    Overview,
    RunEntry,
    reported_to,
)
from trueup.reports import cells
from trueup.runs.sources import Source

# Seconds until the status calls a server unreachable.
_PROMPTLY = 2.0
_LONGEST_REJECT = 2000


@dataclass(frozen=True)
class _Snapshot:
    status: Status
    overview: Overview


class LiveSource(ConsoleSource):
    kind = "live"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._impatient = settings.model_copy(update={"connect_timeout": min(settings.connect_timeout, _PROMPTLY)})
        # As Kafka last gave them. Runs never change, so they are still listed while it is down.
        self._records: dict[Month, MonthRecord] = {}
        self._status: BackgroundCache[_Snapshot] = BackgroundCache(1, fresh_for=2, usable_for=20)
        self._nodes: BackgroundCache[NodeTable] = BackgroundCache(3, fresh_for=2, usable_for=60)
        self._registry: BackgroundCache[RegistryView] = BackgroundCache(2, fresh_for=2, usable_for=3600)
        self._facts: BackgroundCache[tuple[FactStore, Registry]] = BackgroundCache(1, fresh_for=30, usable_for=120)
        self._rejects: BackgroundCache[list[tuple[str, Reject]]] = BackgroundCache(1, fresh_for=3, usable_for=60)

    def overview(self) -> Overview:
        return self._snapshot().overview

    def days(self, month: Month) -> list[DayFigures]:
        months = self._needing("redis").months
        views = months[month].days if month in months else []
        return [DayFigures(view.day, view.completeness, view.mwh, view.cost) for view in views]

    def nodes(self, month: Month) -> NodeTable:
        pipeline = self._needing("redis").pipeline

        def read(on_progress: OnProgress) -> NodeTable:
            return NodeTable(RedisReader(self._settings, pipeline.epoch if pipeline else None).node_sums(month))

        return self._nodes.get(month, f"Adding up the running sums of {month}", read, self.version([month]))

    def registry(self, month: Month) -> RegistryView:
        pipeline = self._needing("kafka").pipeline

        def read(on_progress: OnProgress) -> RegistryView:
            topics, book = Topics(self._settings), self.loader(month, on_progress).rules_for(month).book
            facts = replay_all(topics, (), nested(topics.ends(["registry"])), None, on_progress)
            return registry_of(facts, book).in_month(month)

        version = pipeline and (pipeline.epoch, pipeline.offsets["registry"])
        return self._registry.get(month, "Reading the registry", read, version)

    def facts(self, month: Month) -> tuple[FactStore, Registry]:
        self._needing("kafka")

        def read(on_progress: OnProgress) -> tuple[FactStore, Registry]:
            loader = self.loader(month, on_progress)
            facts = _compressed(loader.facts(month, month.days))
            return facts, registry_of(facts, loader.rules_for(month).book)

        return self._facts.get(month, f"Fetching the facts of {month} from Kafka", read, self.version([month]))

    def rejects(self) -> list[tuple[str, Reject]]:
        self._needing("kafka")

        def read(on_progress: OnProgress) -> list[tuple[str, Reject]]:
            latest = deque(map(_shortened, read_rejects(Topics(self._settings))), REJECTS_SHOWN)
            return [(kind_of_reason(reject), reject) for reject in reversed(latest)]

        return self._rejects.get("rejects", "Reading the rejects", read)

    def loader(self, month: Month, on_progress: OnProgress, run: RunEntry | None = None) -> Source:
        self._needing("kafka")
        return Source(self._settings, number=run.number if run else None, progress=reported_to(on_progress))

    def version(self, months: Sequence[Month]) -> Hashable:
        status = self._snapshot().status
        days = (view for month in months if month in status.months for view in status.months[month].days)
        return None if status.redis_error else tuple((view.day, view.basis, view.sums_token) for view in days)

    def server_behind(self, error: TrueupError) -> str | None:
        if isinstance(error, KafkaUnavailableError):
            return "kafka"
        return "redis" if isinstance(error, RedisUnavailableError) else None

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
            self._records = {month: of_month.record for month, of_month in status.months.items()}
        months = {month: _month_entry(status.months[month], month in self._records) for month in sorted(status.months)}
        errors = {"kafka": status.kafka_error, "redis": status.redis_error}
        outages = {server: error for server, error in errors.items() if error}
        caught_up = None if outages else status.caught_up
        return _Snapshot(status, Overview(months, outages, status.pipeline, caught_up, status.cannot_bill))


def _month_entry(status: MonthStatus, is_known_to_kafka: bool) -> MonthEntry:
    record = status.record
    runs = [_issued(run) for run in record.runs]
    if record.blocked:
        runs.append(_blocked(record.blocked))
    state = status.state if is_known_to_kafka else "unknown"
    entry = MonthEntry(
        status.month,
        state,
        runs,
        status.rules_version,
        price=record.runs[-1].load_weighted_price if record.runs else "",
        changed_days=status.changed_days,
        doubt=status.doubt if state == "unknown" else None,
    )
    if not status.days:
        return entry
    counts = status.completeness.values()
    return replace(
        entry,
        mwh=cells.quantity(status.mwh),
        # A member has no load to average, and its runs have the published price.
        price=cells.price(status.load_weighted_price) or entry.price,
        complete=(sum(present for present, _ in counts), sum(expected for _, expected in counts)),
    )


def _close_entry(close: RunCompleted | RunBlocked, key: str) -> RunEntry:
    return RunEntry(
        month=close.month,
        key=key,
        number=None,
        origin="close",
        digest=None,
        rules_version=close.rules_version,
        settings=close.settings,
        requested_by=close.requested_by,
        reason=close.reason,
        at=close.at,
    )


def _issued(run: RunCompleted) -> RunEntry:
    return replace(
        _close_entry(run, str(run.run)),
        number=run.run,
        digest=run.digest,
        lines=run.lines.statement,
        totals=run.totals.by_line_item,
        price=run.load_weighted_price,
        issued=run.lines.charges + run.lines.allocations,
        delta=run.totals.delta,
    )


def _blocked(close: RunBlocked) -> RunEntry:
    listed = [Finding(**record.model_dump()) for record in (*close.causes, *close.warnings)]
    return replace(_close_entry(close, "blocked"), blocked_by=ListedFindings(listed, close.finding_counts))


def _shortened(reject: Reject) -> Reject:
    if len(reject.original or "") <= _LONGEST_REJECT:
        return reject
    return reject.model_copy(update={"original": str(reject.original)[:_LONGEST_REJECT], "truncated": True})


def _compressed(facts: FactStore) -> MemoryFacts:
    """A month that is cached between requests takes a fraction of the memory this way."""
    compressed = MemoryFacts(facts.source_name)
    for day in facts.days():
        for block in by_feed(facts.blocks(day)).values():
            for piece in block.encode():
                compressed.add_encoded(day, piece)
    return compressed
