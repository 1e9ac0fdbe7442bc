"""The registry, read straight from its topic. Every worker needs all of it, and it is small."""

import threading
import time
from collections.abc import Callable, Mapping

from confluent_kafka import TopicPartition

from models.documents import Document, documents_in
from processors.days.input_log import InputLog
from processors.intake.receipts import Fingerprint, Tally
from processors.kafka import clients
from processors.kafka.range_reader import TrimmedError
from processors.kafka.record_batch import RecordBatch, fetch
from processors.kafka.topics import MissingTopicError, Topics, partition_of, source_of
from processors.worker.service import Service
from settlement.facts.registry import Registry
from settlement.rules import Rulebook, rulebook

_TOPIC = "registry"
# A close under older rules, of a cut that is not the latest, needs three at once.
_REGISTRIES_CACHED = 3


def is_registry(source: int) -> bool:
    return partition_of(source)[0] == _TOPIC


class RegistryFeed(Service):
    def __init__(self, topics: Topics) -> None:
        super().__init__("registry")
        self._topics = topics
        self._changed = threading.Condition()
        # The first copy of each event in each partition, in the order read.
        self._documents: dict[tuple[int, str], Document] = {}
        self._positions: dict[int, int] = {}
        self._ends_at_start = {source_of(*tp): end for tp, end in topics.ends([_TOPIC]).items()}
        # By source: where each partition began when this worker read it.
        self.log_starts = {source_of(*tp): start for tp, start in topics.starts([_TOPIC]).items()}
        self._tallies: dict[int, Tally] = {}
        # By source and session.
        self._fingerprints: dict[tuple[int, str], Fingerprint] = {}
        self._running_rulebook = rulebook(member_view=bool(topics.settings.members))
        self._building = threading.Lock()
        # The most recently used comes last.
        self._built: list[tuple[list[Document], Registry]] = []

    def run(self) -> None:
        consumer = clients.consumer(self._topics.settings, self._topics.reader_group, fetch_wait_max_ms=500)
        next_look = 0.0
        try:
            while True:
                self.check()
                if time.monotonic() > next_look:
                    next_look = time.monotonic() + 10
                    consumer.incremental_assign([self._start(p) for p in self._partitions() - self._tallies.keys()])
                batch = fetch(consumer, self._topics.settings.prefix, 0.1)
                if batch.trimmed:
                    raise TrimmedError(f"the next record of {batch.trimmed} is no longer in the topic")
                documents = list(documents_in(batch.decode().blocks))
                with self._changed:
                    for document in documents:
                        self._documents.setdefault((document.source, document.json), document)
                    self._positions |= {source_of(*tp): offset for tp, offset in batch.positions.items()}
                    self._take_fingerprints(batch)
                    self._changed.notify_all()
        finally:
            consumer.close()

    def _start(self, partition: int) -> TopicPartition:
        offset = self.log_starts.get(source_of(_TOPIC, partition), 0)
        self._tallies[partition] = Tally()
        self._tallies[partition].start({(_TOPIC, partition): offset})
        return TopicPartition(self._topics.name(_TOPIC), partition, offset)

    def _take_fingerprints(self, batch: RecordBatch) -> None:
        for _, partition in batch.positions:
            tally = self._tallies[partition]
            tally.advance(batch.positions, batch.last_records())
            if receipt := tally.receipt():
                self._fingerprints |= {(taken.source, taken.session): taken for taken in receipt.fingerprints}

    def _partitions(self) -> set[int]:
        try:
            return {partition for _, partition in self._topics.partitions([_TOPIC])}
        except clients.KafkaUnavailableError:
            return set()

    @property
    def version(self) -> int | None:
        """It grows with each new entry. None until what the topic held at the start has been read."""
        return len(self._documents) if self._has_read(self._ends_at_start) else None

    def confirm(self, log: InputLog) -> None:
        """Raises if the topic has lost an entry that was read from it. The worker then starts afresh."""
        with self._changed:
            fingerprints = list(self._fingerprints.values())
        if log.missing(fingerprints):
            raise MissingTopicError(f"{self._topics.name(_TOPIC)} has lost records that were read from it")

    def latest(self) -> Registry:
        """As the running sums read it: under the latest rules, and in the view of the setting `members`."""
        with self._changed:
            documents = list(self._documents.values())
        return self._registry(documents, self._running_rulebook)

    def as_of(self, cut: Mapping[int, int], check: Callable[[], None], book: Rulebook | None = None) -> Registry:
        """By default under the rulebook of the running sums."""
        return self._registry(self.documents_before(cut, check), book or self._running_rulebook)

    def documents_before(self, cut: Mapping[int, int], check: Callable[[], None]) -> list[Document]:
        with self._changed:
            while not self._has_read(cut):
                check()
                self._changed.wait(0.1)
            return [d for d in self._documents.values() if d.offset < cut.get(d.source, 0)]

    def _has_read(self, cut: Mapping[int, int]) -> bool:
        return all(self._positions.get(source, 0) >= end for source, end in cut.items() if is_registry(source))

    def _registry(self, documents: list[Document], book: Rulebook) -> Registry:
        with self._building:
            same = (entry for entry in self._built if entry[1].rulebook == book and entry[0] == documents)
            wanted = next(same, None) or (documents, Registry(documents, book))
            self._built = [*(entry for entry in self._built if entry is not wanted), wanted][-_REGISTRIES_CACHED:]
            return wanted[1]
