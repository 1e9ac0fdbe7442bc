"""The thread behind the day agent. It alone touches the owned partitions: blocks in, sums updated, summaries out."""

import queue
import re
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import closing
from typing import NamedTuple

from processors.days.day_partition import DayPartition
from processors.days.facts_table import FactsPartition, save
from processors.days.mending import Mender
from processors.days.messages import SummaryRequest, block_key, decoded, receipt_key, request_key
from processors.days.summary_server import SummaryServer
from processors.days.sums_table import SumsPartition
from processors.days.sums_upkeep import SumsUpkeep
from processors.days.table_store import DamagedStateError, TablePartition
from processors.intake.receipts import Receipt
from processors.intake.registry_feed import RegistryFeed
from processors.kafka.clients import AckedProducer
from processors.kafka.topics import BLOCKS, FACTS, SUMS, Topics
from processors.view.redis_view import RedisWriter
from processors.worker import metrics
from processors.worker.service import Service

# Most receipts bring a partition no block. Those are saved this often: losing one costs only a second reading.
_SAVE_EMPTY_RECEIPTS_EVERY = 2.0
_KEY_OF_ANY_STATE = re.compile(rb"[0-9]+/[0-9a-f-]+/")


class Delivery(NamedTuple):
    """A record of the blocks topic, and how to acknowledge it."""

    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    acknowledge: Callable[[], object] = lambda: None


class Assignment(NamedTuple):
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
        self._topics, self._epoch, self._view = topics, epoch, view
        self._open_table, self._rebuilt_already = open_table, rebuilt_already
        self._inbox: queue.SimpleQueue[Delivery | Assignment] = queue.SimpleQueue()
        self._producer = AckedProducer(topics.settings, compression_type="none")
        self._owned: dict[int, DayPartition] = {}
        self._upkeep = SumsUpkeep(registry, view, self._producer, backlog)
        self._mender = Mender(topics, epoch, self._producer, self.check)
        self._server = SummaryServer(topics, registry, self._mender, self._upkeep, self._producer, self.check)
        self._next_save = 0.0

    def deliver(self, delivery: Delivery) -> None:
        self._inbox.put(delivery)

    def assign(self, partitions: Iterable[int]) -> "Future[None]":
        """From now on exactly these, read afresh from the tables."""
        change = Assignment(sorted(partitions), Future())
        self._inbox.put(change)
        return change.done

    @property
    def broken(self) -> list[str]:
        """Why this worker cannot serve a close just now."""
        return ["reading input that the tables lack"] if self._mender.is_behind else []

    def run(self) -> None:
        worked = False
        with closing(self._mender), closing(self._upkeep):
            while True:
                self.check()
                deliveries: list[Delivery] = []
                for item in self._waiting(0 if worked else 0.05):
                    if isinstance(item, Delivery):
                        deliveries.append(item)
                    else:
                        self._take(deliveries)
                        deliveries = []
                        self._change_assignment(item)
                self._take(deliveries)
                self._server.serve(self._owned)
                mended = self._mender.step(self._owned)
                worked = self._upkeep.step(self._owned) or mended

    def _waiting(self, seconds: float) -> list[Delivery | Assignment]:
        try:
            first = self._inbox.get(timeout=seconds) if seconds else self._inbox.get_nowait()
        except queue.Empty:
            return []
        return [first, *(self._inbox.get() for _ in range(self._inbox.qsize()))]

    def _change_assignment(self, change: Assignment) -> None:
        save(self._producer, [state.facts for state in self._owned.values() if state.facts.is_unsaved])
        self._owned = {partition: self._load(partition) for partition in change.partitions}
        self._mender.start_over()
        self._server.start_over()
        self._view.start_over()
        change.done.set_result(None)

    def _load(self, partition: int) -> DayPartition:
        facts = FactsPartition(self._open_table(FACTS, partition), self._epoch)
        if not facts.is_whole:
            trouble = f"{self._topics.name(FACTS)}/{partition} lacks blocks that were written to it"
            if not self._rebuilt_already:
                raise DamagedStateError(trouble)
            self.log.warning("%s, so the input is read again", trouble)
            for tiling in facts.tilings.values():
                tiling.forget(0)
        return DayPartition(facts, SumsPartition(self._open_table(SUMS, partition), self._epoch))

    def _take(self, deliveries: list[Delivery]) -> None:
        to_save: set[int] = set()
        rows = 0
        for delivery in deliveries:
            if delivery.partition not in self._owned:
                self._owned[delivery.partition] = self._load(delivery.partition)
            if stored := self._take_one(self._owned[delivery.partition], delivery):  # 4. Blocks go to the changelog,
                to_save.add(delivery.partition)
                rows += stored
        if time.monotonic() > self._next_save:
            self._next_save = time.monotonic() + _SAVE_EMPTY_RECEIPTS_EVERY
            to_save |= {partition for partition, state in self._owned.items() if state.facts.is_unsaved}
        # and the checkpoint after them. 5. Acknowledged, they go to RocksDB.
        save(self._producer, [self._owned[partition].facts for partition in to_save])
        if rows:
            metrics.BLOCK_ROWS.inc(rows)
            metrics.STATE_WRITTEN.set(time.time())
            self._upkeep.count_rows(rows)
        for delivery in deliveries:
            delivery.acknowledge()  # 6. Only then may Faust commit.

    def _take_one(self, state: DayPartition, delivery: Delivery) -> int:
        """Gives the number of rows stored. The receipts decide what is a repeat or a gap, never the group's offset."""
        key, value = delivery.key or b"", delivery.value or b""
        state.facts.position, state.facts.is_unsaved = delivery.offset + 1, True
        if key == block_key(self._epoch):
            state.hold_for_receipt(value)
        elif key == receipt_key(self._epoch) and (receipt := decoded(value, Receipt)):
            return state.accept(receipt, state.claim_blocks(receipt), self._producer)
        elif key == request_key(self._epoch) and (request := decoded(value, SummaryRequest)):
            self._server.receive(delivery.partition, request)
        elif key in (receipt_key(self._epoch), request_key(self._epoch)) or not _KEY_OF_ANY_STATE.match(key):
            name = self._topics.name(BLOCKS)
            metrics.FOREIGN.labels(name).inc()
            self.log.warning(
                "%s/%d offset %d is not Trueup's, and is passed over", name, delivery.partition, delivery.offset
            )
        return 0
