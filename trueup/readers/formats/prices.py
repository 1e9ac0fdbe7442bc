"""Real-time LMPs, hourly and five-minute, as Data Miner 2 and the gridstatus library give them."""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.blocks import Block, Feed
from trueup.readers.cells.cell_values import id_column, read_count, read_flag, read_name, read_pnode_id
from trueup.readers.cells.clock import DATE_COLUMNS, TIME_COLUMNS, Clock, TimedCells, names_its_hours
from trueup.readers.files.reading import Piece
from trueup.readers.formats.node_names import pnode_named
from trueup.readers.formats.other_feeds import DAY_AHEAD, refuse_unverified_five_minutes
from trueup.readers.tables.cadence import has_five_minute_times
from trueup.readers.tables.headers import Header
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Form, Table, as_mask

DATA_MINER_PRICES = ("total_lmp_rt", "system_energy_price_rt", "congestion_price_rt", "marginal_loss_price_rt")
GRIDSTATUS_PRICES = ("lmp", "energy", "congestion", "loss")
# The columns that may say which node a price is for, the surest first.
NODE_COLUMNS = ("pnode_id", "location_id", "location", "pnode_name", "location_name", "zone")
_NO_VERSION = -1
_IF_FIVE_MINUTES = (
    "The table is read as hourly, going by its first rows or its feed's name. If it is a five-minute feed, begin the "
    "file's name with rt_fivemin_hrl_lmps or rt_fivemin_mnt_lmps"
)


class _Source(NamedTuple):
    what: str
    feed: Feed
    # PJM settles zones and aggregates on these prices, and calls those of its other feeds estimates.
    final: bool


def read_data_miner_lmps(table: Table) -> Iterator[Piece]:
    header, named = table.header, table.reading.feed
    spelling = spelling_of(table, DATA_MINER_PRICES, DATE_COLUMNS, hourly=True)
    may_be_final = not named and not _has_versions(header)
    if "fivemin" in named or has_five_minute_times(table, spelling.order):
        refuse_unverified_five_minutes(header)
        # The final feed's full download is the other's without its two columns of versions.
        final = named == "rt_fivemin_mnt_lmps" or (may_be_final and _describes_its_nodes(header))
        source = _Source("rt_fivemin_mnt_lmps" if final else "rt_fivemin_hrl_lmps", Feed.LMP_5MIN, final)
    else:
        # Only the final feed has day-ahead prices beside the real-time ones.
        final = named == "rt_da_monthly_lmps" or (not _has_versions(header) and "total_lmp_da" in header)
        source = _Source("rt_da_monthly_lmps" if final else "rt_hrl_lmps", Feed.LMP, final)
    through = "gridstatus's table of" if "location_id" in header else "Data Miner"
    source = source._replace(what=f"{through} {source.what}")
    return _read(table, source, DATA_MINER_PRICES, spelling.mark, spelling.order)


def read_gridstatus_lmps(table: Table) -> Iterator[Piece]:
    header = table.header
    if not names_its_hours(header):
        header.read_as("time", "interval_start")
    spelling = spelling_of(table, GRIDSTATUS_PRICES, DATE_COLUMNS, hourly=True)
    if "market" in header:
        source = _Source("gridstatus LMPs", Feed.LMP, final=False)
    elif _describes_its_nodes(header):
        source = _Source("gridstatus's table of rt_fivemin_mnt_lmps", Feed.LMP_5MIN, final=True)
    elif has_five_minute_times(table, spelling.order):
        source = _Source("gridstatus five-minute LMPs", Feed.LMP_5MIN, final=False)
    else:
        raise header.error(
            "has no Market column, so its prices may be day-ahead, unverified or real-time: keep that column"
        )
    return _read(table, source, GRIDSTATUS_PRICES, spelling.mark, spelling.order)


def _has_versions(header: Header) -> bool:
    """Two downloads that pandas has merged have `version_nbr_x` and the like."""
    merged = any(text.lower().startswith(("version_nbr", "row_is_current")) for text in header.written)
    return merged or "version_nbr" in header or "row_is_current" in header


def _describes_its_nodes(header: Header) -> bool:
    return "voltage" in header and "equipment" in header


