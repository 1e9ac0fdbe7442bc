"""InSchedule's uploads of reconciliations (*ENGREC*) and schedules (*INTSCH*), and its download of loss factors."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from models import limits as event_limits
from models import units
from models.blocks import Block, Feed
from models.events import Event, event_from
from models.fields import read_day, read_id
from models.market_calendar import ONE_DAY, hours_of, start_of
from trueup.readers.cells.cell_values import id_column, read_pnode_id
from trueup.readers.cells.clock import DATE_COLUMNS, Clock
from trueup.readers.cells.dates import read_date
from trueup.readers.cells.numbers import read_number
from trueup.readers.files import limits
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.files.text import Text
from trueup.readers.formats.hour_endings import REPEATED, hours_by_ending
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Row, Table

BLOCK_START = re.compile(r'^[ \t"]*\*(ENGREC|INTSCH)\*[ \t",;]*$', re.I | re.M)
# The first cell of an upload that has a column for each contract.
COLUMNS_START = "*HE*"
_HOUR_LINE = re.compile(r"([0-9]{1,2}) ?- ?([0-9]{1,2})[\s,;]+(\S+)")


@dataclass
class _Block:
    """One contract's hours, which hold for each day from the first of `days` to the last."""

    line: int
    is_schedule: bool
    contract: str = ""
    days: list[date] = field(default_factory=list)
    # The line and the value of each hour, by the number that it ends with.
    hours: dict[int, tuple[int, Decimal]] = field(default_factory=dict)


def read_inschedule(text: Text, reading: Reading) -> Iterator[Piece]:
    reading.kind = "InSchedule upload"
    return reading.pieces_of(event for block in _blocks(text, reading) for event in _events(block, reading))


def read_inschedule_columns(rows: Iterator[Row], reading: Reading) -> Iterator[Piece]:
    reading.kind = "InSchedule upload"
    return reading.pieces_of(event for block in _column_blocks(rows, reading) for event in _events(block, reading))


