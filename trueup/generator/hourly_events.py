"""Turns the hourly feeds into JSON events, many at a time, in either shape and either order."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from heapq import merge
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trueup.generator.feeds import Column, Feed, Noise
from trueup.generator.hours import Hours, Integers, stamp
from trueup.generator.records import Records

_BATCH_VALUES = 100_000
_REPEATED_ONE_IN = 20
_MIN_PASSES = 11


class _Copy(Enum):
    FIRST = 0
    REPEAT = 1
    RESTATEMENT = 2


@dataclass(frozen=True)
class _Events:
    keys: pa.Array
    values: pa.Array
    hourly_values: int
    periods: Integers


def decimal_text(column: Column) -> pa.Array:
    """Arrow prints decimals exactly. It uses an exponent only beyond six places and below 10^-6, where no feed goes."""
    return pa.array(column.scaled, pa.int64()).view(pa.decimal64(18, column.places)).cast(pa.string())


def joined(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


class _Encoder:
    """A feed's events are numbered period × rows + row. A period is a day for lists, and otherwise an hour."""

    def __init__(self, feed: Feed, calendar: Hours, lists: bool, seed: int) -> None:
        self.topic, self.rows = feed.topic, len(feed.keys)
        self._feed, self._calendar, self._lists = feed, calendar, lists
        self._repeats = Noise(seed, f"{feed.type} repeats")
        self._keys = pa.array(feed.keys, pa.binary())
        self._heads = pa.array([f'{{"type":"{feed.type}",{subject},' for subject in feed.subjects])
        self._times = {restated: self._time_fields(restated) for restated in (False, True)}

    def _time_fields(self, restated: bool) -> pa.Array:
        revision = ',"revision":2' if restated else ""
        times = (self._feed.submitted_at(day, restated) for day in range(len(self._calendar.day_start)))
        submitted = [f',"submitted_at":"{time}"' if time else "" for time in times]
        return pa.array([f'"start":"{stamp(h)}"{revision}{submitted[h.day - 1]}' for h in self._calendar.eastern])

    def encode(self, numbers: Integers, copy: _Copy) -> _Events:
        """Those of the numbered events that have such a copy."""
        if copy is _Copy.REPEAT:
            numbers = numbers[self._repeats.between(1, _REPEATED_ONE_IN, numbers) == 1]
        restated = copy is _Copy.RESTATEMENT
        periods, rows = np.divmod(numbers, self.rows)
        first, length = self._spans(rows, periods, restated)
        if restated:
            periods, rows, first, length = (array[length > 0] for array in (periods, rows, first, length))
        parts = [self._heads.take(rows), self._times[restated].take(first)]
        if self._lists:
            offsets = np.concatenate(([0], np.cumsum(length)))
            hours = np.repeat(first - offsets[:-1], length) + np.arange(offsets[-1])
            for column in self._feed.columns(np.repeat(rows, length), hours, restated):
                numerals = pa.ListArray.from_arrays(offsets.astype(np.int32), decimal_text(column))
                parts += [f',"{column.name}":[', pc.binary_join(numerals, ","), "]"]
        else:
            for column in self._feed.columns(rows, first, restated):
                parts += [f',"{column.name}":', decimal_text(column)]
        return _Events(self._keys.take(rows), joined(*parts, "}").cast(pa.binary()), int(length.sum()), periods)

    def _spans(self, rows: Integers, periods: Integers, restated: bool) -> tuple[Integers, Integers]:
        if self._lists and restated:
            return self._feed.restated_span(self._calendar, rows, periods)
        if self._lists:
            return self._calendar.day_start[periods], self._calendar.day_length[periods]
        if restated:
            return periods, self._feed.is_restated(self._calendar, rows, periods).astype(np.int64)
        return periods, np.ones_like(periods)


class HourlyEvents:
    def __init__(self, feeds: list[Feed], calendar: Hours, lists: bool, seed: int) -> None:
        self._lists, self._seed = lists, seed
        self._periods = len(calendar.day_start) if lists else len(calendar)
        self._two_days = 2 if lists else 48 * calendar.per_hour
        self.values = sum(len(feed.keys) for feed in feeds) * len(calendar)
        self._topics: dict[str, list[_Encoder]] = {}
        for feed in feeds:
            self._topics.setdefault(feed.topic, []).append(_Encoder(feed, calendar, lists, seed))

    def in_order(self) -> Iterator[Records]:
        """Period by period. A repeat comes one period late, and a restatement two days late."""
        delays = {_Copy.FIRST: 0, _Copy.REPEAT: 1, _Copy.RESTATEMENT: self._two_days}
        step = max(1, _BATCH_VALUES * self._periods // max(1, self.values))
        for start in range(0, self._periods + max(delays.values()), step):
            for topic, encoders in self._topics.items():
                pieces, due = [], []
                for encoder in encoders:
                    for copy, delay in delays.items():
                        first, end = (min(max(p - delay, 0), self._periods) for p in (start, start + step))
                        pieces.append(encoder.encode(np.arange(first * encoder.rows, end * encoder.rows), copy))
                        due.append(pieces[-1].periods + delay)
                yield from _batch(topic, pieces, np.concatenate(due))

    def shuffled(self) -> Iterator[Records]:
        """Many passes over the whole month, each taking every nth event of every feed and mixing them.

        An event's copies fall in different passes, so a restatement comes before its original about half the time.
        """
        passes = _prime_from(max(_MIN_PASSES, self.values // _BATCH_VALUES))
        noise = Noise(self._seed, "order")
        for turn in np.argsort(noise.between(0, 2**30, np.arange(passes)), kind="stable").tolist():
            for topic, encoders in self._topics.items():
                pieces = [
                    encoder.encode(np.arange((turn + copy.value) % passes, self._periods * encoder.rows, passes), copy)
                    for encoder in encoders
                    for copy in _Copy
                ]
                indexes = np.arange(sum(len(piece.keys) for piece in pieces))
                yield from _batch(topic, pieces, noise.between(0, 2**30, indexes, turn + 1))


def side_by_side(calendars: list[HourlyEvents], shuffled: bool) -> Iterator[Records]:
    """Hourly and five-minute events, each at the pace that takes them through the month together."""

    def with_progress(events: HourlyEvents) -> Iterator[tuple[float, Records]]:
        done = 0
        for batch in events.shuffled() if shuffled else events.in_order():
            yield done / events.values, batch
            done += batch.hourly_values

    return (batch for _, batch in merge(*map(with_progress, calendars), key=lambda pair: pair[0]))


def _prime_from(least: int) -> int:
    return next(n for n in count(least) if all(n % divisor for divisor in range(2, n)))


def _batch(topic: str, pieces: list[_Events], rank: Integers) -> Iterator[Records]:
    if len(rank):
        order = np.argsort(rank, kind="stable")
        keys, values = (
            pa.concat_arrays(arrays).take(order).to_numpy(zero_copy_only=False).tolist()
            for arrays in ([piece.keys for piece in pieces], [piece.values for piece in pieces])
        )
        yield Records(topic, keys, values, sum(piece.hourly_values for piece in pieces))
