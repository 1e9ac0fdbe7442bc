"""Whether a table's rows are hours or five-minute intervals. The columns may be the same, so the times have to say."""

from datetime import UTC, timedelta

from models.market_calendar import EASTERN
from trueup.readers.cells.clock import TIME_COLUMNS
from trueup.readers.cells.dates import read_written
from trueup.readers.tables.table import Table

# A download of all nodes begins with thousands of rows for one time. Once this many rows and this many different times
# are all on the hour, the table is read as hourly, and a later time between hours refuses it.
_ENOUGH_ROWS = 100_000
_ENOUGH_TIMES = 4
_FIVE_MINUTES = timedelta(minutes=5)


def has_five_minute_times(table: Table, order: str) -> bool:
    """Whether a row begins or ends on a five-minute mark between two hours."""
    seen: dict[str, set[str]] = {name: set() for name in TIME_COLUMNS if name in table.header}
    rows = 0
    try:
        for batch in table.cells(seen) if seen else ():
            cells = batch()
            rows += len(cells)
            for name, texts in seen.items():
                new = set(cells.encoded(name)[0]) - texts
                if between := [text for text in new if _is_between_hours(text, order)]:
                    if len(between) < len(new) / 2:
                        table.reading.notice(f"is read as five-minute values, as it has the time {min(between)}")
                    return True
                texts |= new
            if rows >= _ENOUGH_ROWS and max(map(len, seen.values())) >= _ENOUGH_TIMES:
                break
        return False
    finally:
        table.reading.start_again()


def _is_between_hours(text: str, order: str) -> bool:
    if text.endswith((":00:00 AM", ":00:00 PM", ":00:00Z", ":00:00-04:00", ":00:00-05:00")):
        return False
    try:
        time = read_written(text.strip(), order).on_clock(EASTERN).astimezone(UTC)
    except (ValueError, OverflowError):
        return False
    past_the_hour = time - time.replace(minute=0, second=0, microsecond=0)
    return bool(past_the_hour) and not past_the_hour % _FIVE_MINUTES
