"""The columns that name a row's hour or five-minute interval: its beginning or end, in UTC or Eastern time."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from models import limits
from models.blocks import Ints
from models.market_calendar import EASTERN, INTERVALS_PER_HOUR, hours_of, interval_of, interval_text
from trueup.readers.cells.cell_values import read_flag
from trueup.readers.cells.dates import Written, read_written, split_date
from trueup.readers.tables.headers import Header
from trueup.readers.tables.table import Cells, set_aside

# Eastern time has one hour twice in autumn. Such a row is given the first of the two, and one of these doubts.
SURE, EITHER_HOUR, NUMBERED_25, MARKED_SECOND = range(4)
_UNREADABLE = -1
HOUR_LABEL = re.compile(
    r"(?P<prefix>he|hb|hr|h|hour ending|hour beginning|hour)?[ _]?(?P<hour>[0-9]{1,2})(\.0|:?00(:00)?)?"
    r" ?(?P<again>\*|x|\(2\)|r)?"
)
_ONE_HOUR = timedelta(hours=1)
_OUTSIDE_THE_YEARS = f"is outside the years {limits.FIRST_DAY.year} to {limits.LAST_DAY.year}"

# A time's column, its zone where the text names none, and whether it is the period's end. The surest come first.
_TIMES: dict[str, tuple[tzinfo | None, bool]] = {
    "datetime_beginning_utc": (UTC, False),
    "datetime_ending_utc": (UTC, True),
    "start": (None, False),
    "interval_start": (EASTERN, False),
    "interval_end": (EASTERN, True),
    "datetime_beginning_ept": (EASTERN, False),
    "datetime_ending_ept": (EASTERN, True),
}
TIME_COLUMNS = tuple(_TIMES)
_LABELS = ("hour_ending", "hour_beginning")
HOUR_COLUMNS = (*_TIMES, *_LABELS)
DATE_COLUMNS = (*HOUR_COLUMNS, "day")


class TimedCells(NamedTuple):
    cells: Cells
    # Each row's hour or, on a five-minute clock, its interval.
    periods: Ints
    doubts: Ints


class _Column(NamedTuple):
    name: str
    # With a day's column before it, for a label.
    names: tuple[str, ...]
    # From a cell's text to its period and its doubt.
    read: Callable[[str], tuple[int, int]]


def names_its_hours(header: Header) -> bool:
    return any(name in header for name in HOUR_COLUMNS)


class Clock:
    """The surest column gives the periods. A second column of times, if there is one, has to agree with it.

    `if_five_minutes` is the advice for a time that is on a five-minute mark where an hour is needed. `repeat_flag` is
    a column that is true in the second of autumn's two hours.
    """

    def __init__(
        self, header: Header, order: str, per_hour: int = 1, *, if_five_minutes: str = "", repeat_flag: str = ""
    ) -> None:
        self._order, self._per_hour = order, per_hour
        periods = _Periods(order, per_hour, if_five_minutes)
        self._repeat_flag = repeat_flag if repeat_flag in header else ""
        columns = [_Column(name, (name,), partial(periods.of_time, name)) for name in _TIMES if name in header]
        for name in _LABELS:
            if name in header and not columns:
                names = ("day", name) if "day" in header else (name,)
                read = partial(periods.of_label, name == "hour_ending", len(names) == 1)
                columns.append(_Column(name, names, lru_cache(50_000)(read)))
        self._columns = columns[:2]
        self.names = [name for column in self._columns for name in column.names]
        if self._repeat_flag:
            self.names.append(self._repeat_flag)

    def timed(self, cells: Cells, amounts: Iterable[str]) -> TimedCells:
        """The rows that have a time. Any other must be blank, a total or the like."""
        periods, doubts = self._read(cells, self._columns[0])
        unreadable = doubts == _UNREADABLE
        if unreadable.any():
            self._refuse_unless_set_aside(cells.where(unreadable), amounts)
            cells, periods, doubts = cells.where(~unreadable), periods[~unreadable], doubts[~unreadable]
        timed = TimedCells(cells, periods, doubts)
        for second in self._columns[1:]:
            self._check_agreement(timed, second)
        return self._by_repeat_flag(timed) if self._repeat_flag else timed

    def _refuse_unless_set_aside(self, cells: Cells, amounts: Iterable[str]) -> None:
        main = self._columns[0]
        for index, (line, row) in enumerate(cells.rows()):
            if not set_aside(cells.table, line, row, amounts):
                try:
                    main.read(" ".join(row[name] for name in main.names).strip())
                except ValueError as error:
                    raise cells.error(index, main.name, error) from None

    def _check_agreement(self, timed: TimedCells, second: _Column) -> None:
        others, other_doubts = self._read(timed.cells, second)
        ahead = timed.periods - others
        if not ahead.any():
            return
        # A doubtful time was given the first of its two hours, and may mean the second.
        agree = (ahead == 0) | (other_doubts == _UNREADABLE)
        agree |= (ahead == self._per_hour) & (other_doubts > 0)
        agree |= (ahead == -self._per_hour) & (timed.doubts > 0)
        if not agree.all():
            index, main = int(agree.argmin()), self._columns[0].name
            row, period = timed.cells.row(index), "hour" if self._per_hour == 1 else "five minutes"
            start = interval_text(int(timed.periods[index]) * INTERVALS_PER_HOUR // self._per_hour)
            cause = f"{row[second.name]} does not go with {main} {row[main]}, which is the {period} from {start}"
            raise timed.cells.error(index, second.name, cause)

    def _by_repeat_flag(self, timed: TimedCells) -> TimedCells:
        is_second = timed.cells.integers(self._repeat_flag, partial(read_flag, default=False))
        impossible = (is_second == 1) & (timed.doubts == SURE)
        if impossible.any():
            cause = "marks a repeated hour, but only the hour ending 2 of the autumn change repeats"
            raise timed.cells.error(int(impossible.argmax()), self._repeat_flag, cause)
        is_second |= timed.doubts > EITHER_HOUR
        return TimedCells(timed.cells, timed.periods + is_second * self._per_hour, np.zeros_like(timed.doubts))

    def _read(self, cells: Cells, column: _Column) -> tuple[Ints, Ints]:
        if len(column.names) == 1:
            texts, indexes = cells.encoded(column.name)
        else:
            parts = (pc.utf8_trim_whitespace(cells[name]) for name in column.names)
            joined = pc.binary_join_element_wise(*parts, " ").dictionary_encode()
            texts, indexes = joined.dictionary.to_pylist(), joined.indices.to_numpy()
        if column.name in _TIMES:
            meanings = [_period_of_time(self._order, self._per_hour, column.name, text) for text in texts]
        else:
            meanings = [_or_unreadable(column.read, text) for text in texts]
        periods, doubts = np.array(meanings, np.int64).reshape(-1, 2).T
        return periods.take(indexes), doubts.take(indexes)


@dataclass(frozen=True)
class _Periods:
    """From a cell's text to its period and its doubt."""

    order: str
    per_hour: int
    if_five_minutes: str

    def of_time(self, name: str, text: str) -> tuple[int, int]:
        zone, ending = _TIMES[name]
        written = read_written(text, self.order)
        if not (zone := written.zone or zone):
            raise ValueError(
                f"{text} has no offset: add Z or one such as -05:00, or say which clock the column is on with "
                "--column start=start_ept or --column start=start_utc"
            )
        return self._period(text, written.on_clock(zone), ending)

    def _period(self, text: str, time: datetime, ending: bool = False) -> tuple[int, int]:
        if not limits.FIRST_DAY.year <= time.year <= limits.LAST_DAY.year + 1:
            raise ValueError(f"{text} {_OUTSIDE_THE_YEARS}")
        first, second = (time.replace(fold=fold).astimezone(UTC) for fold in (0, 1))
        if first.minute or first.second or first.microsecond:
            self._check_mark(text, first - first.replace(minute=0, second=0, microsecond=0))
        # The last period before the clock jumps may be written as ending at 02:00.
        if second < first and (not ending or first.minute):
            raise ValueError(f"{text} is the hour that Eastern time skips in spring")
        period = interval_of(first) * self.per_hour // INTERVALS_PER_HOUR - ending
        if not hours_of(limits.FIRST_DAY).start <= period // self.per_hour < hours_of(limits.LAST_DAY).stop:
            raise ValueError(f"{text} {_OUTSIDE_THE_YEARS}")
        return period, EITHER_HOUR if second > first else SURE

    def _check_mark(self, text: str, past_the_hour: timedelta) -> None:
        length = _ONE_HOUR / self.per_hour
        if not (past_the_mark := past_the_hour % length):
            return
        mark = "the hour" if self.per_hour == 1 else "a five-minute mark"
        seconds = min(past_the_mark, length - past_the_mark).total_seconds()
        if seconds < 60:
            raise ValueError(f"{text} is not on {mark}: it is {seconds:g} second{'' if seconds == 1 else 's'} off")
        on_five_minutes = not past_the_hour % timedelta(minutes=5)
        advice = f". {self.if_five_minutes}" if on_five_minutes and self.if_five_minutes else ""
        raise ValueError(f"{text} is not on {mark}{advice}")

    def of_label(self, ending: bool, holds_its_date: bool, text: str) -> tuple[int, int]:
        if self.per_hour != 1:
            raise ValueError("names an hour, but five-minute values need a column of times, such as start")
        day, rest = split_date(text, self.order)
        # A day's cell may itself end in a midnight.
        rest = re.sub(r"^(0?0:00(:00)?|12:00(:00)? am) (?=.)", "", rest)
        if label := HOUR_LABEL.fullmatch(rest):
            number, again = int(label["hour"]), bool(label["again"])
        else:
            written = read_written(text, self.order)
            if written.zone:
                return self._period(text, written.on_clock(EASTERN), ending)
            if not (rest or holds_its_date):
                raise ValueError("is empty")
            number, past_the_hour = divmod(written.time or timedelta(), _ONE_HOUR)
            again = False
            self._check_mark(text, past_the_hour)
        if ending and (number == 25 or again):
            hour, doubt = self._period(text, Written(day, _ONE_HOUR, None).on_clock(EASTERN))
            if doubt == SURE or number not in (2, 25):
                raise ValueError(
                    f"{text} names a repeated hour, but only the hour ending 2 of the autumn change repeats"
                )
            return hour, NUMBERED_25 if number == 25 else MARKED_SECOND
        # A time that holds its own date may end an hour at 00:00.
        lowest = 1 if ending and not holds_its_date else 0
        if again or not lowest <= number <= (24 if ending else 23):
            raise ValueError(f"{text}: hours {'end at 1 to 24' if ending else 'begin at 0 to 23'}")
        return self._period(text, Written(day, (number - ending) * _ONE_HOUR, None).on_clock(EASTERN))


@lru_cache(maxsize=50_000)
def _period_of_time(order: str, per_hour: int, name: str, text: str) -> tuple[int, int]:
    """The files of one month name the same times, and so do a file's chunks."""
    return _or_unreadable(partial(_Periods(order, per_hour, "").of_time, name), text)


def _or_unreadable(read: Callable[[str], tuple[int, int]], text: str) -> tuple[int, int]:
    try:
        return read(text.strip())
    except ValueError:
        return 0, _UNREADABLE
