"""A compiled reader for the common hourly records: flat, ASCII, plain decimals, fields in any order.

It never rejects. It either vouches for a record, and then gives exactly what the pydantic model would, or leaves it to
the model. Records lie in one buffer, each followed by a line feed. Nothing here accepts a line feed inside a record, so
a broken record cannot reach into its neighbour.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from models import limits
from models.blocks import MISSING, NO_TIME, NOT_AGREED, Feed, Ints
from models.fields import EARLIEST, END
from models.market_calendar import hour_of

_F = TypeVar("_F", bound=Callable[..., Any])
Bytes = NDArray[np.uint8]

# The scanner looks this far past a record's last byte.
PADDING = 40
NOT_VOUCHED = -1
# The rows of `scan`'s result.
FEED, HOUR, COUNT, REVISION, FLAGS, SUBMITTED, ID_END = range(7)

_FIELDS = [
    *("total", "energy", "congestion", "loss", "mwh", "kwh", "factor"),
    *("pnode", "meter", "contract", "edc"),
    *("type", "start", "revision", "submitted_at", "agreed", "withdrawn"),
]
_FACTOR, _FIRST_ID, _TYPE, _START, _REVISION, _SUBMITTED_AT, _AGREED = 6, 7, 11, 12, 13, 14, 15
_FIRST_TYPE_WORD = len(_FIELDS)
_LMP, _READING, _RECONCILIATION = int(Feed.LMP), int(Feed.METER_READING), int(Feed.LOAD_RECONCILIATION)
_SCHEDULE = int(Feed.LOAD_SCHEDULE)
_LAYOUTS = {
    Feed.LMP: ("pnode", "total"),
    Feed.METER_READING: ("meter", "mwh"),
    Feed.BUS_ENERGY: ("pnode", "mwh"),
    Feed.LOAD_SCHEDULE: ("contract", "mwh"),
    Feed.LOSS_FACTOR: ("edc", "factor"),
    Feed.LOAD_RECONCILIATION: ("contract", "kwh"),
}
_ID_FIELD = np.array([_FIELDS.index(_LAYOUTS[feed][0]) for feed in sorted(_LAYOUTS)])
_VALUE_FIELD = np.array([_FIELDS.index(_LAYOUTS[feed][1]) for feed in sorted(_LAYOUTS)])
_BELOW = np.array([limits.LMP * 10**6] * 4 + [limits.MWH * 10**6, limits.KWH * 10**6, limits.FACTOR * 10**12])
_FIRST_HOUR, _END_HOUR = hour_of(EARLIEST), hour_of(END)
_LIST_LENGTH, _ID_LENGTH, _RECORD_BYTES = limits.LIST_LENGTH, limits.ID_LENGTH, limits.RECORD_BYTES
_MOST_UNKNOWN_FIELDS = 16
_TENS = np.array([10**n for n in range(13)])
_MONTH_LENGTHS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_LENGTHS) - _MONTH_LENGTHS
_QUOTE, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _BACKSLASH = b'",:-+.\\'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST, _T, _Z = b"{}[]TZ"
_NULL, _TRUE, _FALS = (int.from_bytes(word, "little") for word in (b"null", b"true", b"fals"))
# Inside compiled code `int` would keep a byte unsigned.
_int64 = cast(Callable[[Any], int], np.int64)


def _spelling_tree(words: list[str]) -> tuple[NDArray[np.uint8], NDArray[np.int8]]:
    """The next state for a state and a letter, and the word that ends in a state. 0 is a dead end, 1 the start."""
    steps, endings, states = np.zeros((256, 128), np.uint8), np.full(256, -1, np.int8), 2
    for number, word in enumerate(words):
        state = 1
        for letter in word.encode():
            if not steps[state, letter]:
                steps[state, letter], states = states, states + 1
            state = int(steps[state, letter])
        endings[state] = number
    return steps, endings


_STEPS, _ENDINGS = _spelling_tree(_FIELDS + [feed.event_type for feed in sorted(_LAYOUTS)])


def _part(function: _F) -> _F:
    # Without the runtime, passing an array costs no reference count.
    return cast(_F, numba.njit(_nrt=False, forceinline=True)(function))


def _kernel(function: _F) -> _F:
    try:
        return cast(_F, numba.njit(_nrt=False, nogil=True, cache=True)(function))
    except RuntimeError:
        # No folder is writable for the compiled code, so each process compiles its own.
        return cast(_F, numba.njit(_nrt=False, nogil=True)(function))


@_part
def _byte(text: Bytes, at: int) -> int:
    # An unsigned index spares the check for a negative one.
    return _int64(text[np.uint64(at)])


@_part
def _skip_space(text: Bytes, at: int) -> int:
    while _byte(text, at) == 32 or _byte(text, at) == 9:
        at += 1
    return at


@_part
def _four(text: Bytes, at: int) -> int:
    return _byte(text, at) | _byte(text, at + 1) << 8 | _byte(text, at + 2) << 16 | _byte(text, at + 3) << 24


@_part
def _string(text: Bytes, at: int) -> tuple[int, int]:
    """Where a plain string ends, or -1, and which known word it is, or -1."""
    if _byte(text, at) != _QUOTE:
        return -1, -1
    state = 1
    while True:
        at += 1
        letter = _byte(text, at)
        if letter == _QUOTE:
            return at + 1, _int64(_ENDINGS[state])
        if letter < 32 or letter > 126 or letter == _BACKSLASH:
            return -1, -1
        state = _int64(_STEPS[np.uint64(state), np.uint64(letter)])


@_part
def _integer(text: Bytes, at: int, most_digits: int) -> tuple[int, int]:
    first, value = at, 0
    while 48 <= _byte(text, at) <= 57:
        value = value * 10 + _byte(text, at) - 48
        at += 1
    if at == first or at - first > most_digits or (at - first > 1 and _byte(text, first) == 48):
        return -1, 0
    return at, value


@_part
def _number(text: Bytes, at: int, places: int) -> tuple[int, int]:
    """A decimal, bare or quoted, scaled to `places` and rounded half away from zero."""
    quoted = _byte(text, at) == _QUOTE
    at += quoted
    negative = _byte(text, at) == _MINUS
    at, value = _integer(text, at + negative, 18 - places)
    if at < 0:
        return -1, 0
    decimals = 0
    if _byte(text, at) == _POINT:
        at += 1
        while 48 <= _byte(text, at) <= 57:
            if decimals < places:
                value = value * 10 + _byte(text, at) - 48
            elif decimals == places and _byte(text, at) >= 53:
                value += 1
            decimals += 1
            at += 1
        if decimals == 0 or decimals > 40:
            return -1, 0
    if decimals < places:
        value *= _TENS[places - decimals]
    if quoted and _byte(text, at) != _QUOTE:
        return -1, 0
    return at + quoted, -value if negative else value


@_part
def _series(text: Bytes, at: int, field: int, series: Ints) -> tuple[int, int]:
    """One number or a list, into the field's row of `series`. Gives where it ends and how many hours it has."""
    listed = _byte(text, at) == _OPEN_LIST
    count = 0
    while count < _LIST_LENGTH:
        at = _skip_space(text, at + listed)
        if listed and _byte(text, at) == 110 and _four(text, at) == _NULL:
            at, value = at + 4, MISSING
        else:
            at, value = _number(text, at, 12 if field == _FACTOR else 6)
            if at < 0 or abs(value) >= _BELOW[field]:
                break
        series[field, count] = value
        count += 1
        if not listed:
            return at, 1
        at = _skip_space(text, at)
        if _byte(text, at) == _CLOSE_LIST:
            return at + 1, count
        if _byte(text, at) != _COMMA:
            break
    return -1, 0


