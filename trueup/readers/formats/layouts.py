"""What a table is, told from its columns."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import get_args

from models.errors import InputError
from models.events import MODELS
from models.registry_events import RateArea
from trueup.readers.cells.clock import DATE_COLUMNS, names_its_hours
from trueup.readers.files.reading import Piece, UnknownFormatError
from trueup.readers.formats import advice, prices
from trueup.readers.formats.data_miner import aggregates, metered_load, pnode_list, schedule_9_rates
from trueup.readers.formats.inschedule import read_deration_factors
from trueup.readers.formats.other_feeds import other_feed, refused_table
from trueup.readers.formats.sheet_fields import USAGE, keyword
from trueup.readers.formats.sheets import read_sheet
from trueup.readers.formats.wide_tables import as_long_table
from trueup.readers.tables.headers import Header, event_fields, likeness
from trueup.readers.tables.table import Table

# Stands for any of the columns that name an hour.
_HOUR = "hour"
# A column that says whose values a table holds is some evidence of its format. One such as `mw` or `area` is none.
_SUBJECTS = {"meter", "contract", "pnode", "pnode_id", "load_area", "edc", "service", "participant"}
# A cell of a `type` column that is this like an event's type was meant for one.
_NEARLY_A_TYPE = 0.8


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

    @property
    def is_registry(self) -> bool:
        return "id" in self.required

    def lacks(self, header: Header) -> list[str]:
        present = header.known | ({_HOUR} if names_its_hours(header) else set())
        return [entry for entry in self.required if not present.intersection(entry.split("|"))]

    def fit(self, header: Header) -> tuple[int, int]:
        """The best layout explains the most columns. Among equals, it lacks the fewest."""
        return len(header.known & self.columns), -len(self.lacks(header))


def _sheet(event_type: str, *required: str) -> _Layout:
    read = partial(read_sheet, event_type=event_type)
    return _Layout(f"a sheet of {event_type}", required, tuple(event_fields(event_type)), read)


_DOWNLOADS = (
    _Layout(
        "Data Miner's real-time LMPs",
        ("|".join(prices.NODE_COLUMNS), "total_lmp_rt", _HOUR),
        (*prices.DATA_MINER_PRICES, "voltage", "equipment", "type", "row_is_current", "version_nbr"),
        prices.read_data_miner_lmps,
    ),
    _Layout(
        "Data Miner hrl_load_metered",
        ("load_area", "mw", _HOUR),
        ("nerc_region", "mkt_region", "zone", "is_verified"),
        metered_load.read_metered_load,
    ),
    _Layout(
        "Data Miner pnode",
        ("pnode_id", "pnode_subtype"),
        ("pnode_name", "pnode_type", "zone", "voltage_level", "effective_date", "termination_date", "edc"),
        pnode_list.read_pnode_list,
    ),
    _Layout(
        "Data Miner agg_definitions",
        ("agg_pnode_id", "bus_pnode_id", "bus_pnode_factor"),
        (*aggregates.COLUMNS, "bus_pnode_name"),
        aggregates.read_aggregates,
    ),
    _Layout(
        "Data Miner sched_9_10_rates",
        ("schedule_month", "schedule_name", "schedule_rate"),
        schedule_9_rates.COLUMNS,
        schedule_9_rates.read_schedule_9_rates,
    ),
    _Layout(
        "gridstatus LMPs",
        ("location_id|location|location_name", "lmp", f"{_HOUR}|time"),
        (*prices.GRIDSTATUS_PRICES, "market", "location_short_name", "location_type", "voltage", "equipment", "zone"),
        prices.read_gridstatus_lmps,
    ),
    _Layout(
        "InSchedule loss de-ration factors",
        ("edc", "loss_deration_factor", _HOUR),
        ("dst",),
        read_deration_factors,
    ),
)
_METER_READING = _sheet("meter_reading", "meter", "mwh", _HOUR)
_SHEETS = (
    _sheet("participant", "id"),
    _sheet("edc", "id", "zone"),
    _sheet("pnode", "id", "kind"),
    _sheet("meter", "id", "kind", "party|kv500"),
    _sheet("contract", "id", "edc", "lse"),
    _sheet("lmp", "pnode", "total", _HOUR),
    _METER_READING,
    _sheet("bus_energy", "pnode", "mwh", _HOUR),
    _sheet("load_schedule", "contract", "mwh", _HOUR),
    _sheet("loss_factor", "edc", "factor", _HOUR),
    _sheet("load_reconciliation", "contract", "kwh", _HOUR),
    _sheet("billing_rate", "service", "area", "rate", f"{_HOUR}|day|month"),
    _sheet("day_accounted", "day", "at"),
    _sheet("meter_correction", "meter", "month", "mwh"),
    _sheet("psi_cost", "month", "amount"),
    _sheet("psi_usage", "participant", "month", "|".join(USAGE)),
)
# These have few columns of their own, which any other sheet may have too, so they are tried after the others.
_ADJUSTED_RATE = _sheet("adjusted_rate", "pnode", "congestion", "loss", _HOUR)
_EHV_LOSSES = _sheet("ehv_losses", "edc", "mwh", _HOUR)
_FIVE_MINUTE_READING = _sheet("meter_reading_5min", "meter", "mw", _HOUR)
_MARKET_FIGURE = _sheet("market_figure", "month", "name", "value")
_RECONCILIATION_ITEM = _sheet("reconciliation_item", "id")
_CHECK_READING = _sheet("check_reading", "meter", "mwh", _HOUR)


def read_table(table: Table) -> Iterator[Piece]:
    header = table.header
    if cause := refused_table(header):
        raise table.reading.error(None, cause)
    if downloads := _complete(_DOWNLOADS, header):
        return _read_as(_best(downloads, header), table)
    if _names_event_types(table):
        table.reading.kind = "a sheet of events"
        return read_sheet(table)
    if layout := _sheet_of_values(table):
        return _read_as(layout, table)
    if cause := other_feed(header):
        raise table.reading.error(None, cause)
    if long_table := as_long_table(table):
        pieces = read_table(long_table)
        table.reading.kind = f"a wide table, read as {table.reading.kind}"
        return pieces
    if _lists_reconciliation_items(table):
        return _read_as(_RECONCILIATION_ITEM, table)
    layout = _best(_SHEETS + _DOWNLOADS, header)
    is_enough = len(header.known & layout.columns) > 1 or not header.others(layout.columns)
    if layout.lacks(header) or not is_enough:
        raise _refusal(header)
    return _read_as(layout, table)


def _read_as(layout: _Layout, table: Table) -> Iterator[Piece]:
    table.reading.kind = layout.what
    return layout.read(table)


def _complete(layouts: Sequence[_Layout], header: Header) -> list[_Layout]:
    return [layout for layout in layouts if not layout.lacks(header)]


def _best(layouts: Sequence[_Layout], header: Header) -> _Layout:
    return max(layouts, key=lambda layout: layout.fit(header))


def _names_event_types(table: Table) -> bool:
    """A `type` column may also hold something of the user's own, or the type of a node."""
    header = table.header
    if "type" not in header or len(header.known) < 2:
        return False
    written = [keyword(text) for text in sorted(table.first_values("type"))[:100]]
    if any(likeness(text, event_type) >= _NEARLY_A_TYPE for text in written for event_type in MODELS):
        return True
    return not _complete(_SHEETS, header) and _best(_SHEETS + _DOWNLOADS, header) not in _DOWNLOADS


