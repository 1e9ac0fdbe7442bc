"""Which hours or intervals of which ids some blocks cover: one bit each, so that memory stays small."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.blocks import MISSING, WITHDRAWN, Block, Feed, Ints, Mask
from models.market_calendar import ONE_DAY, day_of
from trueup.readers.periods import periods_of_values

# Ids by periods, packed eight periods to a byte.
_Bits = NDArray[np.uint8]
# A day, some ids, and for each of them the periods of the day that it lacks.
Gaps = tuple[date, pa.Array, Mask]


class FeedCoverage:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.ids = pa.array([], pa.string())
        self.values = 0
        self._days: dict[date, _Bits] = {}

    def add(self, block: Block) -> None:
        counts, values = block.hour_counts(), block.values()
        rows, periods = periods_of_values(block, counts)
        given = values[:, 0] != MISSING
        self.values += int(given.sum())
        given &= (block.column("flags")[rows] & WITHDRAWN) == 0
        id_rows = self._rows_of(block.rows.column("id"))[rows[given]]
        byte, bit = np.divmod(periods[given] - self.feed.periods(block.day).start, 8)
        np.bitwise_or.at(self._bits(block.day), (id_rows, byte), (128 >> bit).astype(np.uint8))

    def merge(self, other: "FeedCoverage") -> int:
        """Takes in another's periods, and gives the number that both had."""
        id_rows, shared = self._rows_of(other.ids), 0
        for day in other._days:
            mine, theirs = self._bits(day), other._bits(day)
            shared += int(np.bitwise_count(mine[id_rows] & theirs).sum())
            mine[id_rows] |= theirs
        return shared

    def _rows_of(self, ids: pa.Array) -> Ints:
        """Each id's row. An id that is new is given one."""
        found = pc.index_in(ids, self.ids)
        if found.null_count:
            self.ids = pa.concat_arrays([self.ids, ids.filter(found.is_null()).unique()])
            found = pc.index_in(ids, self.ids)
        rows: Ints = found.to_numpy()
        return rows

    def _bits(self, day: date) -> _Bits:
        if day not in self._days:
            self._days[day] = np.zeros((0, -(-len(self.feed.periods(day)) // 8)), np.uint8)
        if new_ids := len(self.ids) - len(self._days[day]):
            self._days[day] = np.pad(self._days[day], ((0, new_ids), (0, 0)))
        return self._days[day]

    @property
    def days(self) -> list[date]:
        return sorted(day for day, bits in self._days.items() if bits.any())

    @property
    def span(self) -> range:
        """From the first period that any id has to the last."""
        if not (days := self.days):
            return range(0)
        return range(self._periods_on(days[0])[0], self._periods_on(days[-1])[-1] + 1)

    def _periods_on(self, day: date) -> list[int]:
        anyone = np.unpackbits(np.bitwise_or.reduce(self._days[day]))
        periods: list[int] = (np.flatnonzero(anyone) + self.feed.periods(day).start).tolist()
        return periods

    def ids_on(self, day: date) -> list[str]:
        if day not in self._days:
            return []
        names: list[str] = self.ids.take(np.flatnonzero(self._days[day].any(axis=1))).to_pylist()
        return names

    def lacking(self, day: date, ids: pa.Array) -> Mask:
        """Ids by the day's periods: true where there is no value."""
        count = len(self.feed.periods(day))
        if day not in self._days:
            return np.ones((len(ids), count), bool)
        with_an_empty_row = np.pad(self._bits(day), ((0, 1), (0, 0)))
        rows = pc.index_in(ids, self.ids).fill_null(len(self.ids)).to_numpy()
        lacking: Mask = np.unpackbits(with_an_empty_row[rows], axis=1, count=count) == 0
        return lacking

    def holes(self) -> Iterator[Gaps]:
        """Day by day, the periods inside the span that an id lacks."""
        if span := self.span:
            first, last = day_of(span[0] // self.feed.per_hour), day_of(span[-1] // self.feed.per_hour)
            for day in (first + n * ONE_DAY for n in range((last - first).days + 1)):
                periods = np.array(self.feed.periods(day))
                yield day, self.ids, self.lacking(day, self.ids) & (periods >= span.start) & (periods < span.stop)


class Coverage:
    def __init__(self) -> None:
        self.feeds: dict[Feed, FeedCoverage] = {}
        # Registry and monthly events, by type and month. The registry's month is empty.
        self.documents: Counter[tuple[str, str]] = Counter()

    def of(self, feed: Feed) -> FeedCoverage:
        if feed not in self.feeds:
            self.feeds[feed] = FeedCoverage(feed)
        return self.feeds[feed]

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if block.feed is Feed.DOCUMENT:
                for fields in map(orjson.loads, block.rows.column("json").to_pylist()):
                    self.documents[fields["type"], fields.get("month") or fields.get("day", "")[:7]] += 1
            else:
                self.of(block.feed).add(block)
