"""Data Miner 2's `hrl_load_metered`: each load area's MWh, and the registry entries that let it be settled."""

from collections.abc import Iterator
from functools import partial
from threading import Lock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models.blocks import MISSING, Block, Feed
from models.events import Event, event_from
from models.market_calendar import Month, day_of
from models.pjm_zones import REGION, ZONES
from trueup.readers.cells.cell_values import read_flag, read_name
from trueup.readers.cells.clock import DATE_COLUMNS, Clock
from trueup.readers.files.reading import Piece
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Table, as_mask, is_total

_COLUMNS = ("load_area", "mw", "zone", "mkt_region", "is_verified")


def read_metered_load(table: Table) -> Iterator[Piece]:
    return _MeteredLoad(table).pieces()


def _area(text: str) -> str:
    area = read_name(text).upper()
    return REGION if area in ("PJM-RTO", "PJM RTO", "PJM") else area


class _MeteredLoad:
    def __init__(self, table: Table) -> None:
        self._table, self._reading = table, table.reading
        self._spelling = spelling_of(table, ["mw"], DATE_COLUMNS, hourly=True)
        self._clock = Clock(table.header, self._spelling.order)
        self._revision = table.reading.download_revision()
        # The first line of each area and month, and the zone and market region that it gives.
        self._firsts: dict[tuple[str, Month], tuple[int, str, str]] = {}
        self._sums = {True: 0, False: 0}
        self._lock = Lock()

    def pieces(self) -> Iterator[Piece]:
        batches = self._table.cells([*self._clock.names, *_COLUMNS])
        # Only the end of the file shows whether the region's total stands alone.
        totals: list[Block] = []
        for piece in hourly_pieces(self._reading, batches, self._convert):
            is_region = [as_mask(pc.equal(block.rows.column("id"), REGION)) for block in piece.blocks]
            totals += filter(len, (block.where(rows) for block, rows in zip(piece.blocks, is_region, strict=True)))
            areas = (block.where(~rows) for block, rows in zip(piece.blocks, is_region, strict=True))
            yield Piece(list(filter(len, areas)))
        if any(area != REGION for area, _ in self._firsts):
            self._firsts = {key: first for key, first in self._firsts.items() if key[0] != REGION}
            self._say_totals_left_out(totals)
        else:
            yield Piece(totals)
        yield from self._reading.pieces_of(self._registry())

    def _convert(self, cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        timed = self._clock.hours(cells, ["mw"])
        cells = timed.cells
        refuse_short_rows(cells, _COLUMNS)
        areas, places = cells.distinct("load_area", _area)
        values = read_values(cells, Feed.BUS_ENERGY, ["mw"], self._spelling.mark)
        tally_blanks(cells, "mw", values)
        verified = cells.integers("is_verified", partial(read_flag, default=True))
        cells.tally("rows that their company has not verified, used as they are", verified == 0)
        summed = np.array([is_total(area) for area in areas], bool)[places]
        cells.tally("total rows passed over", summed)
        rows = HourlyRows.of(Feed.BUS_ENERGY, timed, pa.array(areas, pa.string()).take(places), values, self._revision)

        hours, hour_places = np.unique(timed.hours, return_inverse=True)
        months = [Month.of(day_of(hour)) for hour in hours.tolist()]
        numbers = np.array([month.year * 12 + month.number for month in months], np.int64)[hour_places]
        is_region = np.array([area == REGION for area in areas], bool)[places]
        with self._lock:
            for place in np.unique(numbers * len(areas) + places, return_index=True)[1].tolist():
                if not summed[place]:
                    row, key = cells.row(place), (areas[places[place]], months[hour_places[place]])
                    first = (int(cells.lines[place]), row.get("zone", "").upper(), row.get("mkt_region", "").upper())
                    self._firsts[key] = min(first, self._firsts.get(key, first))
            for whole in (True, False):
                self._sums[whole] += sum(values[(is_region == whole) & ~summed & (values[:, 0] != MISSING), 0].tolist())
        return [rows.where(~summed)], []

    def _say_totals_left_out(self, totals: list[Block]) -> None:
        if not totals:
            return
        first = min(int(block.column("offset").min()) for block in totals)
        self._reading.tally("RTO total rows left out, as the file gives the load areas", first, sum(map(len, totals)))
        areas, whole = self._sums[False], self._sums[True]
        if whole > 0 and abs(areas - whole) * 1000 > whole:
            self._reading.notice(
                f"its load areas add up to {areas * 100 // whole}% of its RTO rows, not to all of them"
            )

    def _registry(self) -> Iterator[tuple[int, Event]]:
        """An entry for each month, so that downloads of different periods never disagree."""
        for (area, month), (line, code, market_region) in sorted(self._firsts.items()):
            zone = ZONES.get(code or area)
            if zone is None:
                self._reading.notice(f"load area {area} is in no known zone: register its pnode with a priced_at")
            entry = {"id": area, "from": month.first_day, "until": month.last_day, "revision": 0, "fallback": True}
            edc = {
                "zone": zone.code if zone else code or area,
                "mid_atlantic": market_region == "MIDATL" if market_region else bool(zone and zone.mid_atlantic),
                "fully_metered": area != REGION,
            }
            bus = {"kind": "load", "edc": area, "priced_at": zone and zone.pnode_id, "region_total": area == REGION}
            for kind, more in (("participant", {}), ("edc", edc), ("pnode", bus)):
                try:
                    yield line, event_from({"type": kind, **entry, **more})
                except ValueError as error:
                    raise self._reading.error(line, error) from None
