"""Reading some months' blocks from the facts changelog, outside the workers."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from datetime import date

from models.blocks import Block
from models.market_calendar import Month
from processors.close.cuts import Span, joined_spans
from processors.days.facts_table import BlockKey, Checkpoint, blocks_prefix, checkpoint_key
from processors.days.messages import decoded
from processors.kafka.clients import position_of
from processors.kafka.range_reader import RangeReader, Spans
from processors.kafka.topics import FACTS, Partition, Topics


class StateCopy:
    """Each partition's last checkpoint says where a month's blocks are, so other months cost nothing."""

    def __init__(self, topics: Topics, reader: RangeReader, on_progress: Callable[[int, int], None]) -> None:
        self._reader, self._on_progress, self._epoch = reader, on_progress, topics.epoch()
        starts = topics.starts([FACTS])
        self._whole = {partition: (starts[partition], end) for partition, end in topics.ends([FACTS]).items()}

    def blocks(self, days: Collection[date]) -> Iterator[Block]:
        """A block that has since been merged may come twice, which changes nothing."""
        months = {str(Month.of(day)) for day in days}
        checkpoints = self._checkpoints()
        stored = self._read({tp: self._spans(tp, checkpoint, months) for tp, checkpoint in checkpoints.items()}, months)
        rows = Counter[tuple[Partition, str]]()
        for partition, key in stored:
            rows[partition, key.month] += key.rows
        if any(rows[tp, month] < point.rows.get(month, 0) for tp, point in checkpoints.items() for month in months):
            # A former owner that woke up has moved blocks that the index does not know of.
            stored = self._read({partition: [span] for partition, span in self._whole.items()}, months)
        wanted = {day.toordinal() for day in days}
        while stored:
            (_, key), encoded = stored.popitem()
            if key.day in wanted:
                yield Block.decode(encoded)

    def _checkpoints(self) -> dict[Partition, Checkpoint]:
        """A checkpoint is nearly always a partition's last record."""
        key, found = checkpoint_key(self._epoch), {}
        unread, length = dict(self._whole), 1
        while unread:
            tails = {partition: (max(start, end - length), end) for partition, (start, end) in unread.items()}
            for message in self._reader.messages({partition: [tail] for partition, tail in tails.items()}):
                if message.key() == key and (checkpoint := decoded(message.value(), Checkpoint)):
                    found[FACTS, position_of(message)[1]] = checkpoint
            unread = {tp: (unread[tp][0], first) for tp, (first, _) in tails.items() if tp not in found}
            unread, length = {tp: (start, end) for tp, (start, end) in unread.items() if start < end}, 8 * length
        return found

    def _spans(self, partition: Partition, checkpoint: Checkpoint, months: set[str]) -> list[Span]:
        start, end = self._whole[partition]
        spans = [span for month in months for span in checkpoint.spans.get(month, [])]
        if months & checkpoint.unindexed_months:
            spans.append((checkpoint.unindexed_from, end))
        return joined_spans((max(first, start), min(stop, end)) for first, stop in spans)

    def _read(self, spans: Spans, months: set[str]) -> dict[tuple[Partition, BlockKey], bytes]:
        prefix, stored = blocks_prefix(self._epoch), {}
        total = sum(max(0, end - first) for of_partition in spans.values() for first, end in of_partition)
        for done, message in enumerate(self._reader.messages(spans), 1):
            key = BlockKey.parse(message.key() or b"", prefix)
            if key and key.month in months:
                entry = ((FACTS, position_of(message)[1]), key)
                if encoded := message.value():
                    stored[entry] = encoded
                else:
                    stored.pop(entry, None)
            self._on_progress(done, total)
        return stored
