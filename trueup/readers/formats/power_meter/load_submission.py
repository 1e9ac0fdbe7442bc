"""Power Meter's load submission: an EDC's hourly load, its share of 500 kV losses and its de-ration factors.

The load with losses becomes the `bus_energy` of a load bus named after the EDC. Its interchange and generation are only
checked against that: as meters they would count twice beside the EDC's real ones.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import chain, islice
from typing import NamedTuple

from models import limits, money, units
from models.events import Event, event_from
from models.fields import read_day
from models.market_calendar import Month, day_of, hour_of, hour_text, start_of
from trueup.readers.cells.cell_values import read_name
from trueup.readers.cells.dates import read_date
from trueup.readers.cells.numbers import read_number
from trueup.readers.files import limits as file_limits
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.formats.data_miner.metered_load import load_area_entries
from trueup.readers.formats.hour_endings import REPEATED, hours_by_ending
from trueup.readers.formats.power_meter.accounts import Account
from trueup.readers.formats.power_meter.periods import ONE_HOUR, periods_of
from trueup.readers.tables.table import Row

_TITLE = re.compile(r"\s*(\S.*?)\s+load submission\s*", re.I)
# Each quantity, with the start of its row's label in the table, and its element in the XML.
_QUANTITIES = {
    "interchange": ("ACTUAL NET METER INTERCHANGE", "actualnmi"),
    "generation": ("TOTAL INTERNAL GENERATION", "totalinternalgen"),
    "ehv_losses": ("EHV LOSSES", "sharelosses"),
    "with_losses": ("LOAD WITH LOSSES", "loadwithlosses"),
    "without_losses": ("LOAD WITHOUT LOSSES", "loadwithoutlosses"),
    "factor": ("DERATION FACTOR", "derationfactor"),
}
# PJM rounds each quantity to a thousandth of a MWh.
_ROUNDING = Decimal("0.002")

Events = Iterator[tuple[int, Event]]


class _Number(NamedTuple):
    line: int
    value: Decimal


# For each hour, its quantities by name.
_Hours = dict[int, dict[str, _Number]]


def read_submission_table(rows: Iterator[Row], reading: Reading) -> Iterator[Piece]:
    reading.kind = "Power Meter load submission"
    top = list(islice(rows, file_limits.TITLE_ROWS))
    # The de-ration factors are below 1, so they show the decimal mark where the loads leave it in doubt.
    has_commas = any(re.fullmatch(r"\s*0,[0-9]+\s*", cell) for _, row in top for cell in row)
    mark = "," if has_commas or reading.options.decimal == "comma" else "."
    return reading.pieces_of(_SubmissionTable(reading, mark).events(chain(top, rows)))


class _SubmissionTable:
    """A title, then for each day a row with its date, a row of hour endings, and a row for each quantity."""

    def __init__(self, reading: Reading, mark: str) -> None:
        self._reading, self._mark = reading, mark
        self._edc = ""
        self._day: date | None = None
        # The hour of each column that has one, by the column's position.
        self._columns: dict[int, int | None] = {}
        self._total_column = 0
        self._hours: _Hours = {}

    def events(self, rows: Iterator[Row]) -> Events:
        for line, row in rows:
            cells = [cell.strip() for cell in row]
            if title := _TITLE.fullmatch(next(filter(None, cells), "")):
                yield from _events(self._edc, self._hours, self._reading)
                self._edc, self._day, self._hours = title[1], None, {}
            elif any(cells):
                try:
                    self._take(line, cells)
                except ValueError as error:
                    raise self._reading.error(line, error) from None
        yield from _events(self._edc, self._hours, self._reading)

    def _take(self, line: int, cells: list[str]) -> None:
        label, second, *_ = [*filter(None, cells), ""]
        words = " ".join(label.upper().replace("DE-RATION", "DERATION").split())
        name = next(
            (name for name, (start, _) in _QUANTITIES.items() if re.fullmatch(rf"{start}( ?\(.*\))?", words)), ""
        )
        if words.rstrip(":") == "DATE":
            self._day, self._columns = read_day(read_date(second, self._reading.options.date_order or "mdy")), {}
        elif self._day and not self._columns and words in ("TOTAL", "1"):
            self._columns = _hours_of_columns(cells, self._day)
            self._total_column = next((at for at, text in enumerate(cells) if text.upper() == "TOTAL"), 0)
        elif name:
            if not self._edc or not self._columns:
                raise ValueError(f"a title such as BC Load Submission, a Date and the hours must come before {label}")
            self._take_quantity(line, name, label, cells)
        elif words != "DERATED LOSS ADJUSTMENT":
            self._reading.tally("rows passed over", line)

    def _take_quantity(self, line: int, name: str, label: str, cells: list[str]) -> None:
        if len(cells) <= max(position for position, hour in self._columns.items() if hour is not None):
            raise ValueError("the row ends before the day does: the file may be cut short")
        explained = {cells.index(label), self._total_column, *self._columns}
        if any(re.search("[0-9]", cell) for position, cell in enumerate(cells) if position not in explained):
            raise ValueError("a cell has no hour above it: label its column, and quote any number that holds a comma")
        for position, hour in self._columns.items():
            text = cells[position] if position < len(cells) else ""
            number = _read(name, text, self._mark) if text else None
            if hour is None and number:
                raise ValueError(f"{self._day} has no such hour as that of column {position + 1}")
            if hour is not None and number is not None:
                _add(self._hours, hour, name, _Number(line, number))


def _hours_of_columns(cells: Sequence[str], day: date) -> dict[int, int | None]:
    """None for a column whose hour the day does not have."""
    hours, columns = hours_by_ending(day), dict[int, int | None]()
    endings_seen: set[int] = set()
    for position, text in enumerate(cells):
        if not text or text.upper() == "TOTAL":
            continue
        if not (label := re.fullmatch(r"([0-9]{1,2})(?:[.,]0+)?(\*?)", text)) or not 1 <= int(label[1]) <= 24:
            raise ValueError(f"{text[:40]!r} is not an hour ending from 1 to 24, or 2* for autumn's second")
        ending = REPEATED if label[1] == "2" and (label[2] or 2 in endings_seen) else int(label[1])
        if ending in endings_seen:
            raise ValueError(f"the hour ending {text} is given twice")
        endings_seen.add(ending)
        columns[position] = hours.get(ending)
    if not any(columns.values()):
        raise ValueError("the row names none of the day's hours")
    return columns


def xml_submission_events(document: Account, reading: Reading) -> Events:
    companies = document.details.get("loadwithoutlossesoverrides/companyname") or list(
        dict.fromkeys(document.details.get("edcsubmittedload/companyname", ()))
    )
    if len(companies) != 1:
        raise reading.error(document.line, "the load submission does not name one EDC in a companyName")
    hours: _Hours = {}
    for name, (_, element) in _QUANTITIES.items():
        for value, start, length in periods_of(document.values.get(element, []), reading):
            try:
                if length != ONE_HOUR or start != start_of(hour_of(start)):
                    raise ValueError(f"the value at {value.start} is not for one hour; load is settled by the hour")
                _add(hours, hour_of(start), name, _Number(value.line, _read(name, value.number, ".")))
            except ValueError as error:
                raise reading.error(value.line, error) from None
    return _events(companies[0], hours, reading)


def _read(name: str, text: str, mark: str) -> Decimal:
    if name == "factor":
        return read_number(text, mark, units.FACTOR_PLACES, limits.FACTOR, percent=True)
    return read_number(text, mark, units.MWH_PLACES, limits.MWH)


@money.exact
def _add(hours: _Hours, hour: int, name: str, number: _Number) -> None:
    """An EDC may have a share in the losses of several 500 kV areas. Any other quantity is given once."""
    quantities = hours.setdefault(hour, {})
    if name not in quantities:
        quantities[name] = number
    elif name == "ehv_losses":
        quantities[name] = _Number(quantities[name].line, quantities[name].value + number.value)
    elif quantities[name].value != number.value:
        raise ValueError(f"{hour_text(hour)} already has another value, at line {quantities[name].line}")


def _events(company: str, hours: _Hours, reading: Reading) -> Events:
    if not hours:
        return
    first_line = min(number.line for quantities in islice(hours.values(), 1) for number in quantities.values())
    line = first_line
    try:
        edc, revision = read_name(company).upper(), reading.final_revision()
        for hour, quantities in hours.items():
            if "with_losses" not in quantities:
                raise ValueError(f"{hour_text(hour)} has no load with losses")
            _check_sums(quantities, reading)
            for name, fields, field in (
                ("with_losses", {"type": "bus_energy", "pnode": edc}, "mwh"),
                ("ehv_losses", {"type": "ehv_losses", "edc": edc}, "mwh"),
                ("factor", {"type": "loss_factor", "edc": edc}, "factor"),
            ):
                if name in quantities:
                    line, value = quantities[name]
                    yield line, event_from({**fields, field: value, "start": start_of(hour), "revision": revision})
        shares_ehv_losses = any("ehv_losses" in one and one["ehv_losses"].value for one in hours.values())
        for month in sorted({Month.of(day_of(hour)) for hour in hours}):
            entries = load_area_entries(edc, month, reading, mid_atlantic_if_unknown=shares_ehv_losses)
            yield from ((first_line, entry) for entry in entries)
    except ValueError as error:
        raise reading.error(line, error) from None


@money.exact
def _check_sums(quantities: dict[str, _Number], reading: Reading) -> None:
    values = {name: number.value for name, number in quantities.items()}
    if "interchange" in values and "generation" in values:
        metered = values["interchange"] + values["generation"] + values.get("ehv_losses", 0)
        if abs(metered - values["with_losses"]) > _ROUNDING:
            what = "hours whose load with losses is not their interchange, generation and EHV losses, used as it is"
            reading.tally(what, quantities["with_losses"].line)
    if "without_losses" in values:
        de_rated = values["with_losses"] * (1 - values.get("factor", 0))
        if abs(de_rated - values["without_losses"]) > _ROUNDING:
            what = "hours whose load without losses is not what their de-ration factor gives, which is used instead"
            reading.tally(what, quantities["without_losses"].line)