@_part
def _two_digits(text: Bytes, at: int, most: int) -> int:
    tens, units = _byte(text, at) - 48, _byte(text, at + 1) - 48
    return tens * 10 + units if 0 <= tens <= 9 and 0 <= units <= 9 and tens * 10 + units <= most else -(10**6)


@_part
def _instant(text: Bytes, at: int) -> tuple[int, int]:
    """A quoted RFC 3339 time, in microseconds."""
    if _byte(text, at) != _QUOTE or _byte(text, at + 5) != _MINUS or _byte(text, at + 8) != _MINUS:
        return -1, 0
    if _byte(text, at + 11) != _T or _byte(text, at + 14) != _COLON or _byte(text, at + 17) != _COLON:
        return -1, 0
    year = _two_digits(text, at + 1, 99) * 100 + _two_digits(text, at + 3, 99)
    month, day = _two_digits(text, at + 6, 12), _two_digits(text, at + 9, 31)
    second = _two_digits(text, at + 12, 23) * 3600 + _two_digits(text, at + 15, 59) * 60
    second += _two_digits(text, at + 18, 59)
    # In these years every fourth is a leap year.
    leap = year % 4 == 0
    if (
        not 1970 < year < 2100
        or month < 1
        or second < 0
        or not 1 <= day <= _MONTH_LENGTHS[month] + (leap and month == 2)
    ):
        return -1, 0
    second += ((year - 1970) * 365 + (year - 1969) // 4 + _DAYS_BEFORE[month] + (leap and month > 2) + day - 1) * 86400
    at += 20
    fraction = 0
    if _byte(text, at) == _POINT:
        digits = 0
        while digits < 6 and 48 <= _byte(text, at + 1 + digits) <= 57:
            fraction += (_byte(text, at + 1 + digits) - 48) * _TENS[5 - digits]
            digits += 1
        if digits == 0:
            return -1, 0
        at += 1 + digits
    sign = _byte(text, at)
    if sign != _Z:
        offset = _two_digits(text, at + 1, 23) * 3600 + _two_digits(text, at + 4, 59) * 60
        if (sign != _PLUS and sign != _MINUS) or offset < 0 or _byte(text, at + 3) != _COLON:
            return -1, 0
        second += offset if sign == _MINUS else -offset
        at += 5
    if _byte(text, at + 1) != _QUOTE or not _FIRST_HOUR * 3600 <= second < _END_HOUR * 3600:
        return -1, 0
    return at + 2, second * 10**6 + fraction


@_part
def _boolean(text: Bytes, at: int) -> tuple[int, bool]:
    if _four(text, at) == _TRUE:
        return at + 4, True
    return (at + 5 if _four(text, at) == _FALS and _byte(text, at + 4) == 101 else -1), False


@_part
def _skip_scalar(text: Bytes, at: int) -> int:
    if _byte(text, at) == _QUOTE:
        return _string(text, at)[0]
    if _four(text, at) == _NULL:
        return at + 4
    end = _boolean(text, at)[0]
    return end if end >= 0 else _number(text, at, 0)[0]


@_part
def _is_new_name(text: Bytes, first: int, end: int, names: Ints, count: int) -> bool:
    """Notes an unknown field's name by its hash. The model judges a record in which two hashes meet."""
    name = 0
    for at in range(first, end):
        name = name * 131 + _byte(text, at)
    for other in range(count):
        if names[other] == name:
            return False
    if count == _MOST_UNKNOWN_FIELDS:
        return False
    names[count] = name
    return True


@_part
def _fields(text: Bytes, at: int, end: int, found: Ints, spans: Ints, series: Ints, names: Ints) -> int:
    """Reads one object into `found`, `spans` and `series`. Gives a bit for each known field that it has, or 0."""
    seen = unknown = 0
    at = _skip_space(text, at)
    if _byte(text, at) != _OPEN_OBJECT:
        return 0
    while True:
        first = _skip_space(text, at + 1)
        name_end, field = _string(text, first)
        if name_end < 0:
            return 0
        at = _skip_space(text, name_end)
        if _byte(text, at) != _COLON:
            return 0
        at = _skip_space(text, at + 1)
        if field < 0 or field >= _FIRST_TYPE_WORD:
            if not _is_new_name(text, first, name_end, names, unknown):
                return 0
            unknown += 1
            at = _skip_scalar(text, at)
        elif seen >> field & 1:
            return 0
        else:
            seen |= 1 << field
            if field < _FIRST_ID:
                at, found[field] = _series(text, at, field, series)
            elif field < _TYPE:
                quoted = _byte(text, at) == _QUOTE
                spans[field] = at + quoted
                at = _string(text, at)[0] if quoted else _integer(text, at, 18)[0]
                found[field] = at - quoted - spans[field]
            elif field == _TYPE:
                at, found[field] = _string(text, at)
            elif field == _REVISION:
                at, found[field] = _integer(text, at, 18)
            elif field <= _SUBMITTED_AT:
                at, found[field] = _instant(text, at)
            else:
                at, flag = _boolean(text, at)
                if flag and field != _AGREED:
                    return 0
                found[field] = flag
        if at < 0:
            return 0
        at = _skip_space(text, at)
        if _byte(text, at) != _COMMA:
            break
    if _byte(text, at) != _CLOSE_OBJECT:
        return 0
    for rest in range(at + 1, end):
        if _byte(text, rest) != 32 and _byte(text, rest) != 13 and _byte(text, rest) != 10:
            return 0
    return seen


@_part
def _copy_prices(seen: int, found: Ints, series: Ints, values: Ints, used: int) -> bool:
    for part in range(4):
        given = seen >> part & 1
        if given and found[part] != found[0]:
            return False
        for hour in range(found[0]):
            value = series[part, hour] if given else MISSING
            if value != MISSING and series[0, hour] == MISSING:
                return False
            values[used + hour * 4 + part] = value
    return True


@_kernel
def _scan(
    text: Bytes, bounds: Ints, feeds: Ints, rows: Ints, ids: Bytes, values: Ints, series: Ints, scratch: Ints
) -> int:
    found, spans, names = scratch[0], scratch[1], scratch[2]
    used = id_end = 0
    for record in range(len(bounds) - 1):
        rows[FEED, record], rows[ID_END, record] = NOT_VOUCHED, id_end
        first, end = bounds[record], bounds[record + 1] - 1
        seen = _fields(text, first, end, found, spans, series, names) if end - first <= _RECORD_BYTES else 0
        feed = found[_TYPE] - _FIRST_TYPE_WORD
        if not seen >> _TYPE & 1 or feed < 0 or not feeds[record] >> feed & 1:
            continue
        subject, value = _ID_FIELD[feed], _VALUE_FIELD[feed]
        needed = 1 << subject | 1 << value | 1 << _START | (feed == _RECONCILIATION) << _SUBMITTED_AT
        hour, count = found[_START] // 3_600_000_000, found[value]
        if seen & needed != needed or hour * 3_600_000_000 != found[_START] or hour + count > _END_HOUR:
            continue
        if not 1 <= found[subject] <= _ID_LENGTH:
            continue
        if feed == _LMP:
            if not _copy_prices(seen, found, series, values, used):
                continue
            used += 4 * count
        else:
            for index in range(count):
                values[used + index] = series[value, index]
            used += count
        for index in range(found[subject]):
            ids[id_end + index] = text[spans[subject] + index]
        id_end += found[subject]
        timed = feed in (_READING, _SCHEDULE, _RECONCILIATION) and seen >> _SUBMITTED_AT & 1
        rows[FEED, record], rows[HOUR, record], rows[COUNT, record], rows[ID_END, record] = feed, hour, count, id_end
        rows[REVISION, record] = found[_REVISION] if seen >> _REVISION & 1 else 1
        rows[SUBMITTED, record] = found[_SUBMITTED_AT] if timed else NO_TIME
        disputed = feed in (_READING, _SCHEDULE) and seen >> _AGREED & 1 and not found[_AGREED]
        rows[FLAGS, record] = NOT_AGREED if disputed else 0
    return used


def scan(text: bytes, bounds: Ints, feeds: Ints) -> tuple[Ints, Bytes, Ints]:
    """Reads the records that start at `bounds[:-1]`, in a buffer that runs PADDING bytes past the last of them.

    `feeds` has, for each record, a bit for each feed that its topic carries. The result is a column for each record
    (see FEED and the names beside it), and the ids and the values of the vouched records, end to end.
    """
    if len(text) < bounds[-1] + PADDING:
        raise ValueError("the buffer lacks its padding")
    rows = np.empty((7, len(bounds) - 1), np.int64)
    ids = np.empty(len(text), np.uint8)
    # A value takes two bytes at least, and an LMP's total four places. Pages that stay untouched cost nothing.
    values = np.empty(2 * len(text), np.int64)
    series, scratch = np.empty((_FIRST_ID, _LIST_LENGTH), np.int64), np.zeros((3, len(_FIELDS)), np.int64)
    used = _scan(np.frombuffer(text, np.uint8), bounds, feeds, rows, ids, values, series, scratch)
    return rows, ids, values[:used]
