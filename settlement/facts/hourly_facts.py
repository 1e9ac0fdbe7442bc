"""The fold: from a feed's rows for a day, in any order and with any repeats, to each hour's standing value.

A five-minute feed is folded in the same way, with intervals for hours.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from models import compiled_code
from models.blocks import HOURLY_SCHEMA, MISSING, WITHDRAWN, Block, Feed, Ints, Mask
from settlement.facts import fold_steps
from settlement.findings import HourMark, marks

# From this many ids on, a look-up is done on arrays, and is worth remembering.
_MANY = 1000
# Below this many values the steps take no time, and a process need not load the compiled ones.
_WORTH_COMPILED_STEPS = 5000
_NO_ROWS = pa.RecordBatch.from_pylist([], schema=HOURLY_SCHEMA)


class _Steps(Protocol):
    """`fold_steps`, or `compiled_fold_steps`."""

    def numbered(self, ids: pa.Array) -> tuple[pa.Array, Ints]: ...

    def rows_and_cells(self, block: Block, subjects: Ints) -> tuple[Ints, Ints]: ...

    def standing_values(self, block: Block, row: Ints, cell: Ints, counting: Mask, cells: int) -> tuple[Ints, Mask]: ...

    def taken(self, values: Ints, positions: Ints, parts: int) -> tuple[Ints, Mask]: ...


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
    # The position in `values` of the one that stands, or the position after the last.
    standing: Ints
    # For each position in `values`: the block's row behind it, and its cell in the flattened subjects-by-hours array.
    row: Ints
    cell: Ints
    values: Ints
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
            # Numbered after the feed's own ids, any other gets a number from the last row up.
            _, numbers = _steps_for(len(ids) + len(self.ids)).numbered(pa.concat_arrays([self.ids, ids.array]))
            rows = np.minimum(numbers[len(self.ids) :], len(self.ids))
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
        return list(map(Series, *_steps_for(positions.size).taken(self.values, positions, parts)))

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
        copies = (self.values[:, 0] != MISSING) & (revisions == self.standing_column("revision").ravel()[cell])
        earliest = self.standing_column("submitted").ravel()
        np.minimum.at(earliest, cell[copies], self.block.column("submitted")[row[copies]])
        return earliest.reshape(self.standing.shape)

    def admitting(self, admitted: Mask, *, first_revision_counts: bool = False) -> "HourlyFacts":
        """The same block's fold, in which only these rows take part."""
        counting = admitted[self.row]
        if first_revision_counts:
            said = self.values[:, 0] != MISSING
            revisions = self.block.column("revision")[self.row[said]]
            counting[said] |= fold_steps.is_least(revisions, self.cell[said], self.standing.size)
        return _folded(self.block, self.ids, self.row, self.cell, counting)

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
        values=np.zeros((0, feed.width), np.int64),
        conflicts=np.zeros(shape, bool),
    )


def fold(block: Block) -> HourlyFacts:
    """The highest revision of each hour stands."""
    steps = _steps_for(len(block.values()))
    ids, subjects = steps.numbered(block.rows.column("id"))
    row, cell = steps.rows_and_cells(block, subjects)
    return _folded(block, ids, row, cell, np.ones(len(row), bool))


def _folded(block: Block, ids: pa.Array, row: Ints, cell: Ints, counting: Mask) -> HourlyFacts:
    shape = (len(ids) + 1, len(block.feed.periods(block.day)))
    standing, conflicts = _steps_for(len(row)).standing_values(block, row, cell, counting, shape[0] * shape[1])
    return HourlyFacts(block, ids, standing.reshape(shape), row, cell, block.values(), conflicts.reshape(shape))


def load_compiled_steps() -> None:
    """Compile them, or load them from their cache. From then on large days use them."""
    from settlement.facts import compiled_fold_steps as steps

    empty = no_facts(Feed.LMP, date(2025, 1, 1))
    _, subjects = steps.numbered(empty.ids)
    row, cell = steps.rows_and_cells(empty.block, subjects)
    standing, _ = steps.standing_values(empty.block, row, cell, np.ones(0, bool), 0)
    steps.taken(empty.values, standing, 1)


def _steps_for(values: int) -> _Steps:
    if values < _WORTH_COMPILED_STEPS or not compiled_code.is_loaded():
        return fold_steps
    from settlement.facts import compiled_fold_steps

    return compiled_fold_steps
