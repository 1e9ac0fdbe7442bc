"""InSchedule's text uploads: load reconciliations (*ENGREC*) and schedules (*INTSCH*)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from models import limits as event_limits
from models.events import Event, event_from
from models.fields import read_day, read_id
from models.market_calendar import ONE_DAY, hours_of, start_of
from trueup.readers.cells.dates import read_date
from trueup.readers.cells.numbers import read_number
from trueup.readers.files import limits
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.files.text import Text

BLOCK_START = re.compile(r'^[ \t"]*\*(ENGREC|INTSCH)\*[ \t",;]*$', re.I | re.M)
_HOUR_LINE = re.compile(r"([0-9]{1,2}) ?- ?([0-9]{1,2})[\s,;]+(\S+)")
# Hours by the number that they end with. 25 is the second hour ending 2 in autumn.
_SKIPPED, _REPEATED = 3, 25


@dataclass
class _Block:
    line: int
    is_schedule: bool
    contract: str = ""
    days: list[date] = field(default_factory=list)
    hours: dict[int, tuple[int, Decimal]] = field(default_factory=dict)


def read_inschedule(text: Text, reading: Reading) -> Iterator[Piece]:
    reading.kind = "InSchedule upload"
    return reading.pieces_of(event for block in _blocks(text, reading) for event in _events(block, reading))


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
        if ends != begins + 1 or ends > _REPEATED:
            raise ValueError(f"{begins:02}-{ends:02} is not one hour from 00-01 to 24-25")
        if ends in block.hours:
            raise ValueError(f"{begins:02}-{ends:02} is given twice; autumn's repeated hour is 24-25")
        mark = "," if reading.options.decimal == "comma" else "."
        if not reading.options.decimal and re.fullmatch(r"[-+]?[0-9]+,[0-9]+", hour_line[3]):
            raise ValueError(f"{hour_line[3][:40]!r} has a comma: give --decimal point or --decimal comma")
        below = event_limits.MWH if block.is_schedule else event_limits.KWH
        block.hours[ends] = (line, read_number(hour_line[3], mark, 6, below))
    elif block.hours or not re.match("[0-9]+[-/.][0-9]+[-/.]", content):
        raise ValueError(f"{content[:40]!r} is neither a date before the hours, nor an hour line such as 00-01 1250")
    else:
        order = reading.options.date_order or "mdy"
        block.days += [read_day(read_date(part, order)) for part in re.split(r"[\s,;]+", content) if part != "-"]
        if len(block.days) > 2:
            raise ValueError("a block has one date, or a start and an end date")
        if not 0 <= (block.days[-1] - block.days[0]).days < limits.UPLOAD_DAYS:
            raise ValueError(f"the end date must be from the start date to {limits.UPLOAD_DAYS - 1} days after it")


def _endings(day: date) -> list[int]:
    """The numbers of the day's hours, in the order of time."""
    count = len(hours_of(day))
    return [1, 2, *([_REPEATED] * (count == 25)), *([_SKIPPED] * (count != 23)), *range(4, 25)]


def _events(block: _Block, reading: Reading) -> Iterator[tuple[int, Event]]:
    if not block.hours:
        raise reading.error(block.line, "the block has no hour lines")
    days = [block.days[0] + n * ONE_DAY for n in range((block.days[-1] - block.days[0]).days + 1)]
    for ending, (line, value) in block.hours.items():
        if value and not any(ending in _endings(day) for day in days):
            raise reading.error(
                line, f"{days[0]} has {len(hours_of(days[0]))} hours, and no {ending - 1:02}-{ending:02}"
            )
    common = {"contract": block.contract, "revision": reading.upload_revision()}
    for day in days:
        if len(hours_of(day)) == 25 and _REPEATED not in block.hours and 2 in block.hours:
            reading.tally("25-hour days with no hour 24-25", block.line)
        for hour, ending in zip(hours_of(day), _endings(day), strict=True):
            if ending in block.hours:
                line, value = block.hours[ending]
                fields: dict[str, object] = {"type": "load_schedule", "mwh": value}
                if not block.is_schedule:
                    # InSchedule's kWh are scheduled less actual, and ours are metered less scheduled.
                    kwh = value.copy_negate()
                    fields = {"type": "load_reconciliation", "kwh": kwh, "submitted_at": reading.submitted_at()}
                yield line, event_from({**common, **fields, "start": start_of(hour)})
