"""The fold: from a feed's rows for a day, in any order and with any repeats, to each hour's standing value.

A five-minute feed is folded in the same way, with intervals for hours.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from models.blocks import HOURLY_SCHEMA, MISSING, WITHDRAWN, Block, Feed, Ints, Mask
from settlement.findings import HourMark, marks

# From this many ids on, a look-up is worth Arrow's overhead, and worth remembering.
_MANY = 1000
_NO_ROWS = pa.RecordBatch.from_pylist([], schema=HOURLY_SCHEMA)


class Ids:
    """A list of ids, ready to be looked up. Lists that are parts of one `whole` share its look-up."""

    def __init__(self, names: Iterable[str], whole: "Ids | None" = None) -> None:
        self.names = list(names)
        self.part_of = None if whole is None else (whole, whole.positions_of(self.names))

    @cached_property
    def array(self) -> pa.Array:
        return pa.array(self.names, pa.string())

    def positions_of(self, names: list[str]) -> Ints:
        """A name that is not in the list gets the position after its last."""
        return np.fromiter(map(self._positions.get, names, repeat(len(self))), np.int64, len(names))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self.names)


class Series(NamedTuple):
    """Subjects by hours. A value that is not present reads as 0, and only `present` tells it from a real zero."""

    values: Ints
    present: Mask
    # 12 where the values are twelfths of their unit, so that a mean of five-minute values stays exact.
    divisor: int = 1

    def rows(self, which: int | slice | Ints) -> "Series":
        return Series(self.values[which], self.present[which], self.divisor)


@dataclass(frozen=True)
class HourlyFacts:
    """Subjects by hours, with one more row that has nothing, for the subjects that the feed does not know."""

    block: Block
    ids: pa.Array
    # The position in `numbers` of the value that stands, or the last position, which holds MISSING.
    standing: Ints
    # For each position in `numbers`: the block's row behind it, and its cell in the flattened subjects-by-hours array.
    row: Ints
    cell: Ints
    numbers: Ints
    conflicts: Mask
    _found: dict[Ids, Ints] = field(default_factory=dict)
    _taken: dict[Ids, Series] = field(default_factory=dict)

    def find(self, ids: Ids) -> Ints:
        """Each id's row."""
        if ids.part_of:
            whole, positions = ids.part_of
            return self.find(whole)[positions]
        if len(ids) <= _MANY and len(self.ids) <= _MANY:
            return self.subjects.positions_of(ids.names)
        if (rows := self._found.get(ids)) is None:
            # A command that only opens a run's results need not wait for this import.
            from pyarrow.compute import index_in

            rows = index_in(ids.array, self.ids).fill_null(len(self.ids)).to_numpy()
            if len(ids) > _MANY:
                self._found[ids] = rows
        return rows

    @cached_property
    def subjects(self) -> Ids:
        return Ids(self.ids.to_pylist())

    def take(self, ids: Ids) -> Series:
        """The feed's first number. The result may be shared, and is not to be changed."""
        return self._taken[ids] if ids in self._taken else self.take_parts(ids, 1)[0]

    def take_parts(self, ids: Ids, parts: int) -> list[Series]:
        """The first `parts` of the feed's numbers."""
        taken = self.parts_of_rows(self.find(ids), parts)
        if len(ids) > _MANY:
            self._taken[ids] = taken[0]
        return taken

    def parts_of_rows(self, rows: Ints | slice, parts: int) -> list[Series]:
        positions = self._live[rows] if isinstance(rows, slice) else self._live.take(rows, axis=0)
        taken = []
        for part in range(parts):
            values = self.numbers[part].take(positions)
            present = values != MISSING
            if not present.all():
                values[~present] = 0
            taken.append(Series(values, present))
        return taken

    def strangers(self, code: str, known: Ids) -> Iterator[HourMark]:
        """The hours of the subjects that are not among `known`."""
        unknown = np.ones(len(self.ids) + 1, bool)
        unknown[self.find(known)] = False
        rows = np.flatnonzero(unknown[:-1])
        if len(rows):
            yield from marks(code, self.ids.take(rows).to_pylist(), self.by_hour(self.present[rows]))

    def by_hour(self, marked: Mask) -> Mask:
        """The hours that have a marked interval. An hourly feed's mask stays as it is."""
        per_hour = self.block.feed.per_hour
        return np.asarray(marked.reshape(len(marked), marked.shape[1] // per_hour, per_hour).any(axis=2))

    def standing_column(self, name: str) -> Ints:
        """Subjects by hours: a column of the record that stands, or 0 where none does."""
        return np.append(self.block.column(name)[self.row], 0)[self.standing]

    def first_submitted(self) -> Ints:
        """Subjects by hours: when the revision that stands was first submitted."""
        cell, row = self.cell, self.row
        revisions = self.block.column("revision")[row]
        copies = (self.numbers[0, :-1] != MISSING) & (revisions == self.standing_column("revision").ravel()[cell])
        earliest = self.standing_column("submitted").ravel()
        np.minimum.at(earliest, cell[copies], self.block.column("submitted")[row[copies]])
        return earliest.reshape(self.standing.shape)

    def admitting(self, admitted: Mask, *, first_revision_counts: bool = False) -> "HourlyFacts":
        """The same block's fold, in which only these rows take part."""
        counting, said = admitted[self.row], self.numbers[0, :-1] != MISSING
        if first_revision_counts:
            revisions = self.block.column("revision")[self.row[said]]
            counting[said] |= _is_least(revisions, self.cell[said], self.standing.size)
        return _folded(self.block, self.ids, self.row, self.cell, self.numbers, said & counting)

    @cached_property
    def present(self) -> Mask:
        return self._live < len(self.row)

    @cached_property
    def _live(self) -> Ints:
        withdrawn = (self.block.column("flags") & WITHDRAWN).astype(bool)
        if not withdrawn.any():
            return self.standing
        return np.where(np.append(withdrawn[self.row], False)[self.standing], len(self.row), self.standing)


def no_facts(feed: Feed, day: date) -> HourlyFacts:
    """The fold of a feed that has no rows."""
    shape = (1, len(feed.periods(day)))
    return HourlyFacts(
        Block(feed, day, _NO_ROWS),
        ids=_NO_ROWS.column("id"),
        standing=np.zeros(shape, np.int64),
        row=np.zeros(0, np.int64),
        cell=np.zeros(0, np.int64),
        numbers=np.full((feed.width, 1), MISSING),
        conflicts=np.zeros(shape, bool),
    )


def fold(block: Block) -> HourlyFacts:
    """The highest revision of each hour stands."""
    hours = block.feed.periods(block.day)
    subjects = block.rows.column("id").dictionary_encode()
    counts, values = block.values()
    cell = np.multiply(subjects.indices.to_numpy(), len(hours), dtype=np.int64)
    cell += block.column("hour") - hours.start
    row = np.arange(len(counts))
    if len(values) != len(counts):
        row = np.repeat(row, counts)
        cell = np.repeat(cell - (np.cumsum(counts) - counts), counts) + np.arange(len(values))
    numbers = np.empty((block.feed.width, len(values) + 1), np.int64)
    numbers[:, :-1], numbers[:, -1] = values.T, MISSING
    return _folded(block, subjects.dictionary, row, cell, numbers, numbers[0, :-1] != MISSING)


def _folded(block: Block, ids: pa.Array, row: Ints, cell: Ints, numbers: Ints, counting: Mask) -> HourlyFacts:
    shape = (len(ids) + 1, len(block.feed.periods(block.day)))
    standing, conflicts = np.full(shape[0] * shape[1], len(row)), np.zeros(shape[0] * shape[1], bool)
    position, place = (np.arange(len(row)), cell) if counting.all() else (np.flatnonzero(counting), cell[counting])
    standing[place] = position
    overwritten = np.flatnonzero(standing.take(place) != position)
    if len(overwritten):
        # Each contested cell's rivals: those that were overwritten, and the one that was written last.
        losers, contested = position[overwritten], np.zeros(len(standing), bool)
        contested[cell[losers]] = True
        rivals = np.sort(np.concatenate([losers, standing[np.flatnonzero(contested)]]))
        _settle_rivals(block, row, numbers, rivals, cell[rivals], standing, conflicts)
    return HourlyFacts(block, ids, standing.reshape(shape), row, cell, numbers, conflicts.reshape(shape))


def _settle_rivals(
    block: Block, row: Ints, numbers: Ints, position: Ints, cell: Ints, standing: Ints, conflicts: Mask
) -> None:
    """Decides the hours that have more than one value, and marks those whose highest revision has different ones."""
    top = _is_least(-block.column("revision")[row[position]], cell, len(standing))
    position, cell = position[top], cell[top]
    rows, values = row[position], numbers.take(position, axis=1)

    # Among equals, the LMP with the most components stands, and then the earliest record.
    lacking = sum(((part == MISSING).astype(np.int64) << n for n, part in enumerate(values[1:])), np.int64(0))
    rank = lacking << 60 | block.column("source")[rows].astype(np.int64) << 40 | block.column("offset")[rows]
    best = _is_least(rank, cell, len(standing))
    standing[cell[best]] = position[best]

    winner = standing[cell]
    winning, flags = numbers.take(winner, axis=1), block.column("flags")
    differs = ((values != winning) & (values != MISSING) & (winning != MISSING)).any(axis=0)
    conflicts[cell[differs | ((flags[rows] ^ flags[row[winner]]) & WITHDRAWN).astype(bool)]] = True
    # Two LMPs may also differ in a component that the one that stands does not give.
    for part, winners in zip(values[1:], winning[1:], strict=True):
        beyond = np.flatnonzero((winners == MISSING) & (part != MISSING))
        if len(beyond):
            conflicts[cell[beyond][~_is_least(part[beyond], cell[beyond], len(standing))]] = True


def _is_least(keys: Ints, cell: Ints, size: int) -> Mask:
    least = np.empty(size, np.int64)
    least[cell] = keys
    np.minimum.at(least, cell, keys)
    is_least: Mask = keys == least[cell]
    return is_least
