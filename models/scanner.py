"""A compiled reader for the common hourly and five-minute records: flat, ASCII, plain decimals, fields in any order.

It never rejects. It either vouches for a record, and then gives exactly what the pydantic model would, or leaves it to
the model. A line feed follows each record, and nothing here accepts one inside a record, so a broken record cannot
reach into its neighbour.

Each part reads one piece of JSON at an index, and gives the index after it, or -1 if it does not vouch for that piece.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models import limits, units
from models.blocks import MISSING, NO_TIME, NOT_AGREED, SINCE_VERSION_2, Feed, Ints
from models.compiling import Room, byte, eight_bytes, inlined, int64, kernel, trailing_zeros, unsigned
from models.fields import EARLIEST, END, NOT_SERVICES
from models.framing import FRAME_BYTES
from models.hourly_events import SOURCE_SEPARATOR
from models.market_calendar import hour_of
from models.record_buffer import LINE_FEED, PADDING, Bytes, RecordBuffer
from models.versions import VERSION_1_SERVICES

NOT_VOUCHED = -1
# The rows of `Scanned.columns`.
FEED, PERIOD, COUNT, REVISION, FLAGS, SUBMITTED, ID_END = range(7)

# Numbers or lists of them, then ids, then the rest. A record's known fields are a set of bits in this order.
_FIELDS = [
    *("total", "energy", "congestion", "loss", "mwh", "mw", "kwh", "factor", "rate"),
    *("pnode", "meter", "contract", "edc", "source", "service", "area", "day"),
    *("type", "start", "submitted_at", "revision", "agreed", "withdrawn"),
]
_FACTOR, _FIRST_ID, _SOURCE, _AREA, _DAY = map(_FIELDS.index, ("factor", "pnode", "source", "area", "day"))
_TYPE, _START, _SUBMITTED_AT, _REVISION, _AGREED, _WITHDRAWN = range(_FIELDS.index("type"), len(_FIELDS))
_FIELD_COUNT = len(_FIELDS)


class _Layout(NamedTuple):
    id: str
    # The first of the feed's `width` values, which stand side by side in _FIELDS.
    value: str
    below: int
    also_needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()


_ADJUSTABLE = ("submitted_at", "agreed")
_LAYOUTS = {
    Feed.LMP: _Layout("pnode", "total", limits.LMP),
    Feed.LMP_5MIN: _Layout("pnode", "total", limits.LMP),
    Feed.METER_READING: _Layout("meter", "mwh", limits.MWH, may_have=_ADJUSTABLE),
    Feed.METER_READING_5MIN: _Layout("meter", "mw", limits.MWH, may_have=_ADJUSTABLE),
    Feed.CHECK_READING: _Layout("meter", "mwh", limits.MWH, may_have=("source",)),
    Feed.BUS_ENERGY: _Layout("pnode", "mwh", limits.MWH),
    Feed.LOAD_SCHEDULE: _Layout("contract", "mwh", limits.MWH, may_have=_ADJUSTABLE),
    Feed.EHV_LOSSES: _Layout("edc", "mwh", limits.MWH),
    Feed.LOSS_FACTOR: _Layout("edc", "factor", limits.FACTOR),
    Feed.LOAD_RECONCILIATION: _Layout("contract", "kwh", limits.KWH, also_needs=("submitted_at",)),
    Feed.ADJUSTED_RATE: _Layout("pnode", "congestion", limits.RATE, also_needs=("loss",)),
    Feed.BILLING_RATE: _Layout("service", "rate", limits.RATE, also_needs=("area",), may_have=("day",)),
}
# The columns of _BY_FEED. _NEEDED and _READ are sets of fields.
_ID_FIELD, _VALUE_FIELD, _WIDTH, _PLACES, _BELOW, _NEEDED, _READ, _PER_HOUR, _MOST_BYTES = range(9)


def _feed_row(feed: Feed) -> list[int]:
    if (layout := _LAYOUTS.get(feed)) is None:
        return [0] * 9
    needed = sum(1 << _FIELDS.index(name) for name in ("start", layout.id, layout.value, *layout.also_needs))
    return [
        _FIELDS.index(layout.id),
        _FIELDS.index(layout.value),
        feed.width,
        feed.places,
        layout.below * 10**feed.places,
        needed,
        needed | sum(1 << _FIELDS.index(name) for name in layout.may_have),
        feed.per_hour,
        limits.RECORD_BYTES if feed.per_hour == 1 else limits.FIVE_MINUTE_RECORD_BYTES,
    ]


_BY_FEED = np.array([_feed_row(feed) for feed in Feed])
_SCANNED_FEEDS = sum(1 << feed for feed in _LAYOUTS)
_USUAL_PLACES, _FACTOR_PLACES = units.MWH_PLACES, units.FACTOR_PLACES
_FIRST_HOUR, _END_HOUR = hour_of(EARLIEST), hour_of(END)
_HOURS_IN_A_LIST, _LONGEST_LIST, _ID_LENGTH = limits.LIST_LENGTH, limits.FIVE_MINUTE_LIST_LENGTH, limits.ID_LENGTH
_SHORT_FRAME, _LONG_FRAME = FRAME_BYTES
_SEPARATOR = ord(SOURCE_SEPARATOR)
_BILLING_RATE, _SERVICE_LENGTH = int(Feed.BILLING_RATE), limits.SERVICE_LENGTH
_MOST_UNKNOWN_FIELDS = 16
_MOST_DECIMALS = 40
_MICROSECONDS_AN_HOUR = 3_600_000_000
_TENS = np.array([10**n for n in range(13)])
_MONTH_LENGTHS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_LENGTHS) - _MONTH_LENGTHS
_QUOTE, _COMMA, _COLON, _MINUS, _PLUS, _POINT, _BACKSLASH, _SPACE, _TAB, _RETURN = b'",:-+.\\ \t\r'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST, _T, _Z, _E, _ZERO, _FIVE, _NINE = b"{}[]TZe059"
_SMALL_A, _SMALL_Z, _UNDERSCORE = b"az_"
_NULL, _TRUE, _FALS = (int.from_bytes(word, "little") for word in (b"null", b"true", b"fals"))
_RECON = int.from_bytes(b"recon_", "little")
_EACH_BYTE = 0x0101010101010101

# Records repeat their neighbours' names, types and times. A memo holds one such string with what it was read as:
# its length, its meaning, and four pairs of eight bytes and their mask. There is one for the name after each field,
# one for a record's first name, and one for the value of each field.
_MEMO_WORDS = 4
_FIRST_NAME, _FIRST_VALUE_MEMO = _FIELD_COUNT, _FIELD_COUNT + 1


def _spelling_tree(words: list[str]) -> tuple[NDArray[np.uint16], NDArray[np.int8]]:
    """The next state for a state and a letter, and the word that ends in a state. 0 is a dead end, 1 the start."""
    steps, endings, states = np.zeros((512, 128), np.uint16), np.full(512, -1, np.int8), 2
    for number, word in enumerate(words):
        state = 1
        for letter in word.encode():
            if not steps[state, letter]:
                steps[state, letter], states = states, states + 1
            state = int(steps[state, letter])
        endings[state] = number
    return steps, endings


_WORDS = [*dict.fromkeys([*_FIELDS, *(feed.event_type for feed in Feed), *NOT_SERVICES]), *VERSION_1_SERVICES]
_STEPS, _ENDINGS = _spelling_tree(_WORDS)
_FIRST_SERVICE = len(_WORDS) - len(VERSION_1_SERVICES)


@inlined
def _skip_space(text: Bytes, at: int) -> int:
    while byte(text, at) == _SPACE or byte(text, at) == _TAB:
        at += 1
    return at


@inlined
def _four(text: Bytes, at: int) -> int:
    return eight_bytes(text, at) & 0xFFFFFFFF


@inlined
def _string(text: Bytes, at: int) -> tuple[int, int]:
    """Where a plain string ends, or -1, and which known word it is, or -1."""
    if byte(text, at) != _QUOTE:
        return -1, -1
    state = 1
    while True:
        at += 1
        letter = byte(text, at)
        if letter == _QUOTE:
            return at + 1, int64(_ENDINGS[state])
        if letter < 32 or letter > 126 or letter == _BACKSLASH:
            return -1, -1
        state = int64(_STEPS[unsigned(state), unsigned(letter)])


@inlined
def _string_end(text: Bytes, at: int) -> int:
    """As `_string`, for one that begins with its quote and need not be a known word."""
    at += 1
    while _SPACE <= byte(text, at) <= 126 and byte(text, at) != _QUOTE and byte(text, at) != _BACKSLASH:
        at += 1
    return at + 1 if byte(text, at) == _QUOTE else -1


@inlined
def _integer(text: Bytes, at: int, most_digits: int) -> tuple[int, int]:
    first, value = at, 0
    while _ZERO <= byte(text, at) <= _NINE:
        value = value * 10 + byte(text, at) - _ZERO
        at += 1
    if at == first or at - first > most_digits or (at - first > 1 and byte(text, first) == _ZERO):
        return -1, 0
    return at, value


@inlined
def _short_digits(text: Bytes, at: int) -> tuple[int, int]:
    """How many digits there are, up to 8, and their value as if zeros filled them up to 8. No branch is taken."""
    digits = eight_bytes(text, at) ^ _ZERO * _EACH_BYTE
    # A byte above 9 has a bit in its upper half, or gets one when 6 is added to its lower half.
    lower = digits & 0x0F * _EACH_BYTE
    others = (digits ^ lower) | ((lower + 6 * _EACH_BYTE) & 0x10 * _EACH_BYTE)
    count = trailing_zeros(others) >> 3
    lower &= (1 << 4 * count << 4 * count) - 1
    # Neighbours are joined: into pairs, fours, and then all eight.
    lower = (lower * 10 + (lower >> 8)) & 0x00FF00FF00FF00FF
    lower = (lower * 100 + (lower >> 16)) & 0x0000FFFF0000FFFF
    return count, (lower * 10_000 + (lower >> 32)) & 0xFFFFFFFF


@inlined
def _decimals(text: Bytes, at: int, places: int) -> tuple[int, int]:
    """The digits after a point, scaled to `places` and rounded half up."""
    if places == _USUAL_PLACES:
        count, eight_places = _short_digits(text, at)
        if 0 < count < 8:
            return at + count, (eight_places + 50) // 100
    count = value = 0
    while _ZERO <= byte(text, at + count) <= _NINE:
        if count < places:
            value += (byte(text, at + count) - _ZERO) * _TENS[places - 1 - count]
        elif count == places and byte(text, at + count) >= _FIVE:
            value += 1
        count += 1
    return (at + count if 0 < count <= _MOST_DECIMALS else -1), value


@inlined
def _number(text: Bytes, at: int, places: int) -> tuple[int, int]:
    """A decimal, bare or quoted, scaled to `places` and rounded half away from zero."""
    quoted = byte(text, at) == _QUOTE
    at += quoted
    negative = byte(text, at) == _MINUS
    at, value = _integer(text, at + negative, 18 - places)
    if at < 0:
        return -1, 0
    value *= _TENS[places]
    if byte(text, at) == _POINT:
        at, fraction = _decimals(text, at + 1, places)
        value += fraction
    if at < 0 or (quoted and byte(text, at) != _QUOTE):
        return -1, 0
    return at + quoted, value * (1 - 2 * negative)


@inlined
def _series(text: Bytes, at: int, field: int, places: int, series: Ints) -> tuple[int, int]:
    """One number or a list, into the field's row of `series`. Also gives how many values it has."""
    listed = byte(text, at) == _OPEN_LIST
    count = 0
    while count < _LONGEST_LIST:
        at = _skip_space(text, at + listed)
        if listed and _four(text, at) == _NULL:
            at, value = at + 4, MISSING
        else:
            at, value = _number(text, at, places)
            if at < 0:
                break
        series[field, count] = value
        count += 1
        if not listed:
            return at, 1
        at = _skip_space(text, at)
        if byte(text, at) == _CLOSE_LIST:
            return at + 1, count
        if byte(text, at) != _COMMA:
            break
    return -1, 0