def _sheet_of_values(table: Table) -> _Layout | None:
    """The sheet, other than the registry's, of which the table has all the columns."""
    header = table.header
    complete = [layout for layout in _complete(_SHEETS, header) if not layout.is_registry]
    if len(complete) > 1:
        one, other = sorted(complete, key=lambda layout: -len(header.known & layout.columns))[:2]
        raise header.error(f"may be {one.what} or {other.what}: add a type column, or --column OLD=ignore")
    if complete == [_METER_READING] and _holds_check_readings(table):
        return _CHECK_READING
    if complete:
        return complete[0]
    # Prices whose total has another name have the columns of adjusted rates, and one more.
    if not _ADJUSTED_RATE.lacks(header) and not header.others({*_ADJUSTED_RATE.columns, "name", "pnode_name"}):
        return _ADJUSTED_RATE
    if not _EHV_LOSSES.lacks(header) and not re.search("ehv|500", _file_name(table)):
        table.reading.notice("an EDC's MWh are read as its share of 500 kV losses (ehv_losses), and not as its load")
    return next(iter(_complete((_EHV_LOSSES, _FIVE_MINUTE_READING, _MARKET_FIGURE), header)), None)


def _file_name(table: Table) -> str:
    """With its worksheet's, if it has several."""
    return PurePath(table.reading.name).name.lower()


