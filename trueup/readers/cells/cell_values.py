"""Cells that hold an id, a yes or no, a count or an instant."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from models import limits
from models.csv_text import unmarked
from models.fields import read_id, read_instant
from models.market_calendar import EASTERN
from trueup.readers.cells.dates import read_written
from trueup.readers.cells.numbers import NO_VALUE
from trueup.readers.files.reading import Reading
from trueup.readers.tables.table import Cells

# Excel writes TRUE and FALSE in its own language.
_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "1", "1.0", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "onwaar"), False),
}
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
_WHOLE = re.compile(r"(?P<digits>[0-9]+|[1-9][0-9]{0,2}([,.' \u00a0\u202f][0-9]{3})+)([.,]0{1,2})?")
_AS_TEXT = re.compile(r'="([^"]*)"')


def read_flag(text: str, default: bool) -> bool:
    if text.lower() in NO_VALUE:
        return default
    if text.lower() not in _WORDS:
        raise ValueError(f"{text[:40]!r} is not true or false")
    return _WORDS[text.lower()]


def read_count(text: str, default: int) -> int:
    if text.lower() in NO_VALUE:
        return default
    if re.fullmatch(r"[0-9](\.[0-9]{1,15})?[eE]\+?0?[0-4]", text) and not Decimal(text) % 1:
        return int(Decimal(text))
    if not re.fullmatch(r"[0-9]{1,18}([.,]0{1,2})?", text):
        raise ValueError(f"{text[:40]!r} is not a whole number from 0 up, of at most 18 digits")
    return int(re.split("[.,]", text)[0])


def read_text(text: str) -> str:
    """Undoes the two ways in which a CSV keeps a spreadsheet from interpreting a cell."""
    formula = _AS_TEXT.fullmatch(text)
    return unicodedata.normalize("NFC", formula[1] if formula else unmarked(text))


def read_name(text: str) -> str:
    """An id of any kind."""
    if _ROUNDED.fullmatch(text):
        raise ValueError(f"a spreadsheet has rounded the id to {text}: format the column as text, and fill it again")
    # pandas writes a column of integers as 12.0 once one of its cells is blank.
    return read_id(text[:-2] if re.fullmatch(r"[0-9]+\.0", text) else read_text(text))


def read_pnode_id(text: str) -> str:
    """PJM's ids are integers, which a spreadsheet may have given decimals or thousands marks."""
    name = read_name(text)
    whole = _WHOLE.fullmatch(name.removeprefix("'"))
    return re.sub("[^0-9]", "", whole["digits"]) if whole else name


def id_column(cells: Cells, name: str, *, numbered: bool = False) -> pa.Array:
    column = cells[name]
    if len(cells) and pc.all(pc.ascii_is_decimal(column)).as_py():  # noqa: SIM102
        if pc.max(pc.binary_length(column)).as_py() <= limits.ID_LENGTH:
            return column
    names, indexes = cells.distinct(name, read_pnode_id if numbered else read_name)
    return pa.array(names, pa.string()).take(indexes)


def read_moment(text: str, order: str, reading: Reading) -> datetime:
    """When something was submitted or accounted. Deadlines are Eastern, and so is a time with no offset."""
    written = read_written(text, order)
    if written.zone is None:
        reading.notice("submission and accounting times with no offset are read as Eastern, and a day alone as noon")
    if written.time is None:
        written = written._replace(time=timedelta(hours=12))
    return read_instant(written.on_clock(EASTERN)).astimezone(UTC)
