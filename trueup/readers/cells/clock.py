"""The columns that name a row's hour: beginning or ending, in UTC or Eastern, as a time or as a label."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from models import limits
from models.blocks import Ints
from models.market_calendar import EASTERN, hour_of, hour_text, hours_of
from trueup.readers.cells.dates import Written, read_written, split_date
from trueup.readers.tables.headers import Header
from trueup.readers.tables.table import Cells, set_aside

# Eastern time has one hour twice in autumn. Such a row is given the first of the two, and one of these doubts.
SURE, EITHER_HOUR, NUMBERED_25, MARKED_SECOND = range(4)
_UNREADABLE = -1
_LABEL = re.compile(r"(he|hb|h|hour ending|hour)? ?(?P<hour>[0-9]{1,2})(\.0|:?00(:00)?)? ?(?P<again>\*|x|\(2\)|r)?")
_ONE_HOUR = timedelta(hours=1)

# A time's column, its zone where the text names none, and whether it is the hour's end. The surest come first.
_TIMES: dict[str, tuple[tzinfo | None, bool]] = {
    "datetime_beginning_utc": (UTC, False),
    "datetime_ending_utc": (UTC, True),
    "start": (None, False),
    "interval_start": (EASTERN, False),
    "interval_end": (EASTERN, True),
    "datetime_beginning_ept": (EASTERN, False),
    "datetime_ending_ept": (EASTERN, True),
}
_LABELS = ("hour_ending", "hour_beginning")
HOUR_COLUMNS = (*_TIMES, *_LABELS)
DATE_COLUMNS = (*HOUR_COLUMNS, "day")


class Hours(NamedTuple):
    cells: Cells
    hours: Ints
    doubts: Ints


class _Column(NamedTuple):
    name: str
    # With a day's column before it, for a label.
    names: tuple[str, ...]
    read: Callable[[str], tuple[int, int]]


def names_its_hours(header: Header) -> bool:
    return any(name in header for name in HOUR_COLUMNS)


class Clock:
    """The surest column gives the hours. A second column of times, if there is one, has to agree with it."""

    def __init__(self, header: Header, order: str, between_hours: str = "") -> None:
        self._order, self._between_hours = order, between_hours
        columns = [_Column(name, (name,), partial(self._time, name)) for name in _TIMES if name in header]
        for name in _LABELS:
            if name in header and not columns:
                names = ("day", name) if "day" in header else (name,)
                columns.append(_Column(name, names, partial(self._label, name == "hour_ending", len(names) == 1)))
        self._columns = [column._replace(read=lru_cache(50_000)(column.read)) for column in columns[:2]]
        self.names = [name for column in self._columns for name in column.names]

    def hours(self, cells: Cells, amounts: Iterable[str]) -> Hours:
        """The rows that have an hour. Any other must be blank, a total or the like."""
        main = self._columns[0]
        hours, doubts = self._read(cells, main)
        unreadable = doubts == _UNREADABLE
        if unreadable.any():
            odd = cells.where(unreadable)
            for place, (line, row) in enumerate(odd.rows()):
                if not set_aside(cells.table, line, row, amounts):
                    try:
                        main.read(" ".join(row[name] for name in main.names).strip())
                    except ValueError as error:
                        raise odd.error(place, main.name, error) from None
            cells, hours, doubts = cells.where(~unreadable), hours[~unreadable], doubts[~unreadable]
        for second in self._columns[1:]:
            others, other_doubts = self._read(cells, second)
            ahead = hours - others
            wrong = (other_doubts != _UNREADABLE) & ((ahead > (other_doubts > 0)) | (-ahead > (doubts > 0)))
            if wrong.any():
                place = int(wrong.argmax())
                row = cells.row(place)
                raise cells.error(
                    place,
                    second.name,
                    f"{row[second.name]} does not go with {main.name} {row[main.name]}, which is the hour from "
                    f"{hour_text(int(hours[place]))}{self._between_hours if second.name == 'interval_end' else ''}",
                )
        return Hours(cells, hours, doubts)

    def _read(self, cells: Cells, column: _Column) -> tuple[Ints, Ints]:
        texts = cells[column.name]
        if len(column.names) > 1:
            texts = pc.binary_join_element_wise(*(pc.utf8_trim_whitespace(cells[name]) for name in column.names), " ")
        encoded, meanings = texts.dictionary_encode(), []
        for text in encoded.dictionary.to_pylist():
            try:
                meanings.append(column.read(text.strip()))
            except ValueError:
                meanings.append((0, _UNREADABLE))
        places = encoded.indices.to_numpy()
        hours, doubts = np.array(meanings, np.int64).reshape(-1, 2).T
        return hours.take(places), doubts.take(places)

    def _time(self, name: str, text: str) -> tuple[int, int]:
        zone, ending = _TIMES[name]
        written = read_written(text, self._order)
        if not (zone := written.zone or zone):
            raise ValueError(
                f"{text} has no offset: add Z or one such as -05:00, or say which clock the column is on with "
                "--column start=start_ept or --column start=start_utc"
            )
        return self._hour(text, written.on_clock(zone), ending)

    def _hour(self, text: str, time: datetime, ending: bool = False) -> tuple[int, int]:
        if not limits.FIRST_DAY.year <= time.year <= limits.LAST_DAY.year + 1:
            raise ValueError(f"{text} is outside the years {limits.FIRST_DAY.year} to {limits.LAST_DAY.year}")
        first, second = (time.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
        if first.minute or first.second or first.microsecond:
            raise ValueError(f"{text} is not on the hour{self._between_hours}")
        if second < first and not ending:
            raise ValueError(f"{text} is the hour that Eastern time skips in spring")
        hour = hour_of(first) - ending
        if not hours_of(limits.FIRST_DAY).start <= hour < hours_of(limits.LAST_DAY).stop:
            raise ValueError(f"{text} is outside the years {limits.FIRST_DAY.year} to {limits.LAST_DAY.year}")
        return hour, EITHER_HOUR if second > first else SURE

    def _label(self, ending: bool, with_date: bool, text: str) -> tuple[int, int]:
        day, rest = split_date(text, self._order)
        # A day's cell may itself end in a midnight.
        rest = re.sub(r"^(0?0:00(:00)?|12:00(:00)? am) (?=.)", "", rest)
        if label := _LABEL.fullmatch(rest):
            number, again = int(label["hour"]), bool(label["again"])
        else:
            written = read_written(text, self._order)
            if written.zone:
                return self._hour(text, written.on_clock(EASTERN), ending)
            number, part = divmod(written.time or timedelta(), _ONE_HOUR)
            again = False
            if part or not (rest or with_date):
                raise ValueError(f"{text} is not on the hour{self._between_hours}" if part else "is empty")
        if ending and (number == 25 or again):
            hour, doubt = self._hour(text, Written(day, _ONE_HOUR, None).on_clock(EASTERN))
            if doubt == SURE or number not in (2, 25):
                raise ValueError(
                    f"{text} names a repeated hour, but only the hour ending 2 of the autumn change repeats"
                )
            return hour, NUMBERED_25 if number == 25 else MARKED_SECOND
        if again or not (ending and not with_date) <= number <= 23 + ending:
            raise ValueError(f"{text}: hours {'end at 1 to 24' if ending else 'begin at 0 to 23'}")
        return self._hour(text, Written(day, (number - ending) * _ONE_HOUR, None).on_clock(EASTERN))
