"""Holding fingerprints against the input topics as they are now."""

from collections import defaultdict
from collections.abc import Collection

from processors.close.cuts import Span, joined_spans
from processors.intake.receipts import Fingerprint, record_checksum
from processors.kafka.clients import position_of
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, Partition, Topics, partition_of, source_of


class InputLog:
    """One look at the input topics. Each fingerprint costs one read, however many day partitions have it."""

    def __init__(self, topics: Topics, reader: RangeReader, names: Collection[str] = INPUTS) -> None:
        self._topics, self._reader, self._names = topics, reader, names
        self.starts = {source_of(*partition): offset for partition, offset in topics.starts(names).items()}
        self.ends = self._read_ends()
        self._is_there: dict[Fingerprint, bool] = {}

    def _read_ends(self) -> dict[int, int]:
        return {source_of(*partition): offset for partition, offset in self._topics.ends(self._names).items()}

    def missing(self, fingerprints: Collection[Fingerprint]) -> set[Fingerprint]:
        """One that retention has removed cannot be checked, and is not missing: only a log's end is ever replaced."""
        unknown = {fingerprint for fingerprint in fingerprints if fingerprint not in self._is_there}
        if any(fingerprint.end > self.ends.get(fingerprint.source, 0) for fingerprint in unknown):
            self.ends = self._read_ends()
        to_read = []
        for fingerprint in unknown:
            if fingerprint.end > self.ends.get(fingerprint.source, 0):
                self._is_there[fingerprint] = False
            elif fingerprint.offset < self.starts.get(fingerprint.source, 0):
                self._is_there[fingerprint] = True
            else:
                to_read.append(fingerprint)
        checksums = self._checksums(to_read)
        for fingerprint in to_read:
            offsets = range(fingerprint.offset, fingerprint.end)
            found = {offset: value for offset, value in checksums[fingerprint.source].items() if offset in offsets}
            expected = {} if fingerprint.checksum is None else {fingerprint.offset: fingerprint.checksum}
            self._is_there[fingerprint] = found == expected
        return {fingerprint for fingerprint in fingerprints if not self._is_there[fingerprint]}

    def _checksums(self, fingerprints: list[Fingerprint]) -> dict[int, dict[int, int]]:
        """By source and offset."""
        spans: dict[Partition, list[Span]] = defaultdict(list)
        for fingerprint in fingerprints:
            spans[partition_of(fingerprint.source)].append((fingerprint.offset, fingerprint.end))
        checksums: dict[int, dict[int, int]] = defaultdict(dict)
        for message in self._reader.messages({partition: joined_spans(spans[partition]) for partition in spans}):
            topic, partition, offset = position_of(message)
            source = source_of(topic.removeprefix(self._topics.settings.prefix), partition)
            checksums[source][offset] = record_checksum(message.value(), message.timestamp()[1])
        return checksums
