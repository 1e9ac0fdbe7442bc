"""Data Miner 2's `agg_definitions`: the buses of each aggregate and their factors, for the days on which they held."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from models import limits, units
from models.events import Event, event_from
from models.market_calendar import ONE_DAY
from trueup.readers.cells.cell_values import read_pnode_id, read_text
from trueup.readers.cells.numbers import read_number
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.formats.data_miner.pnode_list import first_day_in_force, last_day_in_force
from trueup.readers.tables.spelling import Spelling, spelling_of
from trueup.readers.tables.table import Table, set_aside

_DATES = ("effective_date_ept", "terminate_date_ept")
COLUMNS = ("agg_pnode_id", "agg_pnode_name", "bus_pnode_id", "bus_pnode_factor", *_DATES)


class _Share(NamedTuple):
    line: int
    bus: str
    factor: Decimal
    first_day: date
    last_day: date


def read_aggregates(table: Table) -> Iterator[Piece]:
    return table.reading.pieces_of(_entries(table))


def _entries(table: Table) -> Iterator[tuple[int, Event]]:
    """An aggregate's rows may stand anywhere in the file, so all are gathered first."""
    spelling = spelling_of(table, ["bus_pnode_factor"], _DATES, hourly=False)
    shares: dict[str, list[_Share]] = {}
    names: dict[str, str] = {}
    for batch in table.cells(COLUMNS):
        for line, row in batch().rows():
            if not row["agg_pnode_id"][:1].isdigit() and set_aside(table, line, row, ["bus_pnode_factor"]):
                continue
            try:
                aggregate = read_pnode_id(row["agg_pnode_id"])
                shares.setdefault(aggregate, []).append(_share(line, row, spelling))
            except ValueError as error:
                raise table.reading.error(line, error) from None
            names[aggregate] = " ".join(read_text(row.get("agg_pnode_name", "")).split())
    for aggregate, its_shares in shares.items():
        yield from _definitions(aggregate, names[aggregate], its_shares, table.reading)


def _share(line: int, row: Mapping[str, str], spelling: Spelling) -> _Share:
    try:
        factor = read_number(row["bus_pnode_factor"], spelling.mark, units.FACTOR_PLACES, 10, percent=True)
    except ValueError as error:
        raise ValueError(f"bus_pnode_factor: {error}") from None
    first = first_day_in_force(row, "effective_date_ept", spelling.order) or limits.FIRST_DAY
    last = last_day_in_force(row, "terminate_date_ept", spelling.order) or limits.LAST_DAY
    return _Share(line, read_pnode_id(row["bus_pnode_id"]), factor, first, last)


def _definitions(aggregate: str, name: str, shares: list[_Share], reading: Reading) -> Iterator[tuple[int, Event]]:
    """One entry for each stretch of days in which none of the aggregate's buses or factors changes."""
    changes = sorted({share.first_day for share in shares} | {share.last_day + ONE_DAY for share in shares})
    for first, following in pairwise(changes):
        in_force = [share for share in shares if share.first_day <= first <= share.last_day]
        if not in_force:
            continue
        nodes: dict[str, Decimal] = {}
        for share in in_force:
            if nodes.setdefault(share.bus, share.factor) != share.factor:
                raise reading.error(share.line, f"bus {share.bus} has two factors in aggregate {aggregate} on {first}")
        ends = following <= limits.LAST_DAY
        fields = {
            "type": "pnode",
            "id": aggregate,
            "kind": "aggregate",
            "name": name or None,
            "nodes": nodes,
            "from": first if first > limits.FIRST_DAY else None,
            "until": following - ONE_DAY if ends else None,
            "fallback": True,
            # A download that knows of a definition's end is the later one.
            "revision": 2 * reading.download_revision() + ends,
        }
        try:
            yield in_force[0].line, event_from(fields)
        except ValueError as error:
            # One odd aggregate must not refuse all of PJM's. A contract that needs it blocks the close.
            cause = "its factors do not add up to 1" if "add up" in str(error) else str(error)[:100]
            reading.tally(f"definitions of an aggregate left out, as {cause}", in_force[0].line)
