"""What a table is, told from its columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from trueup.readers.cells.clock import DATE_COLUMNS, names_its_hours
from trueup.readers.files.reading import Piece, UnknownFormatError
from trueup.readers.formats.lmp_tables import (
    DATA_MINER_PRICES,
    GRIDSTATUS_PRICES,
    read_data_miner_lmps,
    read_gridstatus_lmps,
)
from trueup.readers.formats.metered_load import read_metered_load
from trueup.readers.formats.other_feeds import refused_table
from trueup.readers.formats.pnode_list import read_pnode_list
from trueup.readers.formats.sheet_fields import USAGE
from trueup.readers.formats.sheets import read_sheet
from trueup.readers.tables.headers import Header, event_fields
from trueup.readers.tables.table import Table

# Stands for any of the columns that name an hour.
_HOUR = "hour"


@dataclass(frozen=True)
class _Layout:
    what: str
    # Each entry is one column, or several with | between them of which any will do.
    required: tuple[str, ...]
    optional: tuple[str, ...]
    read: Callable[[Table], Iterator[Piece]]

    @property
    def columns(self) -> set[str]:
        names = {name for entry in self.required for name in entry.split("|")} | set(self.optional)
        return names | set(DATE_COLUMNS) if _HOUR in names else names

    def lacks(self, header: Header) -> list[str]:
        present = header.known | ({_HOUR} if names_its_hours(header) else set())
        return [entry for entry in self.required if not present.intersection(entry.split("|"))]


def _sheet(event_type: str, *required: str) -> _Layout:
    read = partial(read_sheet, event_type=event_type)
    return _Layout(f"a sheet of {event_type}", required, tuple(event_fields(event_type)), read)


_DOWNLOADS = (
    _Layout(
        "Data Miner rt_hrl_lmps",
        ("pnode_id", "total_lmp_rt", _HOUR),
        (*DATA_MINER_PRICES, "pnode_name", "voltage", "equipment", "type", "zone", "row_is_current", "version_nbr"),
        read_data_miner_lmps,
    ),
    _Layout(
        "Data Miner hrl_load_metered",
        ("load_area", "mw", _HOUR),
        ("nerc_region", "mkt_region", "zone", "is_verified"),
        read_metered_load,
    ),
    _Layout(
        "Data Miner pnode",
        ("pnode_id", "pnode_subtype"),
        ("pnode_name", "pnode_type", "zone", "voltage_level", "effective_date", "termination_date", "edc"),
        read_pnode_list,
    ),
    _Layout(
        "gridstatus LMPs",
        ("location_id|location", "lmp", "market", _HOUR),
        (*GRIDSTATUS_PRICES, "time", "location_name", "location_short_name", "location_type"),
        read_gridstatus_lmps,
    ),
)
_SHEETS = (
    _sheet("participant", "id"),
    _sheet("edc", "id", "zone"),
    _sheet("pnode", "id", "kind"),
    _sheet("meter", "id", "kind", "party|kv500"),
    _sheet("contract", "id", "edc", "lse"),
    _sheet("lmp", "pnode", "total", _HOUR),
    _sheet("meter_reading", "meter", "mwh", _HOUR),
    _sheet("bus_energy", "pnode", "mwh", _HOUR),
    _sheet("load_schedule", "contract", "mwh", _HOUR),
    _sheet("loss_factor", "edc", "factor", _HOUR),
    _sheet("load_reconciliation", "contract", "kwh", _HOUR),
    _sheet("billing_rate", "service", "area", "rate", f"{_HOUR}|day"),
    _sheet("day_accounted", "day", "at"),
    _sheet("meter_correction", "meter", "month", "mwh"),
    _sheet("psi_cost", "month", "amount"),
    _sheet("psi_usage", "participant", "month", "|".join(USAGE)),
)


def read_table(table: Table) -> Iterator[Piece]:
    header = table.header
    if cause := refused_table(header):
        raise table.reading.error(None, cause)
    layout = _best(header, _SHEETS + _DOWNLOADS)
    whole = [download for download in _DOWNLOADS if not download.lacks(header)]
    if whole:
        layout = _best(header, tuple(whole))
    elif "type" in header and len(header.known) > 1 and layout not in _DOWNLOADS:
        table.reading.kind = "a sheet of events"
        return read_sheet(table)
    _check(layout, header)
    table.reading.kind = layout.what
    return layout.read(table)


def _best(header: Header, layouts: tuple[_Layout, ...]) -> _Layout:
    """The layout that explains the most columns. Among equals, the one that lacks the fewest."""
    return max(layouts, key=lambda layout: (len(header.known & layout.columns), -len(layout.lacks(header))))


def _check(layout: _Layout, header: Header) -> None:
    lacking, others = layout.lacks(header), header.others(layout.columns)
    if len(header.known & layout.columns) < 2 and (others or lacking):
        columns = ", ".join(text[:40] for text in header.written[:12] if text)
        raise UnknownFormatError(
            f"{header.reading.name}: its columns ({columns}) are not those of a format that is read. "
            "--column OLD=NEW renames one, and `trueup init` writes sheets with the right ones"
        )
    if lacking:
        name = lacking[0].split("|")[0]
        if name != _HOUR:
            raise header.missing(layout.what, name, layout.columns)
        name = "hour_ending" if "day" in header else "start" if layout in _SHEETS else "datetime_beginning_utc"
        note = ", nor another that names the hour (start_utc, start_ept, or date with hour_ending or hour_beginning)"
        raise header.missing(layout.what, name, layout.columns - {"time"}, note)
    if layout in _SHEETS and "id" not in layout.required:
        for other in _SHEETS:
            if other is not layout and "id" not in other.required and not other.lacks(header):
                raise header.error(f"may be {layout.what} or {other.what}: add a type column, or --column OLD=ignore")
