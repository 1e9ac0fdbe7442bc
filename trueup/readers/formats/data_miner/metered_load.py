"""Data Miner 2's `hrl_load_metered`: each load area's MWh, and the registry entries that let it be settled."""

from collections.abc import Iterator
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from models.blocks import Block, Feed
from models.events import Event, event_from
from models.market_calendar import Month, day_of
from models.pjm_zones import REGION, ZONES
from trueup.readers.cells.cell_values import read_flag, read_name
from trueup.readers.cells.clock import DATE_COLUMNS, Clock
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.tables.hourly_rows import HourlyRows, hourly_pieces, read_values, refuse_short_rows, tally_blanks
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Cells, Table, is_total

_COLUMNS = ("load_area", "mw", "zone", "mkt_region", "is_verified")


def read_metered_load(table: Table) -> Iterator[Piece]:
    return _MeteredLoad(table).pieces()


def _area(text: str) -> str:
    area = read_name(text).upper()
    return REGION if area in ("PJM-RTO", "PJM RTO", "PJM") else area


def load_area_entries(
    area: str,
    month: Month,
    reading: Reading,
    *,
    zone_code: str = "",
    market_region: str = "",
    mid_atlantic_if_unknown: bool = False,
) -> list[Event]:
    """A participant, an EDC and a load bus. They hold for one month, so that files of other months agree."""
    zone = ZONES.get(zone_code or area)
    if zone is None:
        reading.notice(f"load area {area} is in no known zone: register its pnode with a priced_at")
    mid_atlantic = zone.mid_atlantic if zone else mid_atlantic_if_unknown
    entry = {"id": area, "from": month.first_day, "until": month.last_day, "revision": 0, "fallback": True}
    edc = {
        "zone": zone.code if zone else zone_code or area,
        "mid_atlantic": market_region == "MIDATL" if market_region else mid_atlantic,
        "fully_metered": area != REGION,
    }
    bus = {"kind": "load", "edc": area, "priced_at": zone and zone.pnode_id, "region_total": area == REGION}
    return [
        event_from({"type": "participant", **entry}),
        event_from({"type": "edc", **entry, **edc}),
        event_from({"type": "pnode", **entry, **bus}),
    ]


class _FirstRow(NamedTuple):
    line: int
    zone_code: str
    market_region: str


class _MeteredLoad:
    """The RTO rows are read as one more area. The rules decide between that total and its parts, over all the files."""

    def __init__(self, table: Table) -> None:
        self._table, self._reading = table, table.reading
        self._spelling = spelling_of(table, ["mw"], DATE_COLUMNS, hourly=True)
        self._clock = Clock(table.header, self._spelling.order, if_five_minutes="Load is settled by the hour")
        self._revision = table.reading.download_revision()
        self._first_rows: dict[tuple[str, Month], _FirstRow] = {}
        self._lock = Lock()

    def pieces(self) -> Iterator[Piece]:
        yield from hourly_pieces(self._reading, self._table.cells([*self._clock.names, *_COLUMNS]), self._convert)
        yield from self._reading.pieces_of(self._registry())

    def _convert(self, cells: Cells) -> tuple[list[HourlyRows], list[Block]]:
        timed = self._clock.timed(cells, ["mw"])
        cells = timed.cells
        refuse_short_rows(cells, _COLUMNS)
        areas, area_numbers = cells.distinct("load_area", _area)
        values = read_values(cells, Feed.BUS_ENERGY, ["mw"], self._spelling.mark)
        tally_blanks(cells, "mw", values)
        verified = cells.integers("is_verified", partial(read_flag, default=True))
        cells.tally("rows that their company has not verified, used as they are", verified == 0)
        is_a_sum = np.array([is_total(area) for area in areas], bool)[area_numbers]
        cells.tally("total rows passed over", is_a_sum)

        hours, hour_numbers = np.unique(timed.periods, return_inverse=True)
        months = [Month.of(day_of(hour)) for hour in hours.tolist()]
        month_numbers = np.array([month.year * 12 + month.number for month in months], np.int64)[hour_numbers]
        for index in np.unique(month_numbers * len(areas) + area_numbers, return_index=True)[1].tolist():
            if not is_a_sum[index]:
                row, key = cells.row(index), (areas[area_numbers[index]], months[hour_numbers[index]])
                first = _FirstRow(
                    int(cells.lines[index]), row.get("zone", "").upper(), row.get("mkt_region", "").upper()
                )
                with self._lock:
                    self._first_rows[key] = min(first, self._first_rows.get(key, first))

        ids = pa.array(areas, pa.string()).take(area_numbers)
        return [HourlyRows.of(Feed.BUS_ENERGY, timed, ids, values, self._revision).where(~is_a_sum)], []

    def _registry(self) -> Iterator[tuple[int, Event]]:
        for (area, month), first in sorted(self._first_rows.items()):
            try:
                entries = load_area_entries(
                    area, month, self._reading, zone_code=first.zone_code, market_region=first.market_region
                )
            except ValueError as error:
                raise self._reading.error(first.line, error) from None
            yield from ((first.line, entry) for entry in entries)
