"""Real-time hourly LMPs: Data Miner 2's `rt_hrl_lmps`, and the table that the gridstatus library returns."""

import re
from collections.abc import Iterator
from functools import partial

from models.blocks import Block, Feed
from trueup.readers.cells.cell_values import id_column, read_count, read_flag
from trueup.readers.cells.clock import DATE_COLUMNS, Clock, Hours
from trueup.readers.files.reading import Piece
from trueup.readers.formats.other_feeds import DAY_AHEAD, FIVE_MINUTE
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Table

DATA_MINER_PRICES = ("total_lmp_rt", "system_energy_price_rt", "congestion_price_rt", "marginal_loss_price_rt")
GRIDSTATUS_PRICES = ("lmp", "energy", "congestion", "loss")
_NO_VERSION = -1


def read_data_miner_lmps(table: Table) -> Iterator[Piece]:
    return _read(table, "pnode_id", DATA_MINER_PRICES)


def read_gridstatus_lmps(table: Table) -> Iterator[Piece]:
    return _read(table, "location_id" if "location_id" in table.header else "location", GRIDSTATUS_PRICES)


def _read(table: Table, node: str, prices: tuple[str, ...]) -> Iterator[Piece]:
    spelling = spelling_of(table, prices, DATE_COLUMNS, hourly=True)
    clock = Clock(table.header, spelling.order, f": this is {FIVE_MINUTE}")
    revision = None if "version_nbr" in table.header else table.reading.download_revision()

    def convert(cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        timed = clock.hours(cells, prices)
        refuse_short_rows(timed.cells, [node, *prices, "row_is_current"])
        if "market" in cells:
            timed.cells.distinct("market", _check_market)
        timed = _current(timed)
        cells = timed.cells
        ids = id_column(cells, node, numbered=True)
        if node == "location":
            cells.distinct(node, _check_location)
        values = read_values(cells, Feed.LMP, prices, spelling.mark)
        tally_blanks(cells, prices[0], values)
        if revision is not None:
            return [HourlyRows.of(Feed.LMP, timed, ids, values, revision)], []
        versions = cells.integers("version_nbr", partial(read_count, default=_NO_VERSION))
        cells.tally("rows with no version_nbr, read as version 1", versions == _NO_VERSION)
        versions[versions == _NO_VERSION] = 1
        return [HourlyRows.of(Feed.LMP, timed, ids, values, versions)], []

    names = [*clock.names, node, *prices, "row_is_current", "version_nbr", "market"]
    return hourly_pieces(table.reading, table.cells(names), convert)


def _current(timed: Hours) -> Hours:
    """A superseded row is left out, so that it cannot stand in for a current one that the file lacks."""
    current = timed.cells.integers("row_is_current", partial(read_flag, default=True)).astype(bool)
    if current.all():
        return timed
    timed.cells.tally("superseded rows left out", ~current)
    return Hours(timed.cells.where(current), timed.hours[current], timed.doubts[current])


def _check_market(text: str) -> None:
    market = re.sub("[^A-Z0-9]+", "_", text.upper()).removeprefix("MARKETS_")
    if market != "REAL_TIME_HOURLY":
        what = DAY_AHEAD if "DAY_AHEAD" in market else FIVE_MINUTE if "_5_MIN" in market else "not REAL_TIME_HOURLY"
        raise ValueError(f"{text[:40]!r} is {what}")


def _check_location(text: str) -> None:
    if not text[:1].isdigit():
        raise ValueError(f"{text[:40]!r} is a name, not a pnode id: keep the Location Id column")
