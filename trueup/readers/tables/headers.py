"""Column names, however they are spelled, and the row that holds them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher

from models.errors import InputError
from models.events import MODELS
from trueup.readers.files import limits
from trueup.readers.files.reading import Reading

IGNORE = "ignore"
# Each known name that has other spellings: Data Miner's on-screen titles, gridstatus's, EIA's, and what people type.
_SPELLINGS = {
    "datetime_beginning_utc": "start_utc datetime_beginning_gmt hour_beginning_utc interval_start_utc",
    "datetime_beginning_ept": "start_ept hour_beginning_ept local_timestamp_eastern_time_interval_beginning",
    "datetime_ending_utc": "end_utc hour_ending_utc gmt_hour_ending interval_end_utc utc_timestamp_interval_ending",
    "datetime_ending_ept": "end_ept local_timestamp_eastern_time_interval_ending",
    "hour_ending": "he hour_ending_ept ept_hour_ending hr_ending hour_end he_ept",
    "hour_beginning": "hb",
    "day": "date operating_day operating_date date_ept",
    "pnode_id": "pricing_node_id",
    "pnode_name": "pricing_node_name",
    "total_lmp_rt": "total_lmp_real_time lmp_rt",
    "system_energy_price_rt": "system_energy_price_real_time energy_rt",
    "congestion_price_rt": "congestion_price_real_time congestion_rt",
    "marginal_loss_price_rt": "marginal_loss_price_real_time loss_rt",
    "total_lmp_da": "total_lmp_day_ahead lmp_da",
    "row_is_current": "latest_version",
    "version_nbr": "version_number version",
    "zone": "transmission_zone",
    "mkt_region": "market_region",
    "is_verified": "company_verified",
    "agg_pnode_id": "aggregate_pnode_id",
    "agg_pnode_name": "aggregate_pnode_name",
    "loss_deration_factor": "deration_factor edc_loss_deration_factor",
    "discovered_on": "claim_discovered_on",
    "error_ended_on": "claim_error_ended_on",
}
# The known names that are no event's field, and have one spelling.
_OTHER_NAMES = """
    pnode_type pnode_subtype effective_date termination_date voltage voltage_level equipment
    load_area nerc_region publish_date pricing_type dst
    bus_pnode_id bus_pnode_name bus_pnode_factor effective_date_ept terminate_date_ept
    schedule_month schedule_name schedule_rate
    interval_start interval_end time market lmp location location_id location_name location_short_name location_type
    line_item severity code price forecast_load_mw
"""


def event_fields(event_type: str) -> list[str]:
    """The columns of an event type's sheet."""
    names = [field.alias or name for name, field in MODELS[event_type].model_fields.items()]
    return [*names, "discovered_on", "error_ended_on"] if "claim" in names else names


_DOLLARS_OR_PUNCTUATION = re.compile(r"[(\[]\s*(\$|usd)(/mwh)?\s*[)\]]|[\W_]")


def _squeezed(text: str) -> str:
    return _DOLLARS_OR_PUNCTUATION.sub("", text[:200].casefold())


_KNOWN = {_squeezed(name): name for event_type in MODELS for name in event_fields(event_type)}
_KNOWN |= {_squeezed(name): name for name in [*_OTHER_NAMES.split(), IGNORE]}
_KNOWN |= {_squeezed(other): name for name, others in _SPELLINGS.items() for other in [name, *others.split()]}
_NAMES = frozenset(_KNOWN.values())


def _name_of(text: str, renames: Mapping[str, str]) -> str | None:
    if not renames and text[:1].isdigit():
        return None
    squeezed = _squeezed(text)
    for old, new in renames.items():
        if old.strip() == text.strip() or (squeezed and _squeezed(old) == squeezed):
            return _KNOWN.get(_squeezed(new))
    return _KNOWN.get(squeezed)


def check_renames(renames: Mapping[str, str]) -> None:
    for old, new in renames.items():
        if _squeezed(new) not in _KNOWN:
            nearest = max(_KNOWN.values(), key=lambda name: likeness(name, new))
            raise InputError(f"--column {old}={new}: no format has a column {new}; the nearest is {nearest}")


def likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, _squeezed(one), _squeezed(other)).ratio()


class Header:
    def __init__(self, reading: Reading, line: int | None, written: Sequence[str], title: str = "") -> None:
        """`title` is the text of the rows above the header."""
        self.reading, self.line, self.title = reading, line, title
        self.written = [text.strip() for text in written]
        if len(written) > limits.COLUMNS:
            raise reading.error(line, f"has {len(written):,} columns; the limit is {limits.COLUMNS:,}")
        self.width = max((position + 1 for position, text in enumerate(self.written) if text), default=0)
        self.names = [_name_of(text, reading.options.columns) for text in self.written]
        self.known = {name for name in self.names if name and name != IGNORE}

    def __contains__(self, name: str) -> bool:
        return name in self.known

    def position(self, name: str) -> int:
        positions = [position for position, other in enumerate(self.names) if other == name]
        if len(positions) > 1:
            both = " and ".join(f"{position + 1} ({self.written[position]})" for position in positions[:2])
            raise self.error(f"columns {both} are both {name}: remove or rename one")
        return positions[0]

    def read_as(self, name: str, other: str) -> None:
        """Gives a column the meaning that it has in one format."""
        self.names = [other if one == name else one for one in self.names]
        self.known = self.known - {name} | {other}

    def as_written(self, name: str) -> str:
        return self.written[self.names.index(name)] if name in self else name

    def others(self, used: Iterable[str]) -> list[str]:
        """The named columns that are not among `used`, as they are written."""
        taken = {*used, IGNORE}
        return [text for text, name in zip(self.written, self.names, strict=True) if text and name not in taken]

    def repeats(self, name: str, text: str) -> bool:
        return _squeezed(text) == _squeezed(self.as_written(name))

    def is_another(self, texts: Sequence[str]) -> bool:
        """Only exact names count here: EDC or Zone may well be ids."""
        return len(set(texts)) > 1 and _NAMES.issuperset(texts)

    def error(self, cause: str) -> InputError:
        return self.reading.error(self.line, cause)


def find_header(reading: Reading, rows: Iterable[tuple[int, Sequence[str]]]) -> Header | None:
    """Among a table's first rows, the first that has the most known names."""
    first_rows = list(rows)
    counts = [
        len({_name_of(text, reading.options.columns) for text in row[: limits.COLUMNS] if text} - {None})
        for _, row in first_rows
    ]
    if not any(counts):
        return None
    best = counts.index(max(counts))
    title = " ".join(text[:200] for _, row in first_rows[:best] for text in row[:20])
    return Header(reading, *first_rows[best], title)
