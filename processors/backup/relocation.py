"""Making a run name its records where a restore puts them.

A restore writes the committed records one after another from offset 0. Transaction markers, aborted records and removed
records leave no gap, so a record's new offset is the number of records that the backup has before it.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from pydantic import TypeAdapter

from models.outputs import CloseAnswer, RunBlocked, RunCompleted
from processors.backup.folder import BackupFolder, PartitionCopy
from processors.days.messages import token_of
from processors.kafka.topics import INPUTS, Partition

_EVENTS: dict[str, TypeAdapter[Any]] = {
    "runs": TypeAdapter(RunCompleted | RunBlocked),
    "closes": TypeAdapter(CloseAnswer),
}
# In place of a topic's id: the run was billed on records that the backup does not have.
_LOST = "lost"


class Relocation:
    def __init__(self, folder: BackupFolder, new_ids: Mapping[str, str]) -> None:
        self._copies, self._new_ids = folder.copies(), new_ids
        # A disowned record is known by its hash, which must not change.
        self._disowned = folder.billing_record.disowned
        self._old_ids = {topic: copy.id for topic, copy in folder.manifest.topics.items()}
        self._offsets_in = lru_cache(maxsize=32)(folder.offsets)

    def value(self, topic: str, value: bytes | None) -> bytes | None:
        """A record's value on the new cluster. Only runs and close answers change, and foreign records do not."""
        if topic not in _EVENTS or value is None or token_of(value) in self._disowned:
            return value
        try:
            _EVENTS[topic].validate_json(value)
            event = orjson.loads(value)
            # The event itself is edited, so that it keeps exactly the fields that its release gave it.
            if outcome := event.get("result") if topic == "closes" else event:
                self._relocate(outcome)
            return orjson.dumps(event)
        except (ValueError, TypeError):
            return value

    def offset(self, partition: Partition, old: int) -> int:
        before = 0
        for segment in self._copies.get(partition, PartitionCopy()).complete_segments:
            if segment.end <= old:
                before += segment.records
            elif segment.first < old and segment.records == segment.end - segment.first:
                before += old - segment.first
            elif segment.first < old:
                before += int(np.searchsorted(self._offsets_in(partition, segment), old))
        return before

    def _relocate(self, outcome: dict[str, Any]) -> None:
        recorded, spans = outcome.get("topic_ids", {}), outcome.get("spans", {})
        lost = {topic for topic in INPUTS if self._lacks(topic, recorded.get(topic), spans.get(topic, {}))}
        # A run of release 0.1 names no topic ids, and is given none unless there is a loss to tell of.
        if recorded or lost:
            outcome["topic_ids"] = {topic: _LOST if topic in lost else self._new_ids[topic] for topic in INPUTS}
        for field in ("offsets", "spans", "outputs"):
            for topic, by_partition in outcome.get(field, {}).items():
                for number, old in by_partition.items():
                    by_partition[number] = self._moved((topic, int(number)), old)

    def _moved(self, partition: Partition, old: Any) -> Any:
        """An offset, a span, or a list of spans."""
        if isinstance(old, list):
            return [self._moved(partition, part) for part in old]
        return self.offset(partition, old)

    def _lacks(self, topic: str, recorded_id: str | None, spans: Mapping[str, list[list[int]]]) -> bool:
        if recorded_id not in (None, self._old_ids[topic]):
            return True
        for number, stretches in spans.items():
            copy = self._copies.get((topic, int(number)), PartitionCopy())
            for first, end in stretches:
                if end > copy.complete_to or any(first < stop and start < end for start, stop in copy.missed):
                    return True
        return False
