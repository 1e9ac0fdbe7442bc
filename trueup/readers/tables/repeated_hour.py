"""The row order that tells the two hours of 01:00 in autumn apart, in a table that has Eastern times only."""

from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from models.blocks import Ints, Mask
from models.market_calendar import ONE_DAY, day_of, hour_text, hours_of, start_of
from trueup.printing.terminal import counted
from trueup.readers.cells.clock import EITHER_HOUR, MARKED_SECOND, NUMBERED_25, SURE
from trueup.readers.files.reading import Reading

if TYPE_CHECKING:
    from trueup.readers.tables.hourly_rows import HourlyRows


@lru_cache(maxsize=256)
def _first_of_the_two_hours(year: int) -> int:
    autumn = (date(year, 10, 1) + n * ONE_DAY for n in range(61))
    return next(hours_of(day).start + 1 for day in autumn if len(hours_of(day)) == 25)


def near_a_repeated_hour(periods: Ints, per_hour: int) -> Mask:
    """The rows in the two hours, and in the hour on either side."""
    first_hour, last_hour = int(periods.min()) // per_hour, int(periods.max()) // per_hour
    near = np.zeros(len(periods), bool)
    for year in range(start_of(first_hour).year, start_of(last_hour).year + 1):
        repeated = _first_of_the_two_hours(year)
        if first_hour <= repeated + 2 and repeated - 1 <= last_hour:
            near |= (periods >= (repeated - 1) * per_hour) & (periods < (repeated + 3) * per_hour)
    return near


def periods_by_row_order(reading: Reading, rows: "HourlyRows") -> Ints:
    """Each row's true period. An id's two rows for one time must lie between its rows an hour before and after."""
    an_hour, doubts = rows.feed.per_hour, rows.doubts
    rows_at: dict[tuple[str, int, bool], list[int]] = {}
    for row, key in enumerate(zip(rows.ids.to_pylist(), rows.periods.tolist(), (doubts != SURE).tolist(), strict=True)):
        rows_at.setdefault(key, []).append(row)
    periods = rows.periods.copy()
    days_explained: set[date] = set()
    for (name, period, doubtful), group in rows_at.items():
        if not doubtful:
            continue
        if (doubts[group] == MARKED_SECOND).any():
            periods[group] += (doubts[group] != EITHER_HOUR) * an_hour
            continue
        before = rows_at.get((name, period - an_hour, False), [])
        after = rows_at.get((name, period + 2 * an_hour, False), [])
        hour = period // an_hour
        for pair in _pairs(group, rows.revisions):
            in_order = _in_time_order(pair, before, after)
            if in_order is None or doubts[in_order[0]] == NUMBERED_25:
                raise reading.error(int(rows.lines[pair[0]]), _undecided(name, hour, len(pair), doubts[pair]))
            periods[in_order[1]] += an_hour
            if day_of(hour) not in days_explained:
                days_explained.add(day_of(hour))
                reading.notice(_how_it_was_read(reading, name, hour, rows.lines[in_order].tolist()))
    return periods


def _pairs(group: list[int], revisions: Ints) -> list[list[int]]:
    """A restated hour has a pair of rows for each revision."""
    if len(group) == 2:
        return [group]
    return [[row for row in group if revisions[row] == revision] for revision in np.unique(revisions[group])]


def _in_time_order(pair: list[int], before: list[int], after: list[int]) -> list[int] | None:
    if len(pair) != 2 or not (before or after):
        return None
    # Each neighbour tells which way time runs. A restated neighbour has several rows, of which the outermost is used.
    rising = all(row < pair[0] for row in before[:1]) and all(row > pair[1] for row in after[-1:])
    falling = all(row > pair[1] for row in before[-1:]) and all(row < pair[0] for row in after[:1])
    if rising == falling:
        return None
    return pair if rising else pair[::-1]


def _how_it_was_read(reading: Reading, name: str, hour: int, lines: list[int]) -> str:
    start = f"has Eastern times only: the hour that repeats on {day_of(hour)} is read by row order"
    if lines[0] == lines[1]:
        return f"{start}, and in {reading.unit} {lines[0]} from left to right"
    taken = (
        f"{start}. For {name}, {reading.unit} {lines[0]} is taken as in the first ({hour_text(hour)}) and "
        f"{reading.unit} {lines[1]} as in the second ({hour_text(hour + 1)})"
    )
    if lines[0] < lines[1]:
        return taken
    return f"{taken}. Sorting newest first may have left the two unswapped: if so, swap them, or keep a UTC column"


def _undecided(name: str, hour: int, count: int, doubts: Ints) -> str:
    if (doubts == NUMBERED_25).any():
        why = "hour 25 may be that hour or the day's last"
    elif count == 2:
        why = f"the rows of {name} are not in time order"
    else:
        why = f"{name} has {counted(count, 'row')} for it, not 2"
    return (
        f"01:00 Eastern comes twice on {day_of(hour)} ({hour_text(hour)} and {hour_text(hour + 1)}), and {why}. "
        "Keep the datetime_beginning_utc column, give the times offsets, or label the second hour ending 2 as 2*"
    )