def read_deration_factors(table: Table) -> Iterator[Piece]:
    factor = "loss_deration_factor"
    spelling = spelling_of(table, [factor], DATE_COLUMNS, hourly=True)
    clock = Clock(table.header, spelling.order, repeat_flag="dst" if "hour_ending" in table.header else "")
    revision = table.reading.download_revision()

    def convert(cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        timed = clock.timed(cells, [factor])
        refuse_short_rows(timed.cells, ["edc", factor])
        values = read_values(timed.cells, Feed.LOSS_FACTOR, [factor], spelling.mark)
        tally_blanks(timed.cells, factor, values)
        return [HourlyRows.of(Feed.LOSS_FACTOR, timed, id_column(timed.cells, "edc"), values, revision)], []

    return hourly_pieces(table.reading, table.cells([*clock.names, "edc", factor]), convert)


def _blocks(text: Text, reading: Reading) -> Iterator[_Block]:
    block, begun = None, False
    for line, whole in text.lines():
        content = whole.replace('"', "").strip().strip(",;\x1a\ufeff").strip()
        start = BLOCK_START.match(content)
        if start or content == "-":
            if block:
                yield block
            block, begun = start and _Block(line, start[1].upper() == "INTSCH"), True
        elif block and content:
            try:
                _add(block, line, content, reading)
            except ValueError as error:
                raise reading.error(line, error) from None
        elif content:
            if begun or _HOUR_LINE.fullmatch(content) or content.startswith("*"):
                raise reading.error(line, f"{content[:40]!r} is outside a block that *ENGREC* or *INTSCH* begins")
            reading.tally("title lines passed over", line)
    if block:
        yield block


def _add(block: _Block, line: int, content: str, reading: Reading) -> None:
    if not block.contract:
        if re.match(r"[0-9]+/[0-9]+/", content):
            raise ValueError("the contract id must come before the date")
        block.contract = read_id(content)
    elif hour_line := _HOUR_LINE.fullmatch(content):
        begins, ends = int(hour_line[1]), int(hour_line[2])
        if not block.days:
            raise ValueError("a date such as 11/02/2025 must come before the hours")
        if ends != begins + 1 or ends > REPEATED:
            raise ValueError(f"{begins:02}-{ends:02} is not one hour from 00-01 to 24-25")
        _add_hour(block, line, ends, hour_line[3], reading)
    elif block.hours or not re.match("[0-9]+[-/.][0-9]+[-/.]", content):
        raise ValueError(f"{content[:40]!r} is neither a date before the hours, nor an hour line such as 00-01 1250")
    else:
        for part in re.split(r"[\s,;]+", content):
            if part != "-":
                _add_day(block, part, reading)


def _add_hour(block: _Block, line: int, ending: int, text: str, reading: Reading) -> None:
    if ending in block.hours:
        raise ValueError(f"{ending - 1:02}-{ending:02} is given twice; autumn's repeated hour is 24-25")
    mark = "," if reading.options.decimal == "comma" else "."
    if not reading.options.decimal and re.fullmatch(r"[-+]?[0-9]+,[0-9]+", text):
        raise ValueError(f"{text[:40]!r} has a comma: give --decimal point or --decimal comma")
    if block.is_schedule:
        block.hours[ending] = (line, read_number(text, mark, units.MWH_PLACES, event_limits.MWH))
    else:
        block.hours[ending] = (line, read_number(text, mark, units.KWH_PLACES, event_limits.KWH))


def _add_day(block: _Block, text: str, reading: Reading) -> None:
    block.days.append(read_day(read_date(text, reading.options.date_order or "mdy")))
    if len(block.days) > 2:
        raise ValueError("a block has one date, or a start and an end date")
    if not 0 <= (block.days[-1] - block.days[0]).days < limits.UPLOAD_DAYS:
        raise ValueError(f"the end date must be from the start date to {limits.UPLOAD_DAYS - 1} days after it")


def _column_blocks(rows: Iterator[Row], reading: Reading) -> Iterator[_Block]:
    """Each column is a block. The rows are its kind, CONTRACTID, STARTDATE, ENDDATE, and the hours by their end."""
    blocks: list[_Block] = []
    for line, row in rows:
        label, *cells = [cell.strip(" \t\x1a\ufeff") for cell in row] or [""]
        while cells and not cells[-1]:
            cells.pop()
        try:
            if label.upper() == COLUMNS_START:
                yield from blocks
                blocks = [_column_block(line, kind) for kind in cells]
            elif blocks and cells:
                _add_row(blocks, line, label, cells, reading)
            elif label and not label.isdigit():
                reading.tally("titles and remarks passed over", line)
        except ValueError as error:
            raise reading.error(line, error) from None
    yield from blocks


def _column_block(line: int, kind: str) -> _Block:
    if not (start := BLOCK_START.match(kind)):
        raise ValueError(f"{kind[:40]!r} is neither *ENGREC* nor *INTSCH*")
    return _Block(line, is_schedule=start[1].upper() == "INTSCH")


def _add_row(blocks: list[_Block], line: int, label: str, cells: list[str], reading: Reading) -> None:
    if len(cells) > len(blocks):
        raise ValueError(f"has {len(cells)} values for {len(blocks)} contracts: quote any number that holds a comma")
    name = re.sub(r"[\W_]", "", label.upper())
    ending = re.fullmatch(r"([0-9]{1,2})([.,]0+)?", label)
    for block, text in zip(blocks, cells, strict=False):
        if not text:
            continue
        if name == "CONTRACTID" and not block.contract:
            block.contract = read_pnode_id(text)
        elif name in ("STARTDATE", "ENDDATE") and not block.hours:
            _add_day(block, text, reading)
        elif not (ending and 1 <= int(ending[1]) <= REPEATED):
            raise ValueError(f"{label[:40]!r} is not CONTRACTID, STARTDATE or ENDDATE, nor an hour ending from 1 to 25")
        elif not (block.contract and block.days):
            raise ValueError("each column needs its CONTRACTID and its STARTDATE before the hours")
        else:
            _add_hour(block, line, int(ending[1]), text, reading)


def _events(block: _Block, reading: Reading) -> Iterator[tuple[int, Event]]:
    if not block.hours:
        raise reading.error(block.line, "the block has no hour lines")
    days = [block.days[0] + n * ONE_DAY for n in range((block.days[-1] - block.days[0]).days + 1)]
    for ending, (line, value) in block.hours.items():
        if value and not any(ending in hours_by_ending(day) for day in days):
            cause = f"{days[0]} has {len(hours_of(days[0]))} hours, and no {ending - 1:02}-{ending:02}"
            raise reading.error(line, cause)
    common = {"contract": block.contract, "revision": reading.upload_revision(), "submitted_at": reading.submitted_at()}
    for day in days:
        if len(hours_of(day)) == 25 and REPEATED not in block.hours and 2 in block.hours:
            reading.tally("25-hour days with no hour 24-25", block.line)
        for ending, hour in hours_by_ending(day).items():
            if ending in block.hours:
                line, value = block.hours[ending]
                fields: dict[str, object] = {"type": "load_schedule", "mwh": value}
                if not block.is_schedule:
                    # InSchedule's kWh are scheduled less actual, and ours are metered less scheduled.
                    fields = {"type": "load_reconciliation", "kwh": value.copy_negate()}
                yield line, event_from({**common, **fields, "start": start_of(hour)})