@inlined
def _two_digits(text: Bytes, at: int, most: int) -> int:
    tens, units = byte(text, at) - _ZERO, byte(text, at + 1) - _ZERO
    return tens * 10 + units if 0 <= tens <= 9 and 0 <= units <= 9 and tens * 10 + units <= most else -(10**6)


@inlined
def _instant(text: Bytes, at: int) -> tuple[int, int]:
    """A quoted RFC 3339 time, in microseconds."""
    if byte(text, at) != _QUOTE or byte(text, at + 5) != _MINUS or byte(text, at + 8) != _MINUS:
        return -1, 0
    if byte(text, at + 11) != _T or byte(text, at + 14) != _COLON or byte(text, at + 17) != _COLON:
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
    if byte(text, at) == _POINT:
        digits = 0
        while digits < 6 and _ZERO <= byte(text, at + 1 + digits) <= _NINE:
            fraction += (byte(text, at + 1 + digits) - _ZERO) * _TENS[5 - digits]
            digits += 1
        if digits == 0:
            return -1, 0
        at += 1 + digits
    sign = byte(text, at)
    if sign != _Z:
        offset = _two_digits(text, at + 1, 23) * 3600 + _two_digits(text, at + 4, 59) * 60
        if (sign != _PLUS and sign != _MINUS) or offset < 0 or byte(text, at + 3) != _COLON:
            return -1, 0
        second += offset if sign == _MINUS else -offset
        at += 5
    if byte(text, at + 1) != _QUOTE or not _FIRST_HOUR * 3600 <= second < _END_HOUR * 3600:
        return -1, 0
    return at + 2, second * 10**6 + fraction


