"""Making the day partitions hold exactly the input: reading what they lack, and dropping what the log has lost."""

import logging
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np

from models.blocks import Block, BlockHeader, DamagedBlockError
from models.market_calendar import Month
from processors.close.cuts import Span
from processors.days.control_totals import feeds_on
from processors.days.day_partition import DayPartition
from processors.days.facts_table import blocks_prefix, save
from processors.days.input_log import InputLog
from processors.days.messages import blocks_by_partition, partition_for
from processors.intake.gathering import Gathering
from processors.intake.receipts import Tally
from processors.intake.rejects import reject_event
from processors.kafka.clients import AckedProducer, KafkaUnavailableError
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import BLOCKS, FACTS, Topics, partition_of
from processors.worker import metrics

_log = logging.getLogger("trueup.days")
_LEAST_BETWEEN_LOOKS = 5.0
# A mend that takes longer than this makes the worker unready.
_BEHIND_AFTER = 5.0

Owned = Mapping[int, DayPartition]


class Mender:
    def __init__(self, topics: Topics, epoch: str, producer: AckedProducer, check: Callable[[], None]) -> None:
        self._topics, self._epoch, self._producer, self._check = topics, epoch, producer, check
        self._partitions = len(topics.partitions([BLOCKS]))
        self._reader = RangeReader(topics, check)
        self._salvaging: Iterator[bool] | None = None
        self._next_look = 0.0
        # Since the last assignment. A record may have been replaced while nobody read, with no new one after it.
        self._has_looked = False
        self._last_whole = time.monotonic()
        self._has_gaps = False

    @property
    def is_behind(self) -> bool:
        return self._has_gaps and time.monotonic() - self._last_whole > _BEHIND_AFTER

    def close(self) -> None:
        self._reader.close()

    def start_over(self) -> None:
        """The partitions have been handed out anew."""
        self._salvaging, self._next_look, self._has_looked = None, 0.0, False

    def step(self, owned: Owned) -> bool:
        """Does a short piece of what there is to mend, and says whether there was any."""
        if self._salvaging:
            if not next(self._salvaging, False):
                self._salvaging = None
            return True
        with_gaps = {partition: state for partition, state in owned.items() if state.facts.has_gaps}
        if not self._has_gaps:
            self._last_whole = time.monotonic()
        self._has_gaps = bool(with_gaps)
        tilings = (tiling for state in owned.values() for tiling in state.facts.tilings.values())
        is_in_doubt = any(tiling.has_changed_session or not self._has_looked for tiling in tilings)
        is_due = is_in_doubt and time.monotonic() > self._next_look
        if not (with_gaps or is_due):
            return False
        log = self.confirm(owned.values())
        self._next_look = time.monotonic() + _LEAST_BETWEEN_LOOKS
        if log is None:
            return False
        self._has_looked = True
        gaps = _lowest_gaps(with_gaps.values(), log)
        if any(first < log.starts.get(source, 0) for source, (first, _) in gaps.items()):
            self._salvaging = self._salvage(with_gaps, log.starts)
        elif gaps:
            self._read(with_gaps, gaps)
        return True

    def confirm(self, states: Collection[DayPartition], log: InputLog | None = None) -> InputLog | None:
        """Afterwards these partitions hold no row of a record that the log has lost or replaced.

        Gives the look at the input that it was given or took, or None if Kafka does not answer.
        """
        tilings = [(state, source, tiling) for state in states for source, tiling in state.facts.tilings.items()]
        try:
            log = log or InputLog(self._topics, self._reader)
            missing = log.missing([fingerprint for *_, tiling in tilings for fingerprint in tiling.to_confirm()])
        except KafkaUnavailableError as error:
            _log.warning("the state cannot be held against the input just now: %s", error)
            return None
        for state, source, tiling in tilings:
            if missing.isdisjoint(tiling.to_confirm()):
                tiling.confirm()
            else:
                self._rewind(state, source, log)
        return log

    def _rewind(self, state: DayPartition, source: int, log: InputLog) -> None:
        facts, tiling = state.facts, state.facts.tiling(source)
        still_there = (point.end for point in tiling.rewind_points() if not log.missing([point]))
        offset = max(next(still_there, 0), log.starts.get(source, 0))
        name = self._topics.source_name(source)
        _log.warning("%s has lost records that were read from it, and is read again from offset %d", name, offset)
        metrics.REWINDS.inc()
        read_until = tiling.end
        # The gap is stored first and the fingerprints go last, so that after a crash all of this is done again.
        tiling.forget(offset, log.ends.get(source, 0))
        save(self._producer, [facts])
        feeds = feeds_on([partition_of(source)[0]])
        for day in list(facts.days):
            self._check()
            if state.may_have_rows(day, source, offset) and (writes := facts.without_rows(day, feeds, source, offset)):
                tiling.rewound_from[str(Month.of(day))] = read_until
                facts.table.send(self._producer, writes)
                save(self._producer, [facts])
                state.touch(day)
        tiling.rewound(offset)
        facts.table.send(self._producer, facts.without_fingerprints())
        save(self._producer, [facts])

    def _read(self, owned: Owned, gaps: dict[int, Span]) -> None:
        """Does intake's work for the start of these gaps, and for these partitions alone."""
        spans = {partition_of(source): gap for source, gap in gaps.items()}
        gathering, tally = Gathering(), Tally()
        tally.start({partition: first for partition, (first, _) in spans.items()})
        for batch in self._reader.batches({partition: [span] for partition, span in spans.items()}):
            gathering.add(batch)
            records = batch.last_records()
            tally.advance({partition: last.offset + 1 for partition, last in records.items()}, records)
            if gathering.is_full:
                break
        else:
            tally.advance({partition: end for partition, (_, end) in spans.items()}, {})
        blocks, rejects = gathering.finish()
        for message, cause in rejects:
            self._producer.send(self._topics.name("rejects"), *reject_event(message, cause))
        receipt, routed = tally.receipt(), blocks_by_partition(blocks, self._partitions, owned)
        assert receipt
        for partition, state in owned.items():
            state.accept(receipt, routed[partition], self._producer)
        save(self._producer, [state.facts for state in owned.values()])
        metrics.MENDED.inc(gathering.records)
        names = ", ".join(map(self._topics.source_name, gaps))
        _log.info("read %d records of %s, for which there was no receipt", gathering.records, names)

    def _salvage(self, owned: Owned, log_starts: Mapping[int, int]) -> Iterator[bool]:
        """Records that retention has removed may live on in an earlier state: an older release's, or one that had
        another number of partitions. Their rows are taken over from its blocks. It yields while there is more."""
        removed = {partition: _removed_gaps(state, log_starts) for partition, state in owned.items()}
        for block in self._earlier_blocks(owned):
            if block is None:
                save(self._producer, [state.facts for state in owned.values() if state.facts.is_unsaved])
                yield True
                continue
            partition = partition_for(block.day, self._partitions)
            sources, offsets = block.column("source"), block.column("offset")
            wanted = np.zeros(len(block), np.bool_)
            for source, (first, end) in removed[partition].items():
                wanted |= (sources == source) & (first <= offsets) & (offsets < end)
            if wanted.any():
                owned[partition].take_over(block.where(wanted), self._producer)
        for partition, state in owned.items():
            for source, (first, end) in removed[partition].items():
                state.facts.tiling(source).add(first, end)
                state.facts.tiling(source).removed_before = end
        save(self._producer, [state.facts for state in owned.values()])

    def _earlier_blocks(self, partitions: Collection[int]) -> Iterator[Block | None]:
        """These partitions' blocks in any state of the same input topics, with None after each batch."""
        topic_ids_hash = self._epoch.partition("-")[0]
        block_key = re.compile(rf"[0-9]+/{topic_ids_hash}(-[0-9]+)?/b".encode())
        starts, ends = self._topics.starts([FACTS, BLOCKS]), self._topics.ends([FACTS, BLOCKS])
        already_held = blocks_prefix(self._epoch)
        with RangeReader(self._topics, self._check) as reader:
            for batch in reader.batches({partition: [(starts[partition], end)] for partition, end in ends.items()}):
                for message in batch.messages:
                    key, encoded = message.key() or b"", message.value()
                    is_held = message.topic() == self._topics.name(FACTS) and key.startswith(already_held)
                    if encoded and block_key.match(key) and not is_held:
                        with suppress(DamagedBlockError):
                            if partition_for(BlockHeader.read(encoded).day, self._partitions) in partitions:
                                yield Block.decode(encoded)
                yield None


def _lowest_gaps(states: Collection[DayPartition], log: InputLog) -> dict[int, Span]:
    """For each source, the first gap that any of the partitions has."""
    gaps: dict[int, Span] = {}
    for state in states:
        for source, tiling in state.facts.tilings.items():
            log_end = log.ends.get(source, 0)
            if tiling.end > log_end:
                # Its rows have been confirmed, so this is only an offset that a reader or a close once named.
                tiling.forget(log_end, log_end)
            if gap := tiling.first_gap():
                gaps[source] = min(gaps.get(source, gap), gap)
    return gaps


def _removed_gaps(state: DayPartition, log_starts: Mapping[int, int]) -> dict[int, Span]:
    first_gaps = {source: gap for source, tiling in state.facts.tilings.items() if (gap := tiling.first_gap())}
    removed = {source: (first, log_starts.get(source, 0)) for source, (first, _) in first_gaps.items()}
    return {source: (first, end) for source, (first, end) in removed.items() if first < end}
