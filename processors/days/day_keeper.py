"""The thread behind the day agent. It alone touches the owned partitions: blocks in, sums kept up, summaries out."""

import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from datetime import date
from typing import NamedTuple

import msgspec

from processors.days.day_partition import DayPartition
from processors.days.day_results import DayFaultError, DayView
from processors.days.facts_table import FactsPartition
from processors.days.messages import SummaryReply, SummaryRequest, block_key, chunks_of, request_key
from processors.days.sums_table import SumsPartition
from processors.days.sums_upkeep import SumsUpkeep
from processors.days.table_store import DamagedStateError, TablePartition, store_acknowledged
from processors.intake.registry_feed import RegistryFeed
from processors.kafka.clients import AckedProducer, place_of
from processors.kafka.range_reader import RangeReader, TrimmedError
from processors.kafka.topics import BLOCKS, FACTS, SUMMARIES, SUMS, Topics
from processors.view.redis_view import RedisWriter
from processors.worker import metrics
from processors.worker.service import Service

_REBUILD = "run `trueup rebuild`"


class Delivery(NamedTuple):
    """A record of the blocks topic, and how to acknowledge it."""

    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    acknowledge: Callable[[], object] = lambda: None


class Ownership(NamedTuple):
    partitions: list[int]
    done: "Future[None]"


