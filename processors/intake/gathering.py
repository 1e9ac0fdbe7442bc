"""Decoding fetched batches on the side, and gathering their blocks into larger ones.

A batch is a few megabytes, and is decoded outside the interpreter lock while the next is fetched. Blocks are larger, as
each costs a Kafka message and a table entry, and each gathering a wait for the broker.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

from confluent_kafka import Message

from models.blocks import Block, Feed, joined
from models.decoding import Decoded
from processors.kafka.record_batch import RecordBatch

_MOST_RECORDS = 800_000
_MOST_BYTES = 96 * 2**20
_DECODING_AT_ONCE = 2
_POOL = ThreadPoolExecutor(_DECODING_AT_ONCE, "decode")


class Gathering:
    def __init__(self) -> None:
        self._decoding: deque[tuple[Sequence[Message], Future[Decoded]]] = deque()
        self._blocks: dict[tuple[date, Feed], list[Block]] = {}
        self._rejects: list[tuple[Message, str]] = []
        self.records = self._bytes = 0

    @property
    def is_full(self) -> bool:
        return self.records >= _MOST_RECORDS or self._bytes >= _MOST_BYTES

    def add(self, batch: RecordBatch) -> None:
        if batch.messages:
            self.records += len(batch.messages)
            self._decoding.append((batch.messages, _POOL.submit(batch.decode)))
        while len(self._decoding) > _DECODING_AT_ONCE:
            self._collect()

    def finish(self) -> tuple[Iterator[Block], list[tuple[Message, str]]]:
        """One block for each day and feed, joined when it is asked for, and each rejected record with its reason."""
        while self._decoding:
            self._collect()
        return map(joined, self._blocks.values()), self._rejects

    def _collect(self) -> None:
        messages, decoding = self._decoding.popleft()
        decoded = decoding.result()
        for block in decoded.blocks:
            self._blocks.setdefault((block.day, block.feed), []).append(block)
        self._rejects += ((messages[index], cause) for index, cause in decoded.rejects)
        self._bytes += decoded.size
