"""The steps of the fold that touch every value of a feed's day, in numpy. They are the definition.

`compiled_fold_steps` has the same four, for large days.
"""

import numpy as np
import pyarrow as pa

from models.blocks import MISSING, WITHDRAWN, Block, Ints, Mask


def numbered(ids: pa.Array) -> tuple[pa.Array, Ints]:
    """The different ids, in the order in which they first come, and each id's index among them."""
    encoded = ids.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)


def rows_and_cells(block: Block, subjects: Ints) -> tuple[Ints, Ints]:
    """For each of the block's values: its row, and its cell in the flattened array of subjects by hours."""
    hours, counts = block.feed.periods(block.day), block.hour_counts()
    row, cell = np.arange(len(block)), subjects * len(hours) + (block.column("hour") - hours.start)
    if counts.sum() != len(block):
        row = np.repeat(row, counts)
        cell = np.repeat(cell - (np.cumsum(counts) - counts), counts) + np.arange(len(row))
    return row, cell


def standing_values(block: Block, row: Ints, cell: Ints, counting: Mask, cells: int) -> tuple[Ints, Mask]:
    """For each cell: the position of the value that stands, or the one after the last, and whether it has a conflict.

    Only the values that are `counting` take part.
    """
    standing, conflicts = np.full(cells, len(row)), np.zeros(cells, bool)
    position = np.flatnonzero(counting & (block.values()[:, 0] != MISSING))
    place = cell if len(position) == len(cell) else cell[position]
    standing[place] = position
    losers = position[np.flatnonzero(standing.take(place) != position)]
    if len(losers):
        # Each contested cell's rivals: those that were overwritten, and the one that was written last.
        is_rival = np.zeros(len(row), bool)
        is_rival[losers] = is_rival[standing[cell[losers]]] = True
        rivals = np.flatnonzero(is_rival)
        _settle_rivals(block, row, rivals, cell[rivals], standing, conflicts)
    return standing, conflicts


def taken(values: Ints, positions: Ints, parts: int) -> tuple[Ints, Mask]:
    """Parts by subjects by hours: the values at these positions, or 0, and which of them are present."""
    if not len(values):
        return np.zeros((parts, *positions.shape), np.int64), np.zeros((parts, *positions.shape), bool)
    numbers = np.ascontiguousarray(values.take(positions, axis=0, mode="clip").transpose(2, 0, 1)[:parts])
    present = (numbers != MISSING) & (positions < len(values))
    if not present.all():
        numbers[~present] = 0
    return numbers, present


def _settle_rivals(block: Block, row: Ints, position: Ints, cell: Ints, standing: Ints, conflicts: Mask) -> None:
    """Decides the hours that have more than one value, and marks those whose highest revision has different ones."""
    top = is_least(-block.column("revision")[row[position]], cell, len(standing))
    position, cell = position[top], cell[top]
    rows, values = row[position], block.values().take(position, axis=0).T

    # Among equals, the LMP with the most components stands, and then the earliest record.
    lacking = sum(((part == MISSING).astype(np.int64) << n for n, part in enumerate(values[1:])), np.int64(0))
    rank = lacking << 60 | block.column("source")[rows].astype(np.int64) << 40 | block.column("offset")[rows]
    best = is_least(rank, cell, len(standing))
    standing[cell[best]] = position[best]

    winner = standing[cell]
    winning, flags = block.values().take(winner, axis=0).T, block.column("flags")
    differs = ((values != winning) & (values != MISSING) & (winning != MISSING)).any(axis=0)
    conflicts[cell[differs | ((flags[rows] ^ flags[row[winner]]) & WITHDRAWN).astype(bool)]] = True
    # Two LMPs may also differ in a component that the one that stands does not give.
    for part, winners in zip(values[1:], winning[1:], strict=True):
        beyond = np.flatnonzero((winners == MISSING) & (part != MISSING))
        if len(beyond):
            conflicts[cell[beyond][~is_least(part[beyond], cell[beyond], len(standing))]] = True


def is_least(keys: Ints, cell: Ints, cells: int) -> Mask:
    """Whether each key is the least of those in its cell."""
    least = np.empty(cells, np.int64)
    least[cell] = keys
    np.minimum.at(least, cell, keys)
    matches: Mask = keys == least[cell]
    return matches
