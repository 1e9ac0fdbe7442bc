"""Which hours of which ids a set of blocks covers: one bit an hour, so that memory does not follow a file's size."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.blocks import MISSING, WITHDRAWN, Block, Feed, Ints
from models.market_calendar import ONE_DAY, day_of, hours_of

Bits = NDArray[np.uint32]


class FeedCoverage:
    def __init__(self) -> None:
        self.ids = pa.array([], pa.string())
        self.values = 0
        # For each day, a word for each id, with a bit for each hour.
        self._days: dict[date, Bits] = {}

    def add(self, block: Block) -> None:
        counts, values = block.values()
        row = np.repeat(np.arange(len(block)), counts)
        hour = block.column("hour")[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        said = values[:, 0] != MISSING
        self.values += int(said.sum())
        said &= (block.column("flags")[row] & WITHDRAWN) == 0
        places = self._places(block.rows.column("id"))[row]
        bits = (1 << (hour - hours_of(block.day).start)).astype(np.uint32)
        np.bitwise_or.at(self._words(block.day), places[said], bits[said])

    def merge(self, other: "FeedCoverage") -> int:
        """Takes in another's hours, and gives the number that both had."""
        places, shared = self._places(other.ids), 0
        for day in other._days:
            mine, theirs = self._words(day), other._words(day)
            shared += int(np.bitwise_count(mine[places] & theirs).sum())
            mine[places] |= theirs
        return shared

    def _places(self, ids: pa.Array) -> Ints:
        places = pc.index_in(ids, self.ids)
        if places.null_count:
            self.ids = pa.concat_arrays([self.ids, ids.filter(places.is_null()).unique()])
            places = pc.index_in(ids, self.ids)
        numbers: Ints = places.to_numpy()
        return numbers

    def _words(self, day: date) -> Bits:
        words = self._days.get(day, np.zeros(0, np.uint32))
        if len(words) < len(self.ids) or day not in self._days:
            words = self._days[day] = np.pad(words, (0, len(self.ids) - len(words)))
        return words

    @property
    def days(self) -> list[date]:
        return sorted(day for day, words in self._days.items() if words.any())

    @property
    def span(self) -> range:
        """From the first hour that any id has to the last."""
        if not (days := self.days):
            return range(0)
        first, last = (int(np.bitwise_or.reduce(self._days[day])) for day in (days[0], days[-1]))
        return range(
            hours_of(days[0]).start + (first & -first).bit_length() - 1, hours_of(days[-1]).start + last.bit_length()
        )

    def ids_on(self, day: date) -> list[str]:
        names: list[str] = self.ids.take(np.flatnonzero(self._days.get(day, []))).to_pylist()
        return names

    def lacking(self, day: date, ids: pa.Array) -> Bits:
        """For each of `ids`, the bits of the day's hours that it has no value for."""
        words = np.pad(words := self._days.get(day, np.zeros(0, np.uint32)), (0, len(self.ids) + 1 - len(words)))
        places = pc.index_in(ids, self.ids).fill_null(len(self.ids)).to_numpy()
        bits: Bits = ~words[places] & np.uint32((1 << len(hours_of(day))) - 1)
        return bits

    def holes(self) -> Iterator[tuple[date, pa.Array, Bits]]:
        """Day by day, the hours inside the span that an id lacks."""
        if span := self.span:
            first, last = day_of(span[0]), day_of(span[-1])
            for day in (first + n * ONE_DAY for n in range((last - first).days + 1)):
                inside = sum(1 << n for n, hour in enumerate(hours_of(day)) if hour in span)
                yield day, self.ids, self.lacking(day, self.ids) & np.uint32(inside)


class Coverage:
    def __init__(self) -> None:
        self.feeds: dict[Feed, FeedCoverage] = {}
        # Registry and monthly events, by type and month. The registry's month is empty.
        self.documents: Counter[tuple[str, str]] = Counter()

    def of(self, feed: Feed) -> FeedCoverage:
        return self.feeds.setdefault(feed, FeedCoverage())

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if block.feed is Feed.DOCUMENT:
                for fields in map(orjson.loads, block.rows.column("json").to_pylist()):
                    self.documents[fields["type"], fields.get("month") or fields.get("day", "")[:7]] += 1
            else:
                self.of(block.feed).add(block)
