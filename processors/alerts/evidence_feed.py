"""The days of all workers, put together again from the changelog of the sums table."""

import re
from collections.abc import Collection
from datetime import date

from models.market_calendar import Month
from processors.alerts.stored_evidence import unpack_evidence
from processors.days.messages import namespace
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import SUMS, Topics
from settlement.suspects.evidence import DayEvidence

# Every meter is watched over this many of the latest days that have readings. One with an alert, over all days.
WATCHED_DAYS = 62
_KEY = re.compile(rb"([0-9]{4}-[0-9]{2}-[0-9]{2})/(evidence|summary)/([0-9]+)")


def _parsed(key: bytes | None, prefix: bytes) -> tuple[date, str, int] | None:
    """The day, the part of its result and the chunk's number. None for any other key."""
    match = _KEY.fullmatch(key, len(prefix)) if key and key.startswith(prefix) else None
    try:
        return (date.fromisoformat(match[1].decode()), match[2].decode(), int(match[3])) if match else None
    except ValueError:
        return None


def months_with_data(topics: Topics) -> set[Month]:
    prefix = namespace(topics.epoch())
    with RangeReader(topics) as reader:
        keys = (_parsed(message.key(), prefix) for message in reader.whole(SUMS))
        return {Month.of(key[0]) for key in keys if key}


class EvidenceFeed:
    def __init__(self, epoch: str) -> None:
        self._prefix = namespace(epoch)
        self._chunks: dict[tuple[date, str], list[bytes]] = {}
        self.days: dict[date, DayEvidence] = {}
        # Also those whose readings have all been withdrawn.
        self.days_seen: set[date] = set()
        # Packed DaySummary values, for the prices of the watched days.
        self.summaries: dict[date, bytes] = {}
        # Days before this one hold only what bears on the meters that have an alert.
        self.watched_from = date.min
        self.has_changed = False

    def add(self, key: bytes | None, value: bytes | None, alerted: Collection[str]) -> None:
        """A value is its chunks, each after a "+", and then a lone point."""
        if not value or not (parsed := _parsed(key, self._prefix)):
            return
        day, part, index = parsed
        if index == 0:
            self._chunks[day, part] = []
        if len(self._chunks.get((day, part), ())) != index:
            # What compaction has left of an earlier, longer value.
            return
        if value != b".":
            self._chunks[day, part].append(value[1:])
        elif part == "summary":
            self.summaries[day] = b"".join(self._chunks.pop((day, part)))
        elif evidence := unpack_evidence(b"".join(self._chunks.pop((day, part)))):
            self._take(evidence, alerted)

    def _take(self, evidence: DayEvidence, alerted: Collection[str]) -> None:
        self.has_changed = True
        self.days_seen.add(evidence.day)
        if not evidence.readings.names:
            self.days.pop(evidence.day, None)
        elif evidence.day < self.watched_from:
            self.days[evidence.day] = evidence.about(alerted)
        else:
            self.days[evidence.day] = evidence
        watched = sorted(day for day in self.days if day >= self.watched_from)
        for day in watched[:-WATCHED_DAYS]:
            self.days[day] = self.days[day].about(alerted)
            self.watched_from = watched[-WATCHED_DAYS]
        # A month's price takes all of its days.
        first_priced = self.watched_from.replace(day=1)
        self.summaries = {day: packed for day, packed in self.summaries.items() if day >= first_priced}
