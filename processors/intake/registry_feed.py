"""The registry, read straight from its topic. Every worker needs all of it, and it is small."""

import threading
import time
from collections.abc import Callable, Mapping

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from models.documents import Document, documents_in
from processors.kafka import clients
from processors.kafka.range_reader import TrimmedError
from processors.kafka.record_batch import fetch
from processors.kafka.topics import Topics, partition_of, source_of
from processors.worker.service import Service
from settlement.facts.registry import Registry

_TOPIC = "registry"


class RegistryFeed(Service):
    def __init__(self, topics: Topics) -> None:
        super().__init__("registry")
        self._topics = topics
        self._changed = threading.Condition()
        # The first copy of each event in each partition, in the order read.
        self._documents: dict[tuple[int, str], Document] = {}
        self._positions: dict[int, int] = {}
        self._at_start = {source_of(*place): end for place, end in topics.ends([_TOPIC]).items()}
        self._first = {source_of(*place): start for place, start in topics.starts([_TOPIC]).items()}
        self._building = threading.Lock()
        self._built: tuple[list[Document], Registry] = ([], Registry([]))

    def run(self) -> None:
        consumer = clients.consumer(self._topics.settings, self._topics.reader_group, fetch_wait_max_ms=500)
        assigned: set[int] = set()
        next_look = 0.0
        try:
            while True:
                self.check()
                if time.monotonic() > next_look:
                    next_look = time.monotonic() + 10
                    new = self._partitions() - assigned
                    consumer.incremental_assign(
                        [TopicPartition(self._topics.name(_TOPIC), p, OFFSET_BEGINNING) for p in new]
                    )
                    assigned |= new
                batch = fetch(consumer, self._topics.settings.prefix, 0.1)
                if batch.trimmed:
                    raise TrimmedError(f"the next record of {batch.trimmed} is no longer in the topic")
                documents = list(documents_in(batch.decode().blocks))
                with self._changed:
                    for document in documents:
                        self._documents.setdefault((document.source, document.json), document)
                    self._positions |= {source_of(*place): offset for place, offset in batch.positions.items()}
                    self._changed.notify_all()
        finally:
            consumer.close()

    def _partitions(self) -> set[int]:
        try:
            return {partition for _, partition in self._topics.partitions([_TOPIC])}
        except clients.KafkaUnavailableError:
            return set()

    @property
    def version(self) -> int | None:
        """It grows with each new entry. None until what the topic held at the start has been read."""
        return len(self._documents) if self._has_read(self._at_start) else None

    def first_offset(self, source: int) -> int:
        """Where the partition began when this worker read it."""
        return self._first.get(source, 0)

    def latest(self) -> Registry:
        with self._changed:
            documents = list(self._documents.values())
        return self._registry(documents)

    def as_of(self, cut: Mapping[int, int], check: Callable[[], None]) -> Registry:
        with self._changed:
            while not self._has_read(cut):
                check()
                self._changed.wait(0.1)
            documents = [d for d in self._documents.values() if d.offset < cut.get(d.source, 0)]
        return self._registry(documents)

    def _has_read(self, cut: Mapping[int, int]) -> bool:
        return all(self._positions.get(s, 0) >= end for s, end in cut.items() if partition_of(s)[0] == _TOPIC)

    def _registry(self, documents: list[Document]) -> Registry:
        with self._building:
            if self._built[0] != documents:
                self._built = (documents, Registry(documents))
            return self._built[1]