class DayKeeper(Service):
    def __init__(
        self,
        topics: Topics,
        epoch: str,
        registry: RegistryFeed,
        view: RedisWriter,
        open_table: Callable[[str, int], TablePartition],
        backlog: Callable[[], int],
        *,
        rebuilt_already: bool,
    ) -> None:
        super().__init__("days")
        self._topics, self._epoch, self._registry, self._view = topics, epoch, registry, view
        self._open_table, self._rebuilt_already = open_table, rebuilt_already
        self._inbox: queue.SimpleQueue[Delivery | Ownership] = queue.SimpleQueue()
        self._producer = AckedProducer(topics.settings, compression_type="none")
        self._owned: dict[int, DayPartition] = {}
        self._upkeep = SumsUpkeep(registry, view, self._producer, backlog)

    def deliver(self, delivery: Delivery) -> None:
        self._inbox.put(delivery)

    def own(self, partitions: Iterable[int]) -> "Future[None]":
        """From now on exactly these, read afresh from the tables."""
        change = Ownership(sorted(partitions), Future())
        self._inbox.put(change)
        return change.done

    @property
    def broken(self) -> list[str]:
        return [state.broken for state in list(self._owned.values()) if state.broken]

    def run(self) -> None:
        worked = False
        while True:
            self.check()
            deliveries: list[Delivery] = []
            for item in self._waiting(0 if worked else 0.05):
                if isinstance(item, Delivery):
                    deliveries.append(item)
                else:
                    self._take(deliveries)
                    deliveries = []
                    self._owned = {partition: self._load(partition) for partition in item.partitions}
                    self._view.start_over()
                    item.done.set_result(None)
            self._take(deliveries)
            worked = self._upkeep.step(self._owned)

    def _waiting(self, seconds: float) -> list[Delivery | Ownership]:
        try:
            first = self._inbox.get(timeout=seconds) if seconds else self._inbox.get_nowait()
        except queue.Empty:
            return []
        return [first, *(self._inbox.get() for _ in range(self._inbox.qsize()))]

    def _load(self, partition: int) -> DayPartition:
        facts = FactsPartition(self._open_table(FACTS, partition), self._epoch)
        state = DayPartition(facts, SumsPartition(self._open_table(SUMS, partition), self._epoch))
        if not facts.is_whole:
            trouble = f"{self._topics.name(FACTS)}/{partition} lacks blocks that were written to it"
            if not self._rebuilt_already:
                raise DamagedStateError(trouble)
            self._break(state, trouble)
        return state

    def _break(self, state: DayPartition, trouble: str) -> None:
        state.broken = f"{trouble}: {_REBUILD}"
        self.log.error(state.broken)

    def _take(self, deliveries: list[Delivery]) -> None:
        requests: list[tuple[DayPartition, SummaryRequest]] = []
        touched: dict[int, DayPartition] = {}
        rows = 0
        for delivery in deliveries:
            if delivery.partition not in self._owned:
                self._owned[delivery.partition] = self._load(delivery.partition)
            state = touched[delivery.partition] = self._owned[delivery.partition]
            for record in self._in_sequence(state, delivery):
                if record.key == request_key(self._epoch):
                    requests.append((state, msgspec.json.decode(record.value or b"", type=SummaryRequest)))
                elif record.key == block_key(self._epoch) and not state.broken:
                    key, writes = state.facts.add(record.value or b"", record.offset)
                    state.facts.table.send(self._producer, writes)  # 4. Blocks go to the changelog,
                    state.stale.setdefault(date.fromordinal(key.day), time.monotonic())
                    rows += key.rows
        for state in touched.values():
            if not state.broken:
                state.facts.table.send(self._producer, state.facts.checkpoint())  # and the position after them.
        if touched:
            # 5. Acknowledged, they go to RocksDB.
            store_acknowledged(self._producer, [state.facts.table for state in touched.values()])
        if rows:
            metrics.BLOCK_ROWS.inc(rows)
            metrics.STATE_WRITTEN.set(time.time())
            self._upkeep.note_rows(rows)
        for delivery in deliveries:
            delivery.acknowledge()  # 6. Only then may Faust commit.
        for state, request in requests:
            self._answer(state, request)

    def _in_sequence(self, state: DayPartition, delivery: Delivery) -> Iterator[Delivery]:
        """The table's own position decides, not the group's: repeats are passed over, and a gap is read."""
        facts, partition = state.facts, delivery.partition
        if delivery.offset > facts.position and not state.broken:
            self.log.warning("reading offsets %d to %d of partition %d", facts.position, delivery.offset - 1, partition)
            try:
                with RangeReader(self._topics, self.check) as reader:
                    for message in reader.messages({(BLOCKS, partition): [(facts.position, delivery.offset)]}):
                        yield Delivery(partition, place_of(message)[2], message.key(), message.value())
            except TrimmedError as error:
                self._break(state, str(error))
        if delivery.offset >= facts.position:
            yield delivery
            facts.position = delivery.offset + 1

    def _answer(self, state: DayPartition, request: SummaryRequest) -> None:
        error = state.broken
        if not error:
            try:
                self._send_summaries(state, request)
            except DayFaultError as fault:
                error = str(fault)
        if error:
            self._reply(SummaryReply(request.id, request.days[0], error=error))
        self._producer.flush()

    def _send_summaries(self, state: DayPartition, request: SummaryRequest) -> None:
        registry = self._registry.as_of(request.cut, self.check)
        views = {day: state.view_as_of(day, registry, request.cut) for day in request.days}
        known = [view for view in views.values() if view and view.summary_token in request.known]
        for view in known:
            self._reply(_reply(request, view))
        wanted = [day for day, view in views.items() if view not in known]
        for day in wanted:
            result, is_new = state.result_as_of(day, registry, request.cut)
            chunks = [] if result.view.summary_token in request.known else chunks_of(result.summary)
            for index, chunk in enumerate(chunks or [b""]):
                self._reply(_reply(request, result.view, len(chunks), index, chunk))
            if is_new and registry is self._registry.latest():
                self._upkeep.keep(state, result)

    def _reply(self, reply: SummaryReply) -> None:
        self._producer.send(self._topics.name(SUMMARIES), msgspec.msgpack.encode(reply), reply.request.encode(), 0)


def _reply(request: SummaryRequest, view: DayView, chunks: int = 0, index: int = 0, chunk: bytes = b"") -> SummaryReply:
    return SummaryReply(
        request.id, view.day, view.summary_token, view.coverage, view.prices, view.spans, chunks, index, chunk
    )