@inlined
def _boolean(text: Bytes, at: int) -> tuple[int, bool]:
    if _four(text, at) == _TRUE:
        return at + 4, True
    return (at + 5 if _four(text, at) == _FALS and byte(text, at + 4) == _E else -1), False


@inlined
def _skip_scalar(text: Bytes, at: int) -> int:
    if byte(text, at) == _QUOTE:
        return _string_end(text, at)
    if _four(text, at) == _NULL:
        return at + 4
    end = _boolean(text, at)[0]
    return end if end >= 0 else _number(text, at, 0)[0]


@inlined
def _is_new_name(text: Bytes, first: int, end: int, names: Ints, count: int) -> bool:
    """Remembers an unknown field's name by its hash. The model judges a record in which two hashes meet."""
    name = 0
    for at in range(first, end):
        name = name * 131 + byte(text, at)
    for other in range(count):
        if names[other] == name:
            return False
    if count == _MOST_UNKNOWN_FIELDS:
        return False
    names[count] = name
    return True


@inlined
def _recall(text: Bytes, at: int, memos: Ints, memo: int) -> tuple[int, int]:
    """If the memo's string stands here: where it ends, and its meaning."""
    differences = 0
    for word in range(_MEMO_WORDS):
        differences |= (eight_bytes(text, at + 8 * word) ^ memos[memo, 2 + 2 * word]) & memos[memo, 3 + 2 * word]
    if differences or not memos[memo, 0]:
        return -1, 0
    return at + memos[memo, 0], memos[memo, 1]


