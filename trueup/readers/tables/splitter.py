"""A compiled splitter for the regular chunks of a large CSV, which reads its prices in the same pass.

It never refuses. It either vouches for a whole chunk, and then gives the cells that Arrow and `read_number` would, or
leaves the chunk to them: for a quotation mark, a row of another width, or a price that is not plain digits.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from models import limits, units
from models.blocks import Ints
from models.compiling import Room, byte, eight_bytes, inlined, int64, kernel, trailing_zeros, unsigned
from models.record_buffer import LINE_FEED, Bytes
from trueup.readers.tables.table import Form

_Bounds = NDArray[np.int32]
_UNREAD, _REPEATING, _PRICE = -1, int(Form.REPEATING), int(Form.PRICE)
_RETURN, _MINUS, _POINT, _ZERO = b"\r-.0"
_PLACES, _BELOW = units.PRICE_PLACES, limits.LMP
_TENS = np.array([10**n for n in range(_PLACES + 1)])
_ONES, _HIGH_BITS = 0x0101010101010101, ~0x7F7F7F7F7F7F7F7F
# So many digits always fit an integer.
_LONGEST_PRICE = 18
_NOT_PLAIN = -(2**63)
_TEXT_ROOM = Room(np.uint8)


def split(
    chunk: bytes, rows: int, delimiter: str, width: int, positions: Sequence[int], forms: Sequence[Form]
) -> list[pa.Array] | None:
    """The columns at `positions`, each in its form. `chunk` is `rows` lines of `width` cells."""
    if not chunk.endswith(b"\n") or b'"' in chunk:
        return None
    form_at, output_at = np.full(width, _UNREAD), np.zeros(width, np.int64)
    form_at[positions], output_at[positions] = forms, range(len(positions))
    # Memory that is never written to costs nothing.
    numbers = np.empty((len(positions), rows), np.int64)
    bounds = np.empty((len(positions), rows + 1), np.int32)
    bounds[:, 0] = 0
    texts = _TEXT_ROOM.array(len(positions) * len(chunk)).reshape(len(positions), len(chunk))
    counts = np.zeros(len(positions), np.int64)
    text = np.frombuffer(chunk, np.uint8)
    if not _split(text, ord(delimiter), form_at, output_at, numbers, bounds, texts, counts):
        return None
    return [_column(form, numbers[n], bounds[n, : counts[n] + 1], texts[n]) for n, form in enumerate(forms)]


def _column(form: Form, numbers: Ints, bounds: _Bounds, text: Bytes) -> pa.Array:
    if form is Form.PRICE:
        return pa.array(numbers)
    buffers = pa.py_buffer(bounds.copy()), pa.py_buffer(text[: bounds[-1]].copy())
    cells = pa.StringArray.from_buffers(len(bounds) - 1, *buffers)
    if form is Form.TEXT:
        return cells
    runs = cells.dictionary_encode()
    indexes = numbers if len(runs.dictionary) == len(cells) else runs.indices.to_numpy().astype(np.int64).take(numbers)
    return pa.DictionaryArray.from_arrays(indexes, runs.dictionary, safe=False)


@inlined
def _bytes_below(word: int, limit: int) -> int:
    """Its lowest bit that is set lies in the first of the word's bytes that is below the limit."""
    return (word - limit * _ONES) & ~word & _HIGH_BITS


@inlined
def _end_of_cell(text: Bytes, at: int, delimiter: int) -> int:
    """The index of the next delimiter, line end or lower control character. The text ends in a line feed."""
    while at + 8 <= len(text):
        word = eight_bytes(text, at)
        found = _bytes_below(word ^ (delimiter * _ONES), 1) | _bytes_below(word, _RETURN + 1)
        if found:
            return at + (trailing_zeros(found) >> 3)
        at += 8
    while byte(text, at) != delimiter and byte(text, at) > _RETURN:
        at += 1
    return at


