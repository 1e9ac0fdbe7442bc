"""Which decimal mark and which order of dates a table uses. It is read until a cell settles each question."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import pyarrow.compute as pc

from models.market_calendar import ONE_DAY
from trueup.readers.cells.dates import EITHER_ORDER, split_date, tidied
from trueup.readers.tables.table import Cells, Table

_AROUND = r"^[^0-9A-Za-z.,]*(?:{})[^0-9A-Za-z.,]*$"
# 1,234 and 1.234 can each be a thousand or a little over one.
_EITHER_MARK = _AROUND.format(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_PROVES = {
    mark: _AROUND.format(
        rf"[0-9]*[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?"
        rf"|[0-9]{{1,3}}(?:[{other}' \x{{a0}}\x{{202f}}\x{{2019}}][0-9]{{3}})+[{mark}][0-9]+"
        rf"|[0-9]{{1,3}}(?:[{other}][0-9]{{3}}){{2,}}"
    )
    for mark, other in (".,", ",.")
}


class Spelling(NamedTuple):
    mark: str
    order: str


def spelling_of(table: Table, numbers: Sequence[str], dates: Sequence[str], *, hourly: bool) -> Spelling:
    """--decimal and --date-order count only where the table leaves a doubt, so one command can take mixed files."""
    marks, orders = _Marks(numbers), _Orders(dates, hourly)
    for batch in table.cells([*numbers, *dates]) if any(name in table.header for name in [*numbers, *dates]) else ():
        cells = batch()
        marks.look_at(cells)
        orders.look_at(cells)
        if (marks.found or not numbers) and (orders.found or orders.all_plain):
            break
    table.reading.start_again()
    mark = marks.found or marks.assume(table)
    return Spelling(mark, orders.found or orders.assume(table, mark))


class _Marks:
    def __init__(self, columns: Sequence[str]) -> None:
        self.found, self._columns = "", columns
        self._doubt: tuple[Cells, int, str] | None = None

    def look_at(self, cells: Cells) -> None:
        for name in self._columns:
            if self.found or name not in cells:
                continue
            if not any(pc.any(pc.match_substring(cells[name], mark)).as_py() for mark in ".,"):
                continue
            doubtful = pc.match_substring_regex(cells[name], _EITHER_MARK)
            sure = cells[name].filter(pc.invert(doubtful))
            proofs = {mark: pc.sum(pc.match_substring_regex(sure, _PROVES[mark])).as_py() or 0 for mark in ".,"}
            if any(proofs.values()):
                self.found = max(proofs, key=proofs.__getitem__)
            elif not self._doubt and (row := doubtful.index(True).as_py()) >= 0:
                self._doubt = (cells, row, name)

    def assume(self, table: Table) -> str:
        """Spreadsheets write semicolons where the comma is the decimal mark."""
        usual = "," if table.delimiter == ";" else "."
        if self._doubt:
            cells, row, name = self._doubt
            text = cells.row(row)[name]
            if "." in text and not table.delimiter:
                return "."
            if given := table.reading.options.decimal:
                return "." if given == "point" else ","
            if usual not in text:
                cause = f"{text!r} may have a decimal mark or a thousands mark: give --decimal point or --decimal comma"
                raise cells.error(row, name, cause)
            if usual == ",":
                table.reading.notice(f"{text} is read with a decimal comma; --decimal point reads it as thousands")
        return usual


class _Orders:
    def __init__(self, columns: Sequence[str], hourly: bool) -> None:
        self.found, self._columns, self._hourly = "", columns, hourly
        self._doubt: tuple[Cells, int, str] | None = None
        self._days: dict[str, set[date]] = {"mdy": set(), "dmy": set()}
        self._dotted = False

    @property
    def all_plain(self) -> bool:
        """No date so far depends on the order. If a later one does, it is refused."""
        return self._hourly and not self._days["mdy"]

    def look_at(self, cells: Cells) -> None:
        for name in self._columns:
            for text in cells[name].unique().to_pylist() if name in cells else ():
                if self.found:
                    return
                begins_with_its_year = text[:4].isdigit()
                if not begins_with_its_year and (match := EITHER_ORDER.match(tidied(text))):
                    self._dotted = match["mark"] == "."
                    self._weigh(cells, name, text)

    def _weigh(self, cells: Cells, name: str, text: str) -> None:
        readings = {}
        for order in self._days:
            with suppress(ValueError):
                readings[order] = split_date(text, order)[0]
        if len(readings) == 1:
            [self.found] = readings
        elif readings:
            if not self._doubt and readings["mdy"] != readings["dmy"]:
                self._doubt = (cells, cells[name].index(text).as_py(), name)
            # Hourly values run from one day into the next, and not from one month's day to the next month's.
            for order, day in readings.items():
                inner = date.min < day < date.max
                if self._hourly and inner and self._days[order] & {day - ONE_DAY, day + ONE_DAY}:
                    self.found = order
                self._days[order].add(day)

    def assume(self, table: Table, mark: str) -> str:
        if given := table.reading.options.date_order:
            return given
        if self._dotted or not self._doubt:
            return "dmy" if self._dotted else ""
        cells, row, name = self._doubt
        text = cells.row(row)[name]
        if mark == ",":
            cause = f"{text!r} may have its month or its day first: give --date-order mdy or --date-order dmy"
            raise cells.error(row, name, cause)
        table.reading.notice(f"{text} is read month first, as PJM writes dates; --date-order dmy reads the day first")
        return "mdy"