@inlined
def _remember(text: Bytes, first: int, end: int, memos: Ints, memo: int, meaning: int) -> None:
    if first < end <= first + 8 * _MEMO_WORDS:
        memos[memo, 0], memos[memo, 1] = end - first, meaning
        for word in range(_MEMO_WORDS):
            size = min(max(end - first - 8 * word, 0), 8)
            memos[memo, 2 + 2 * word] = eight_bytes(text, first + 8 * word)
            memos[memo, 3 + 2 * word] = (1 << 4 * size << 4 * size) - 1


@inlined
def _type_or_time(text: Bytes, at: int, field: int, memos: Ints) -> tuple[int, int]:
    end, meaning = _recall(text, at, memos, _FIRST_VALUE_MEMO + field)
    if end < 0:
        end, meaning = _string(text, at) if field == _TYPE else _instant(text, at)
        _remember(text, at, end, memos, _FIRST_VALUE_MEMO + field, meaning)
    return end, meaning


@inlined
def _fields(text: Bytes, at: int, end: int, places: int, scratch: Ints, series: Ints, memos: Ints) -> int:
    """Reads one object. Gives the set of its known fields, or 0.

    `found` gets each field's value, or its length if it is an id or a series. `id_starts` gets where each id begins.
    """
    found, id_starts, unknown_names = scratch[0], scratch[1], scratch[2]
    seen = unknown = 0
    previous = _FIRST_NAME
    at = _skip_space(text, at)
    if byte(text, at) != _OPEN_OBJECT:
        return 0
    while True:
        first = _skip_space(text, at + 1)
        name_end, field = _recall(text, first, memos, previous)
        if name_end < 0:
            name_end, field = _string(text, first)
            if name_end < 0:
                return 0
            _remember(text, first, name_end, memos, previous, field)
        at = _skip_space(text, name_end)
        if byte(text, at) != _COLON:
            return 0
        at = _skip_space(text, at + 1)
        if field < 0 or field >= _FIELD_COUNT:
            if not _is_new_name(text, first, name_end, unknown_names, unknown):
                return 0
            unknown += 1
            at = _skip_scalar(text, at)
        elif seen >> field & 1:
            return 0
        else:
            seen |= 1 << field
            previous = field
            if field < _FIRST_ID:
                at, found[field] = _series(text, at, field, _FACTOR_PLACES if field == _FACTOR else places, series)
            elif field < _TYPE:
                quoted = byte(text, at) == _QUOTE
                id_starts[field] = at + quoted
                at = _string_end(text, at) if quoted else _integer(text, at, 18)[0]
                found[field] = at - quoted - id_starts[field]
            elif field <= _SUBMITTED_AT:
                at, found[field] = _type_or_time(text, at, field, memos)
            elif field == _REVISION:
                at, found[field] = _integer(text, at, 18)
            else:
                at, flag = _boolean(text, at)
                if flag and field == _WITHDRAWN:
                    return 0
                found[field] = flag
        if at < 0:
            return 0
        at = _skip_space(text, at)
        if byte(text, at) != _COMMA:
            break
    if byte(text, at) != _CLOSE_OBJECT:
        return 0
    for rest in range(at + 1, end):
        if byte(text, rest) != _SPACE and byte(text, rest) != _RETURN and byte(text, rest) != LINE_FEED:
            return 0
    return seen