@inlined
def _with_six_decimals(text: Bytes, at: int, end: int) -> int:
    """As Data Miner writes prices. The last eight bytes are read at once, with a zero in place of their point."""
    digits = eight_bytes(text, end - 8) ^ (_ZERO * _ONES) ^ ((_POINT ^ _ZERO) << 8)
    # A byte above 9 has a bit in its upper half, or gets one when 6 is added to it.
    if (digits | (digits + 6 * _ONES)) & ~(0x0F * _ONES):
        return _NOT_PLAIN
    tens = 0
    for index in range(at, end - 8):
        digit = byte(text, index) - _ZERO
        if digit < 0 or digit > 9:
            return _NOT_PLAIN
        tens = tens * 10 + digit
    # The units move to where the point was. Then neighbours are joined: into pairs, fours, and all eight.
    digits = (digits & ~0xFF) | (digits & 0xFF) << 8
    digits = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF
    digits = (digits * 100 + (digits >> 16)) & 0x0000FFFF0000FFFF
    millionths = tens * 10**7 + ((digits * 10_000 + (digits >> 32)) & 0xFFFFFFFF)
    return millionths if millionths < _BELOW * 10**6 else _NOT_PLAIN


@inlined
def _price(text: Bytes, at: int, end: int) -> int:
    """Scaled to its places. Anything but digits, with a sign and a point among them, is not plain."""
    is_negative = byte(text, at) == _MINUS
    if is_negative:
        at += 1
    if at == end or end - at > _LONGEST_PRICE:
        return _NOT_PLAIN
    if _PLACES == 6 and end - at >= 8 and byte(text, end - 7) == _POINT:
        scaled = _with_six_decimals(text, at, end)
        return -scaled if is_negative and scaled != _NOT_PLAIN else scaled
    figures, point = 0, end
    for index in range(at, end):
        digit = byte(text, index) - _ZERO
        if digit >= 0 and digit <= 9:
            figures = figures * 10 + digit
        elif digit == _POINT - _ZERO and point == end and index > at and index < end - 1:
            point = index
        else:
            return _NOT_PLAIN
    decimals = max(0, end - point - 1)
    if decimals > _PLACES or figures >= _BELOW * _TENS[decimals]:
        return _NOT_PLAIN
    scaled = int64(figures * _TENS[_PLACES - decimals])
    return -scaled if is_negative else scaled


@inlined
def _same(text: Bytes, at: int, other: Bytes, other_at: int, length: int) -> bool:
    difference = 0
    if length < 8:
        for index in range(length):
            difference |= byte(text, at + index) ^ byte(other, other_at + index)
    else:
        for index in range(0, length, 8):
            # The last word overlaps the one before it, so that it ends with the cell.
            start = min(index, length - 8)
            difference |= eight_bytes(text, at + start) ^ eight_bytes(other, other_at + start)
    return difference == 0


@kernel
def _split(
    text: Bytes,
    delimiter: int,
    form_at: Ints,
    output_at: Ints,
    numbers: Ints,
    bounds: _Bounds,
    texts: Bytes,
    counts: Ints,
) -> bool:
    """Fills a row of the last four for each column that is read.

    `texts` and `bounds` get its cells, `counts` of them: for a repeating column only those that differ from the cell
    above. `numbers` gets each row's price or, for a repeating column, which of those cells the row has.
    """
    at, last = 0, len(form_at) - 1
    for row in range(numbers.shape[1]):
        for position in range(last + 1):
            if at >= len(text):
                return False
            end = _end_of_cell(text, at, delimiter)
            form, output = form_at[position], output_at[position]
            if form == _PRICE:
                price = _price(text, at, end)
                if price == _NOT_PLAIN:
                    return False
                numbers[output, row] = price
            elif form != _UNREAD:
                count, length, cells = counts[output], end - at, texts[output]
                filled = bounds[output, count]
                repeats = form == _REPEATING and count > 0 and filled - bounds[output, count - 1] == length
                if not (repeats and _same(text, at, cells, filled - length, length)):
                    for index in range(length):
                        cells[unsigned(filled + index)] = text[unsigned(at + index)]
                    count += 1
                    bounds[output, count], counts[output] = filled + length, count
                if form == _REPEATING:
                    numbers[output, row] = count - 1
            if position == last and byte(text, end) == _RETURN:
                end += 1
            if byte(text, end) != (LINE_FEED if position == last else delimiter):
                return False
            at = end + 1
    return at == len(text)
