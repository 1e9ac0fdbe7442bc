"""Files read back as plain values, for comparing."""

import json
from datetime import UTC, datetime

from models import money
from models.blocks import MISSING, Feed
from models.market_calendar import start_of_interval
from trueup.readers import ReadOptions, read_facts

SUBMITTED = datetime(2025, 12, 9, 14, tzinfo=UTC)


def hourly_rows(blocks):
    """(type, id, UTC start, numbers as text, revision, flags, submitted, line) for each hour or interval."""
    for block in blocks:
        for row in block.rows.to_pylist() if block.feed is not Feed.DOCUMENT else ():
            for n in range(len(row["values"]) // block.feed.width):
                scaled = row["values"][n * block.feed.width : (n + 1) * block.feed.width]
                numbers = [
                    None if v == MISSING else money.plain(money.from_scaled(v, block.feed.places)) for v in scaled
                ]
                if numbers[0] is not None:
                    start = start_of_interval((row["hour"] + n) * 12 // block.feed.per_hour)
                    hour = f"{start:%Y-%m-%dT%H}" if block.feed.per_hour == 1 else f"{start:%Y-%m-%dT%H:%M}"
                    value = numbers[0] if len(numbers) == 1 else tuple(numbers)
                    rest = (row["revision"], row["flags"], row["submitted"], row["offset"])
                    yield block.feed.event_type, row["id"], hour, value, *rest


def documents(blocks):
    texts = [text for b in blocks if b.feed is Feed.DOCUMENT for text in b.rows.column("json").to_pylist()]
    return [json.loads(text) for text in sorted(texts)]


class Read:
    def __init__(self, *paths, **options):
        self.notices = []
        options = {"submitted_at": SUBMITTED, "on_notice": self.notices.append} | options
        self.store = read_facts(paths, ReadOptions(**options))
        self.blocks = [block for day in self.store.days() for block in self.store.blocks(day)]
        self.rows = sorted(hourly_rows(self.blocks), key=lambda row: (*row[:3], *row[4:]))
        self.documents = documents(self.blocks)

    @property
    def values(self):
        """(id, hour) -> the value of the highest revision."""
        return {(row[1], row[2]): row[3] for row in self.rows}

    @property
    def facts(self):
        """All but the lines that they came from."""
        return [row[:-1] for row in self.rows], self.documents

    def said(self, words):
        return any(words in notice for notice in self.notices)
