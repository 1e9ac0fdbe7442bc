"""Column names, however they are spelled, and the row that holds them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher

from models.errors import InputError
from models.events import MODELS
from trueup.readers.files import limits
from trueup.readers.files.reading import Reading

IGNORE = "ignore"
# Each known name, and its other spellings: Data Miner's on-screen titles, gridstatus's, and what people type.
_SPELLINGS = {
    "datetime_beginning_utc": "start_utc datetime_beginning_gmt hour_beginning_utc interval_start_utc",
    "datetime_beginning_ept": "start_ept hour_beginning_ept",
    "datetime_ending_utc": "end_utc hour_ending_utc gmt_hour_ending",
    "datetime_ending_ept": "end_ept",
    "hour_ending": "he hour_ending_ept ept_hour_ending hr_ending hour_end he_ept",
    "hour_beginning": "hb",
    "day": "date operating_day operating_date date_ept",
    "pnode_id": "pricing_node_id",
    "pnode_name": "pricing_node_name",
    "pnode_type": "",
    "pnode_subtype": "",
    "total_lmp_rt": "total_lmp_real_time",
    "system_energy_price_rt": "system_energy_price_real_time",
    "congestion_price_rt": "congestion_price_real_time",
    "marginal_loss_price_rt": "marginal_loss_price_real_time",
    "row_is_current": "latest_version",
    "version_nbr": "version_number version",
    "zone": "transmission_zone",
    "mkt_region": "market_region",
    "is_verified": "company_verified",
    "location_id": "",
    "discovered_on": "claim_discovered_on",
    "error_ended_on": "claim_error_ended_on",
    "total_lmp_da": "total_lmp_day_ahead",
    **dict.fromkeys(("load_area", "mw", "nerc_region", "effective_date", "termination_date"), ""),
    **dict.fromkeys(("voltage", "voltage_level", "equipment", "interval_start", "interval_end", "time"), ""),
    **dict.fromkeys(("market", "location", "location_name", "location_short_name", "location_type", "lmp"), ""),
    **dict.fromkeys(("line_item", "severity", "code", "price", IGNORE), ""),
}


def event_fields(event_type: str) -> list[str]:
    """The columns of an event type's sheet."""
    names = [field.alias or name for name, field in MODELS[event_type].model_fields.items()]
    return [*names, "discovered_on", "error_ended_on"] if "claim" in names else names


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[]\s*(\$|usd)(/mwh)?\s*[)\]]", "", text[:200].casefold()))


_KNOWN = {_squeezed(name): name for event_type in MODELS for name in event_fields(event_type)}
_KNOWN |= {_squeezed(other): name for name, others in _SPELLINGS.items() for other in [name, *others.split()]}
_NAMES = frozenset(_KNOWN.values())


def _name_of(text: str, renames: Mapping[str, str]) -> str | None:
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
    def __init__(self, reading: Reading, line: int | None, written: Sequence[str]) -> None:
        self.reading, self.line = reading, line
        self.written = [text.strip() for text in written]
        if len(written) > limits.COLUMNS:
            raise reading.error(line, f"has {len(written):,} columns; the limit is {limits.COLUMNS:,}")
        self.width = max((place + 1 for place, text in enumerate(self.written) if text), default=0)
        self.names = [_name_of(text, reading.options.columns) for text in self.written]
        self.known = {name for name in self.names if name and name != IGNORE}

    def __contains__(self, name: str) -> bool:
        return name in self.known

    def place(self, name: str) -> int:
        places = [place for place, other in enumerate(self.names) if other == name]
        if len(places) > 1:
            both = " and ".join(f"{place + 1} ({self.written[place]})" for place in places[:2])
            raise self.error(f"columns {both} are both {name}: remove or rename one")
        return places[0]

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

    def missing(self, what: str, name: str, used: Iterable[str], note: str = "") -> InputError:
        others = self.others(used)
        guess = max(others, key=lambda text: likeness(text, name), default="")
        guess = guess if len(others) == 1 or likeness(guess, name) > 0.5 else "OLD"
        pair = f"{guess[:60]}={name}"
        listed = f" (columns not in use: {', '.join(text[:40] for text in others[:12])})" if others else ""
        return self.error(
            f"looks like {what}, but has no column {name}{note}. If it has another name{listed}, give --column "
            + (pair if re.fullmatch(r"[\w=.-]+", pair) else "'" + pair.replace("'", "'\\''") + "'")
        )


def find_header(reading: Reading, rows: Iterable[tuple[int, Sequence[str]]]) -> Header | None:
    """Among a table's first rows, the first that has the most known names."""
    best, most = None, 0
    for line, row in rows:
        known = {_name_of(text, reading.options.columns) for text in row[: limits.COLUMNS] if text} - {None}
        if len(known) > most:
            best, most = (line, row), len(known)
    return Header(reading, *best) if best else None