def _read(table: Table, source: _Source, prices: tuple[str, ...], mark: str, order: str) -> Iterator[Piece]:
    header, reading = table.header, table.reading
    reading.kind = f"{source.what}, final prices" if source.final else source.what
    node = next(name for name in NODE_COLUMNS if name in header)
    holds_ids = node.endswith("_id") and not re.search("name|zone", header.as_written(node), re.I)
    clock = Clock(header, order, source.feed.per_hour, if_five_minutes=_IF_FIVE_MINUTES)
    revision = None
    if source.final:
        revision = reading.final_revision()
    elif "version_nbr" not in header:
        revision = reading.download_revision()

    def convert(cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        if "market" in cells:
            # Another market is the cause to name, and not the times that follow from it.
            cells.where(as_mask(pc.match_substring(cells["market"], "_MIN"))).distinct("market", _check_market)
        timed = clock.timed(cells, prices)
        refuse_short_rows(timed.cells, [node, *prices, "row_is_current"])
        if "market" in cells:
            timed.cells.distinct("market", _check_market)
        timed = _current(timed)
        cells = timed.cells
        ids = id_column(cells, node, numbered=True) if holds_ids else _ids_of_names(cells, node)
        values = read_values(cells, source.feed, prices, mark)
        tally_blanks(cells, prices[0], values)
        if revision is not None:
            return [HourlyRows.of(source.feed, timed, ids, values, revision)], []
        versions = cells.integers("version_nbr", partial(read_count, default=_NO_VERSION))
        cells.tally("rows with no version_nbr, read as version 1", versions == _NO_VERSION)
        versions[versions == _NO_VERSION] = 1
        return [HourlyRows.of(source.feed, timed, ids, values, versions)], []

    labels = [*clock.names, "row_is_current", "version_nbr", "market"]
    if not holds_ids:
        labels += ["type", "location_type"]
    forms = dict.fromkeys(labels, Form.REPEATING) | dict.fromkeys(prices if mark == "." else (), Form.PRICE)
    return hourly_pieces(reading, table.cells([*labels, node, *prices], forms), convert)


def _current(timed: TimedCells) -> TimedCells:
    """A superseded row is left out, so that it cannot stand in for a current one that the file lacks."""
    current = timed.cells.integers("row_is_current", partial(read_flag, default=True)).astype(bool)
    if current.all():
        return timed
    timed.cells.tally("superseded rows left out", ~current)
    cells = timed.cells.without("row_is_current", *TIME_COLUMNS).where(current)
    return TimedCells(cells, timed.periods[current], timed.doubts[current])


def _ids_of_names(cells: Cells, column: str) -> pa.Array:
    """A zone's or a hub's name gives its pnode id. Any other name stays as the id."""
    names, indexes = cells.distinct(column, lambda text: read_pnode_id(text) if text[:1].isdigit() else read_name(text))
    known = [name if name.isdigit() else pnode_named(name) for name in names]
    # A bus may have the name of a zone, and a `zone` column gives the zone that a bus is in.
    is_a_bus = np.zeros(len(cells), bool)
    for name in ("type", "location_type"):
        is_a_bus |= cells.integers(name, lambda text: text.upper() in ("LOAD", "GEN", "BUS", "EHV", "EXT")) == 1
    if column == "zone" and is_a_bus.any():
        raise cells.error(int(is_a_bus.argmax()), column, "is all that names this bus: keep the pnode_id column")
    as_named = is_a_bus | np.array([pnode is None for pnode in known], bool)[indexes]
    as_named &= ~np.array([name.isdigit() for name in names], bool)[indexes]
    cells.tally("rows of nodes that are no zone or hub, whose names are read as their ids", as_named)
    return pc.if_else(as_named, pa.array(names, pa.string()).take(indexes), pa.array(known, pa.string()).take(indexes))


def _check_market(text: str) -> None:
    market = re.sub("[^A-Z0-9]+", "_", text.upper()).removeprefix("MARKETS_")
    if "DAY_AHEAD" in market:
        raise ValueError(f"{text[:40]!r} is {DAY_AHEAD}")
    if "_5_MIN" in market:
        raise ValueError(
            f"{text[:40]!r} may be unverified five-minute prices, which gridstatus gives in silence for the latest "
            "days: use its get_settlements_verified_lmp_5_min. If you know them to be verified, --column Market=ignore"
        )
    if market != "REAL_TIME_HOURLY":
        raise ValueError(f"{text[:40]!r} is not REAL_TIME_HOURLY")