def _holds_check_readings(table: Table) -> bool:
    """They have the columns of a meter's own readings, so the file's name must say so."""
    name, has_source = _file_name(table), "source" in table.header
    if re.search(r"check.?(reading|meter)|(^|\[)checks?[].]", name) or (has_source and "check" in name):
        return True
    if has_source and not re.search("meter.?reading", name):
        table.reading.notice(
            "is read as the meters' own readings. If they are check readings, name it check_readings, "
            "or add a column type with check_reading"
        )
    return False


def _lists_reconciliation_items(table: Table) -> bool:
    header = table.header
    if "id" not in header or _best((*_SHEETS, _RECONCILIATION_ITEM), header) is not _RECONCILIATION_ITEM:
        return False
    if not header.known.isdisjoint({"sign", "with_losses", "bli"}):
        return True
    # A list of participants may have a column `area` of its own.
    return "area" in header and any(keyword(text) in get_args(RateArea) for text in table.first_values("area"))


def _evidence(layout: _Layout, header: Header) -> int:
    """How many of the table's columns speak for a layout that it does not have all of. 0 if they are too few."""
    shared = (header.known & layout.columns) - {*DATE_COLUMNS, "time", "type", "zone"}
    lacking = layout.lacks(header)
    if len(lacking) == 1 and (len(shared) > 1 or (shared and shared <= _SUBJECTS and names_its_hours(header))):
        return len(shared)
    return len(shared) if len(shared) > len(lacking) > 1 else 0


def _refusal(header: Header) -> InputError:
    """Names the formats that the table nearly is, if the evidence is good."""
    layouts = _SHEETS + _DOWNLOADS
    ranks = [(_evidence(layout, header), *layout.fit(header)) for layout in layouts]
    if max(ranks)[0] == 0:
        columns = ", ".join(text[:40] for text in header.written[:12] if text)
        return UnknownFormatError(
            f"{header.reading.name}: its columns ({columns}) are not those of a format that is read. "
            "--column OLD=NEW renames one, and `trueup init` writes sheets with the right ones"
        )
    nearest = [layout for layout, rank in zip(layouts, ranks, strict=True) if rank == max(ranks)]
    lacking = {layout.what: layout.lacks(header)[0].split("|")[0] for layout in nearest}
    used = {name for layout in nearest for name in layout.columns}
    if timeless := [what for what, name in lacking.items() if name == _HOUR]:
        # A meter's MWh with no time may be a correction that lacks its month.
        others = [f"{what}, which needs {name}" for what, name in lacking.items() if name != _HOUR]
        return advice.missing_time(header, timeless[0] + "".join(f" (or {other})" for other in others), used)
    if len(set(lacking.values())) > 1:
        return advice.missing_one_of(header, lacking, used)
    return advice.missing_column(header, nearest[0].what, lacking[nearest[0].what], used)