@inlined
def _event(text: Bytes, at: int, end: int, scratch: Ints, series: Ints, memos: Ints) -> tuple[int, int]:
    """The record's feed, or NOT_VOUCHED, and its fields. The type may come last, so rates are read a second time."""
    places = _USUAL_PLACES
    while True:
        seen = _fields(text, at, end, places, scratch, series, memos)
        feed = scratch[0, _TYPE] - _FIELD_COUNT
        if not seen >> _TYPE & 1 or feed < 0 or not _SCANNED_FEEDS >> feed & 1:
            return NOT_VOUCHED, 0
        if _BY_FEED[feed, _PLACES] == places or _BY_FEED[feed, _VALUE_FIELD] == _FACTOR:
            return feed, seen
        places = _BY_FEED[feed, _PLACES]


@inlined
def _copy_values(feed: int, seen: int, found: Ints, series: Ints, values: Ints, used: int) -> bool:
    """Period after period, if they are in range and each component has its values where it should."""
    main, width, below = _BY_FEED[feed, _VALUE_FIELD], _BY_FEED[feed, _WIDTH], _BY_FEED[feed, _BELOW]
    for field in range(main, main + width):
        given, needed = seen >> field & 1, _BY_FEED[feed, _NEEDED] >> field & 1
        if given and found[field] != found[main]:
            return False
        for period in range(found[main]):
            value = series[field, period] if given else MISSING
            has_main = series[main, period] != MISSING
            if value == MISSING:
                if needed and has_main:
                    return False
            elif abs(value) >= below or not has_main:
                return False
            values[used + period * width + field - main] = value
    return True


@inlined
def _copy_id(text: Bytes, first: int, length: int, ids: Bytes, id_end: int) -> int:
    for index in range(length):
        ids[unsigned(id_end + index)] = byte(text, first + index)
    return id_end + length


@inlined
def _is_service(text: Bytes, first: int, length: int) -> bool:
    for at in range(first, first + length):
        letter = byte(text, at)
        if not (_SMALL_A <= letter <= _SMALL_Z or (at > first and (_ZERO <= letter <= _NINE or letter == _UNDERSCORE))):
            return False
    return length <= _SERVICE_LENGTH and eight_bytes(text, first) & (2**48 - 1) != _RECON


@inlined
def _frame_length(text: Bytes, first: int, end: int) -> int:
    length = _SHORT_FRAME if byte(text, first) == 0 else 0
    if byte(text, first) == 1:
        length = _LONG_FRAME
    return length if first + length < end else 0


