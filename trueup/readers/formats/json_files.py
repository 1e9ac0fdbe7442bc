"""JSON files: events, one a line or in an array, and the rows of Data Miner's API."""

import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

from models.decoding import STILL_READ_BY_VERSION_1, decode_lines
from models.events import MODELS, BadNewFieldError, BadRecordError, Event, event_from, parse_object
from trueup.readers.files.in_parallel import in_parallel
from trueup.readers.files.json_stream import REPLY, JsonStream
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.files.text import Text
from trueup.readers.formats.layouts import read_table
from trueup.readers.tables.headers import Header
from trueup.readers.tables.table import Batch, Row, Table, batches_of

# A field that only the rows of a download have.
_ROW_FIELDS = re.compile(r"datetime_beginning_...|(agg_)?pnode_id|interval.start|schedule_name", re.I)


def read_json(text: Text, reading: Reading) -> Iterator[Piece]:
    start = text.head.lstrip()
    first_line = start.partition("\n")[0]
    laid_out = start.startswith("[") or first_line.strip() == "{" or bool(REPLY.match(start))
    with suppress(BadRecordError):
        laid_out = laid_out or _is_row(parse_object(first_line.encode(errors="replace")))
    if not laid_out:
        return _read_lines(text, reading)
    reading.unit = "item"
    sample = [fields for _, fields in islice(JsonStream(text, reading).objects(), 1000)]
    if not sample:
        raise reading.error(None, "the JSON holds no rows")
    if "type" in sample[0] and not _is_row(sample[0]):
        reading.kind = "JSON events"
        return reading.pieces_of(_events(text, reading))
    names = list({name: None for fields in sample for name in fields})
    header = Header(reading, None, [_text(name) for name in names])

    def batches(positions: list[int]) -> Iterator[Batch]:
        return batches_of(_rows(text, reading, names), positions)

    return read_table(Table(reading, header, batches))


def _is_row(fields: dict[str, Any]) -> bool:
    return str(fields.get("type")) not in MODELS and any(map(_ROW_FIELDS.fullmatch, fields))


def _read_lines(text: Text, reading: Reading) -> Iterator[Piece]:
    reading.kind = "JSONL events"

    def decode(chunk: tuple[int, int, bytes]) -> Piece:
        line, _, lines = chunk
        decoded, _ = decode_lines(lines, reading.source, line)
        for index, reason in sorted(decoded.rejects):
            if reading.options.rules != 1 or not reason.endswith(STILL_READ_BY_VERSION_1):
                raise reading.error(line + index, reason)
        return Piece(decoded.blocks, lines, line)

    return in_parallel(decode, text.chunks(windows_too=False))


def _events(text: Text, reading: Reading) -> Iterator[tuple[int, Event]]:
    for number, fields in JsonStream(text, reading).objects():
        try:
            yield number, event_from(fields)
        except BadRecordError as error:
            if reading.options.rules != 1 or not isinstance(error, BadNewFieldError):
                raise reading.error(number, error) from None
            yield number, error.event


def _rows(text: Text, reading: Reading, names: list[str]) -> Iterator[Row]:
    expected = set(names)
    for number, fields in JsonStream(text, reading).objects():
        if not fields.keys() <= expected:
            name = _text(min(fields.keys() - expected))[:40]
            raise reading.error(number, f"has the field {name!r}, which the first thousand items lack")
        yield number, [_text(fields.get(name)) for name in names]


def _text(value: object) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, Decimal) and value.as_tuple().exponent == -3:
        # 1.234 must not look like thousands.
        return f"{value}0"
    if isinstance(value, list | dict):
        return ascii(value)
    return "" if value is None else str(value)
