"""One partition's backlog, while it is read in whole batches."""

from collections.abc import Iterator
from concurrent.futures import Future

from confluent_kafka import Message

from processors.kafka.clients import position_of
from processors.kafka.raw_batches import NotVouchedError, RawBatch, committed, records_in, split
from processors.kafka.raw_fetcher import Fetched, RawFetcher
from processors.kafka.record_batch import RecordBatch, leader_epoch_of
from processors.kafka.topics import Partition

# Above the broker's default limit on a batch, so that a fetch gets past the batch that it repeats.
_FETCH_BYTES = 2_500_000
# Each batch costs about as much here as this many records cost in the ordinary client.
_LEAST_RECORDS_A_BATCH = 5
_ENOUGH_BATCHES_TO_JUDGE = 100


class RawBacklog:
    """Each fetch begins with the last batch of the one before, which must come back the same.

    That shows that the log still is the one that has been read so far, whatever happened to its leader meanwhile.
    """

    def __init__(self, topic_partition: Partition, last: Message, high_watermark: int, end: int) -> None:
        """It goes on after `last`, which the ordinary client has read, and stops before `end` at the latest."""
        self.topic_partition, self.high_watermark, self._end = topic_partition, high_watermark, end
        self.topic, self.partition, self._last_fetched_offset = position_of(last)
        # The next offset to hand on, and the leader epoch of the one before it.
        self.position, self.leader_epoch = self._last_fetched_offset + 1, leader_epoch_of(last)
        self._last_fetched: RawBatch | None = None
        self.reply: Future[Fetched] | None = None
        self.is_all_fetched = False

    def fetch_ahead(self, fetcher: RawFetcher) -> None:
        if self.reply is None and not self.is_all_fetched:
            repeated = self._last_fetched.length if self._last_fetched else _FETCH_BYTES
            self.reply = fetcher.fetch(self.topic, self.partition, self._last_fetched_offset, repeated + _FETCH_BYTES)

    def take_reply(self) -> Iterator[RecordBatch]:
        """Checks the reply at once, so that the next fetch can start. Its records are read as they are asked for."""
        assert self.reply
        fetched, self.reply = self.reply.result(), None
        batches = split(fetched.content)
        if not batches:
            raise NotVouchedError("the broker sent no batch")
        if self._last_fetched is None:
            holds_it = batches[0].base_offset <= self._last_fetched_offset <= batches[0].last_offset
            if not holds_it or batches[0].leader_epoch != self.leader_epoch:
                raise NotVouchedError("the first batch is not the one that the ordinary client read")
        elif _identity(batches[0]) != _identity(self._last_fetched):
            return iter([RecordBatch(trimmed=f"{self.topic}/{self.partition}")])
        next_offset = batches[-1].last_offset + 1
        self.high_watermark = fetched.high_watermark
        self.is_all_fetched = next_offset >= min(fetched.last_stable_offset, self._end)
        if len(batches) == 1 and not self.is_all_fetched:
            raise NotVouchedError("the next batch is larger than a fetch")
        if len(batches) > _ENOUGH_BATCHES_TO_JUDGE and next_offset - self.position < _LEAST_RECORDS_A_BATCH * len(
            batches
        ):
            raise NotVouchedError("its batches are too small to gain anything")
        self._last_fetched, self._last_fetched_offset = batches[-1], batches[-1].last_offset
        return self._record_batches(list(committed(batches, fetched.aborted)), batches[-1])

    def _record_batches(self, batches: list[RawBatch], last: RawBatch) -> Iterator[RecordBatch]:
        for records in records_in(batches, self.topic, self.partition, range(self.position, self._end)):
            if len(records.offsets):
                self.position, self.leader_epoch = int(records.offsets[-1]) + 1, leader_epoch_of(records.messages[-1])
                runs, positions = [(self.topic_partition, records.offsets)], {self.topic_partition: self.position}
                yield RecordBatch(
                    records.messages, records.values, runs, positions, is_full=True, buffer=records.buffer
                )
        # Transaction markers and aborted records may follow the last record.
        if (position := min(last.last_offset + 1, self._end)) > self.position:
            self.position, self.leader_epoch = position, last.leader_epoch
            yield RecordBatch(positions={self.topic_partition: position}, is_full=True)


def _identity(batch: RawBatch) -> tuple[int, int, int]:
    """The checksum covers all but the other two."""
    return batch.base_offset, batch.leader_epoch, batch.checksum
