"""Data Miner 2's `pnode`: the nodes that meters can point at, each for the days on which it existed."""

from collections.abc import Iterator, Mapping
from datetime import date

from models import limits
from models.events import Event, event_from
from models.market_calendar import ONE_DAY
from trueup.readers.cells.cell_values import read_name, read_pnode_id, read_text
from trueup.readers.cells.dates import Written, read_written
from trueup.readers.cells.numbers import NO_VALUE
from trueup.readers.files.reading import Piece
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Table, set_aside

_DATES = ("effective_date", "termination_date")
_KINDS = {"LOAD": "load", "GEN": "generator", "INTERFACE": "interface"}


def read_pnode_list(table: Table) -> Iterator[Piece]:
    return table.reading.pieces_of(_entries(table))


def _entries(table: Table) -> Iterator[tuple[int, Event]]:
    reading = table.reading
    order = spelling_of(table, [], _DATES, hourly=False).order
    revision = reading.download_revision()
    for batch in table.cells(["pnode_id", "pnode_name", "pnode_subtype", "edc", *_DATES]):
        for line, row in batch().rows():
            if not row["pnode_id"][:1].isdigit() and set_aside(table, line, row, ()):
                continue
            try:
                entry = _entry(row, order)
                first, last = entry["from"] or limits.FIRST_DAY, entry["until"]
                if entry["kind"] == "load" and not entry["edc"]:
                    # Registered, each would need its own bus_energy. Unregistered, any that has some blocks the close.
                    reading.tally("load buses not registered, as the file has no edc column to place them", line)
                elif isinstance(last, date) and last + ONE_DAY == first:
                    reading.tally("nodes passed over that were in force on no day", line)
                else:
                    # A download that knows of a retirement is the later one.
                    yield line, event_from({**entry, "revision": 2 * revision + (last is not None)})
            except ValueError as error:
                raise reading.error(line, error) from None


def _entry(row: Mapping[str, str], order: str) -> dict[str, object]:
    if not row["pnode_subtype"]:
        raise ValueError("pnode_subtype: is empty")
    kind = _KINDS.get(row["pnode_subtype"].upper(), "aggregate")
    return {
        "type": "pnode",
        "id": read_pnode_id(row["pnode_id"]),
        "kind": kind,
        "name": " ".join(read_text(row.get("pnode_name", "")).split()) or None,
        "edc": read_name(row["edc"]) if kind == "load" and row.get("edc") else None,
        "from": first_day_in_force(row, "effective_date", order),
        "until": last_day_in_force(row, "termination_date", order),
        "fallback": True,
    }


def first_day_in_force(row: Mapping[str, str], name: str, order: str) -> date | None:
    """None for a day before the market opened."""
    written = _written(row, name, order)
    return written.day if written and written.day >= limits.FIRST_DAY else None


def last_day_in_force(row: Mapping[str, str], name: str, order: str) -> date | None:
    """None where there is no end. What ends at midnight does not have the day that begins then."""
    written = _written(row, name, order)
    if not written or written.day > limits.LAST_DAY:
        return None
    # With a two-digit year, 9999 has become 99.
    if written.day == date(1999, 12, 31) and "1999" not in row[name]:
        return None
    return max(written.day, limits.FIRST_DAY) - ONE_DAY * (not written.time)


def _written(row: Mapping[str, str], name: str, order: str) -> Written | None:
    text = row.get(name, "")
    # 2958465 is Excel's count of days for 12/31/9999, which stands for no end.
    if text.lower() in NO_VALUE or text.startswith("2958465"):
        return None
    try:
        return read_written(text, order)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
