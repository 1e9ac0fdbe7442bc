"""The four steps of `fold_steps`, compiled. Each is one pass, where numpy takes many and fresh memory for each.

A property test holds them against that module, which also gets the one case that they leave.
"""

import secrets
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from models.blocks import MISSING, WITHDRAWN, Block, Ints, Mask, text_of
from models.compiling import byte, eight_bytes, inlined, int64, kernel, unsigned
from models.record_buffer import Bytes
from settlement.facts import fold_steps

_Int32s = NDArray[np.int32]
# Room for twice PJM's pnodes, as a table is never more than half full.
_FIRST_TABLE_SIZE = 2**16
_TABLE_IS_FULL = _NO_ID = -1
# What is known of an id: its first 16 bytes, its length, its place in the text, its first row, and the id after it.
_FIRST_WORD, _SECOND_WORD, _LENGTH, _START, _ROW, _FOLLOWER = range(6)
_STRETCH = 512
# Odd, and drawn anew in each process, so that no input can be made of ids that all share a slot.
_HASH_FACTOR = secrets.randbits(63) | 1


def numbered(ids: pa.Array) -> tuple[pa.Array, Ints]:
    bounds, text = text_of(ids)
    bounds, text = _read_only(bounds), _read_only(text)
    numbers, size = np.empty(len(ids), np.int64), _FIRST_TABLE_SIZE
    while True:
        table, known = np.full(size, _NO_ID, np.int32), np.empty((size // 2, 6), np.int64)
        count = _number(bounds, text, _HASH_FACTOR, table, known, numbers)
        if count != _TABLE_IS_FULL:
            return ids.take(known[:count, _ROW]), numbers
        size *= 8


def rows_and_cells(block: Block, subjects: Ints) -> tuple[Ints, Ints]:
    hours, values = block.feed.periods(block.day), len(block.values())
    row, cell = np.empty(values, np.int64), np.empty(values, np.int64)
    first_hours, bounds = _read_only(block.column("hour")), _read_only(block.rows.column("values").offsets.to_numpy())
    if not _spread(subjects, first_hours, bounds, block.feed.width, hours.start, len(hours), row, cell):
        raise IndexError(f"a block of {block.day} has an hour of another day")
    return row, cell


def standing_values(block: Block, row: Ints, cell: Ints, counting: Mask, cells: int) -> tuple[Ints, Mask]:
    standing, conflicts = np.full(cells, len(row)), np.zeros(cells, bool)
    values, revisions, sources, offsets, flags = map(
        _read_only, (block.values(), *map(block.column, ("revision", "source", "offset", "flags")))
    )
    losers = np.empty(len(row), np.int64)
    lost = _decide(values, revisions, sources, offsets, row, cell, counting, standing, losers)
    if _mark_conflicts(values, revisions, flags, row, cell, losers[:lost], standing, conflicts):
        return standing, conflicts
    return fold_steps.standing_values(block, row, cell, counting, cells)


def taken(values: Ints, positions: Ints, parts: int) -> tuple[Ints, Mask]:
    if parts > values.shape[1]:
        raise IndexError(f"the feed's values have no {parts} parts")
    numbers, present = np.empty((parts, positions.size), np.int64), np.empty((parts, positions.size), bool)
    _take(_read_only(values), _read_only(positions.reshape(-1)), numbers, present)
    return numbers.reshape(parts, *positions.shape), present.reshape(parts, *positions.shape)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba would compile a kernel again for each kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@inlined
def _word(text: Bytes, at: int, end: int) -> int:
    """The next eight bytes before `end`, or those that there are. Arrow's text has no padding."""
    size = max(0, min(end - at, 8))
    if at + 8 <= len(text):
        return eight_bytes(text, at) & ((1 << 4 * size << 4 * size) - 1)
    word = 0
    for index in range(size):
        word |= byte(text, at + index) << 8 * index
    return word


@inlined
def _is_id(known: Ints, number: int, text: Bytes, at: int, end: int, first_word: int, second_word: int) -> bool:
    entry = known[unsigned(number)]
    if (entry[_FIRST_WORD] ^ first_word) | (entry[_SECOND_WORD] ^ second_word) | (entry[_LENGTH] ^ (end - at)):
        return False
    index = 16
    while at + index < end and byte(text, at + index) == byte(text, entry[_START] + index):
        index += 1
    return at + index >= end


@kernel
def _number(bounds: _Int32s, text: Bytes, factor: int, table: _Int32s, known: Ints, numbers: Ints) -> int:
    """Fills the last three, and gives the count of different ids. `known` has a row for each.

    A feed tends to name its ids in the same order each hour, so the id that followed this one last is tried first.
    """
    count = number = 0
    for row in range(len(numbers)):
        at, end = int64(bounds[row]), int64(bounds[unsigned(row + 1)])
        first_word, second_word = _word(text, at, end), _word(text, at + 8, end)
        previous = known[unsigned(number)]
        number = previous[_FOLLOWER] if count else 0
        if not count or not _is_id(known, number, text, at, end, first_word, second_word):
            hashed = 0
            for start in range(at, end, 8):
                hashed = (hashed ^ _word(text, start, end)) * factor
                hashed = (hashed ^ (hashed >> 32)) * factor
            slot = (hashed >> 32) & (len(table) - 1)
            while table[slot] != _NO_ID and not _is_id(known, table[slot], text, at, end, first_word, second_word):
                slot = (slot + 1) & (len(table) - 1)
            if table[slot] == _NO_ID:
                if count == len(known):
                    return _TABLE_IS_FULL
                entry = known[count]
                entry[_FIRST_WORD], entry[_SECOND_WORD], entry[_LENGTH] = first_word, second_word, end - at
                entry[_START], entry[_ROW], entry[_FOLLOWER] = at, row, count
                table[slot], count = count, count + 1
            number = previous[_FOLLOWER] = int64(table[slot])
        numbers[row] = number
    return count


@kernel
def _spread(
    subjects: Ints, first_hours: _Int32s, bounds: _Int32s, width: int, start: int, hours: int, row: Ints, cell: Ints
) -> bool:
    """Fills the last two. False if a row does not lie within the day, as no later step checks an index."""
    position = 0
    for index in range(len(subjects)):
        hour, numbers = first_hours[index] - start, bounds[unsigned(index + 1)] - bounds[index]
        if hour < 0 or numbers > min(hours - hour, len(row) - position) * width:
            return False
        while numbers > 0:
            row[unsigned(position)], cell[unsigned(position)] = index, subjects[index] * hours + hour
            position, hour, numbers = position + 1, hour + 1, numbers - width
    return position == len(row)


@inlined
def _rank(values: Ints, position: int, source: int, offset: int) -> int:
    lacking = 0
    for part in range(1, values.shape[1]):
        lacking |= (values[position, part] == MISSING) << part - 1
    return lacking << 60 | source << 40 | offset


@kernel
def _decide(
    values: Ints,
    revisions: Ints,
    sources: _Int32s,
    offsets: Ints,
    row: Ints,
    cell: Ints,
    counting: Mask,
    standing: Ints,
    losers: Ints,
) -> int:
    """Fills the last two, and gives the count of losers."""
    lost = 0
    for position in range(len(row)):
        if not counting[position] or values[position, 0] == MISSING:
            continue
        place = unsigned(cell[position])
        holder = standing[place]
        if holder == len(row):
            standing[place] = position
            continue
        new, old = row[position], row[holder]
        wins = revisions[new] > revisions[old]
        if revisions[new] == revisions[old]:
            rank = _rank(values, position, sources[new], offsets[new])
            wins = rank <= _rank(values, holder, sources[old], offsets[old])
        standing[place], losers[lost] = (position, holder) if wins else (holder, position)
        lost += 1
    return lost


@kernel
def _mark_conflicts(
    values: Ints,
    revisions: Ints,
    flags: NDArray[np.int8],
    row: Ints,
    cell: Ints,
    losers: Ints,
    standing: Ints,
    conflicts: Mask,
) -> bool:
    """False if a loser has a component that the winner lacks. Losers must then be held against each other."""
    for loser in losers:
        winner = standing[cell[loser]]
        if revisions[row[loser]] != revisions[row[winner]]:
            continue
        if (flags[row[loser]] ^ flags[row[winner]]) & WITHDRAWN:
            conflicts[cell[loser]] = True
        for part in range(values.shape[1]):
            if values[loser, part] != MISSING and values[loser, part] != values[winner, part]:
                if values[winner, part] == MISSING:
                    return False
                conflicts[cell[loser]] = True
    return True


@kernel
def _take(values: Ints, positions: Ints, numbers: Ints, present: Mask) -> None:
    """A stretch at a time, so that the later parts find its values in the cache."""
    for first in range(0, len(positions), _STRETCH):
        wanted = positions[first : first + _STRETCH]
        for part in range(len(numbers)):
            taken, is_there = numbers[part, first : first + _STRETCH], present[part, first : first + _STRETCH]
            for index in range(len(wanted)):
                taken[index] = values[unsigned(wanted[index]), part] if wanted[index] < len(values) else MISSING
            for index in range(len(wanted)):
                is_there[index] = taken[index] != MISSING
                taken[index] = taken[index] if taken[index] != MISSING else 0