@kernel
def _scan(
    text: Bytes,
    starts: Ints,
    ends: Ints,
    feeds: Ints,
    takes_frames: bool,
    columns: Ints,
    ids: Bytes,
    values: Ints,
    scratch: Ints,
    series: Ints,
    memos: Ints,
) -> int:
    found, id_starts = scratch[0], scratch[1]
    used = id_end = 0
    for record in range(len(starts)):
        columns[FEED, record], columns[ID_END, record] = NOT_VOUCHED, id_end
        first, end = starts[record], ends[record]
        frame = _frame_length(text, first, end) if takes_frames else 0
        feed, seen = _event(text, first + frame, end, scratch, series, memos)
        if feed == NOT_VOUCHED or not feeds[record] >> feed & 1 or end - first > _BY_FEED[feed, _MOST_BYTES]:
            continue
        read, subject = seen & _BY_FEED[feed, _READ], _BY_FEED[feed, _ID_FIELD]
        if read & _BY_FEED[feed, _NEEDED] != _BY_FEED[feed, _NEEDED] or not 1 <= found[subject] <= _ID_LENGTH:
            continue
        # A check reading's id ends in its source, if it has one, and a rate's in its area.
        second_id, separator = (_AREA, _COLON) if feed == _BILLING_RATE else (_SOURCE, _SEPARATOR)
        if read >> second_id & 1 and not 1 <= found[second_id] <= _ID_LENGTH:
            continue
        is_new = frame > 0
        if feed == _BILLING_RATE:
            if read >> _DAY & 1 or not _is_service(text, id_starts[subject], found[subject]):
                continue
            word = _string(text, id_starts[subject] - 1)[1]
            if 0 <= word < _FIRST_SERVICE:
                continue
            is_new |= word < 0
        per_hour, count = _BY_FEED[feed, _PER_HOUR], found[_BY_FEED[feed, _VALUE_FIELD]]
        period, past_its_start = divmod(found[_START] * per_hour, _MICROSECONDS_AN_HOUR)
        if past_its_start or count > _HOURS_IN_A_LIST * per_hour or period + count > _END_HOUR * per_hour:
            continue
        if not _copy_values(feed, seen, found, series, values, used):
            continue
        used += count * _BY_FEED[feed, _WIDTH]
        id_end = _copy_id(text, id_starts[subject], found[subject], ids, id_end)
        if read >> second_id & 1:
            ids[id_end] = separator
            id_end = _copy_id(text, id_starts[second_id], found[second_id], ids, id_end + 1)
        columns[FEED, record], columns[ID_END, record] = feed, id_end
        columns[PERIOD, record], columns[COUNT, record] = period, count
        columns[REVISION, record] = found[_REVISION] if seen >> _REVISION & 1 else 1
        columns[SUBMITTED, record] = found[_SUBMITTED_AT] if read >> _SUBMITTED_AT & 1 else NO_TIME
        is_disputed = read >> _AGREED & 1 and not found[_AGREED]
        columns[FLAGS, record] = (NOT_AGREED if is_disputed else 0) | (SINCE_VERSION_2 if is_new else 0)
    return used


class Scanned(NamedTuple):
    # A column for each record. Its rows are FEED and the names beside it.
    columns: Ints
    # Those of the vouched records, end to end. They last until the thread's next scan.
    ids: Bytes
    values: Ints


_ID_ROOM, _VALUE_ROOM = Room(np.uint8), Room(np.int64)


def scan(records: RecordBuffer, feeds: Ints, *, takes_frames: bool) -> Scanned:
    """`feeds` has, for each record, a bit for each feed that its topic carries."""
    if len(records) and len(records.text) < records.ends[-1] + PADDING:
        raise ValueError("the buffer lacks its padding")
    # One compiled version serves all callers, and it is that for a buffer which cannot be written.
    text = records.text.view()
    text.flags.writeable = False
    columns = np.empty((7, len(records)), np.int64)
    # A value takes two bytes at least, and an LMP's total four integers.
    ids, values = _ID_ROOM.array(len(text)), _VALUE_ROOM.array(2 * len(text))
    scratch = np.zeros((3, _FIELD_COUNT), np.int64)
    series = np.empty((_FIRST_ID, _LONGEST_LIST), np.int64)
    memos = np.zeros((_FIRST_VALUE_MEMO + _FIELD_COUNT, 2 + 2 * _MEMO_WORDS), np.int64)
    used = _scan(text, records.starts, records.ends, feeds, takes_frames, columns, ids, values, scratch, series, memos)
    return Scanned(columns, ids, values[:used])
