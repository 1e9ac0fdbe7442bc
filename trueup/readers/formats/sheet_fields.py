"""One cell of a plain spreadsheet as the field of an event."""

import re

from models import limits, units
from models.events import parse_object
from models.monthly_events import PsiUsage
from trueup.readers.cells.cell_values import read_count, read_flag, read_moment, read_name, read_text
from trueup.readers.cells.dates import read_date, read_month
from trueup.readers.cells.numbers import read_number
from trueup.readers.files.reading import Reading
from trueup.readers.tables.spelling import Spelling

USAGE = tuple(name for name in PsiUsage.model_fields if name not in ("type", "participant", "month", "revision"))[1:]
_PLACES = {
    "mwh": units.MWH_PLACES,
    "mw": units.MW_PLACES,
    "kwh": units.KWH_PLACES,
    **dict.fromkeys(("total", "energy", "congestion", "loss"), units.PRICE_PLACES),
    **dict.fromkeys(USAGE, units.USAGE_PLACES),
    "factor": units.FACTOR_PLACES,
    "rate": units.RATE_PLACES,
    "value": units.FIGURE_PLACES,
    "amount": units.CENT_PLACES,
}
AMOUNTS = tuple(_PLACES)
_DAYS = ("from", "until", "day", "discovered_on", "error_ended_on")
_MOMENTS = ("submitted_at", "at")
DATES = (*_DAYS, *_MOMENTS, "month")
# Each with the value of a cell that says that it has none.
_FLAGS = {
    "withdrawn": False,
    "fallback": False,
    "mid_atlantic": False,
    "fully_metered": True,
    "allocate_to_lses": False,
    "region_total": False,
    "kv500": False,
    "with_losses": False,
    "agreed": True,
}
# Fields that are a keyword in one event, and a name or an id in the others.
_KEYWORDS = {("market_figure", "name"), ("reconciliation_item", "id"), ("reconciliation_item", "area")}


def keyword(text: str) -> str:
    """`Internal tie` is `internal_tie`."""
    return re.sub(r"[\s-]+", "_", text.lower())


def read_field(event_type: str, name: str, text: str, spelling: Spelling, reading: Reading) -> object:
    """A value for the event's model, which has the last word on it."""
    if name == "claim" or (name in (*AMOUNTS, "nodes", "concurring_lses") and text.startswith(("[", "{"))):
        return parse_object(f'{{"cell":{text}}}'.encode())["cell"]
    if name in _PLACES:
        return read_number(text, spelling.mark, _PLACES[name], limits.USAGE, percent=name == "factor")
    if name in _FLAGS:
        return read_flag(text, _FLAGS[name])
    if name in _DAYS:
        return read_date(text, spelling.order)
    if name in _MOMENTS:
        return read_moment(text, spelling.order, reading)
    if (event_type, name) in _KEYWORDS:
        return keyword(text)
    match name:
        case "sign":
            sign = read_number(text, spelling.mark, units.FACTOR_PLACES, 10)
            return int(sign) if sign in (1, -1) else text
        case "month":
            return read_month(text, spelling.order)
        case "revision" | "fiscal_year_start":
            return read_count(text, 1)
        case "kind" | "pricing" | "service":
            return keyword(text)
        case "name":
            return " ".join(read_text(text).split())
        case "concurring_lses":
            return [read_name(part.strip()) for part in re.split("[;,|\n]", text) if part.strip()]
        case "nodes":
            return _shares(text)
    return read_name(text)


def _shares(text: str) -> dict[str, object]:
    """`A=0.6; B=0.4`, or one node alone. A share is at most 1, so a comma inside it is a decimal mark."""
    if not re.search("[=:;,|]", text):
        return {read_name(text): 1}
    shares: dict[str, object] = {}
    for part in filter(str.strip, re.split(r"[;|\n]|,(?=[^,;|=:]*[=:])", text)):
        pair = re.fullmatch(r"(.+)[=:]([^=:]+)", part.strip())
        if not pair or (node := read_name(pair[1].strip())) in shares:
            raise ValueError(f"{text[:60]!r} is not a list of different nodes and their shares, such as A=0.6; B=0.4")
        shares[node] = read_number(
            pair[2].strip(), "," if "," in pair[2] else ".", units.FACTOR_PLACES, 10, percent=True
        )
    return shares
