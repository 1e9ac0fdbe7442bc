"""The values that one hourly or five-minute event gives."""

from datetime import date

from tests.support.reference import dates
from tests.support.reference.numbers import number

# Event type -> the field that names its subject, the field with its values, and their decimals.
SERIES = {
    "meter_reading": ("meter", "mwh", 6),
    "meter_reading_5min": ("meter", "mw", 6),
    "bus_energy": ("pnode", "mwh", 6),
    "load_schedule": ("contract", "mwh", 6),
    "loss_factor": ("edc", "factor", 12),
    "ehv_losses": ("edc", "mwh", 6),
    "load_reconciliation": ("contract", "kwh", 6),
    "billing_rate": (None, "rate", 12),
    "lmp": ("pnode", "total", 6),
    "lmp_5min": ("pnode", "total", 6),
}
PRICES = ("lmp", "lmp_5min")
_PARTS = ("total", "energy", "congestion", "loss")


def subject_of(event):
    field = SERIES[event["type"]][0]
    return str(event[field]) if field else (event["service"], event["area"])


def _item(value, position):
    return value[position] if isinstance(value, list) else value


def _moments(event, values):
    if "month" in event:
        return dates.hours_between(dates.first_of(event["month"]), dates.first_of(event["month"], 1))
    if "day" in event:
        day = date.fromisoformat(event["day"])
        return dates.hours_between(day, day + dates.DAY)
    step = dates.INTERVAL if event["type"].endswith("_5min") else dates.HOUR
    start = dates.instant(event["start"])
    return [start + n * step for n in range(len(values) if isinstance(values, list) else 1)]


def values_of(event):
    """Each (start, value). A withdrawal's value is None, and an LMP's is a dict of the parts that it gives."""
    _, field, places = SERIES[event["type"]]
    values = event.get(field, 0)
    for position, moment in enumerate(_moments(event, values)):
        if _item(values, position) is None:
            continue
        if event.get("withdrawn"):
            yield moment, None
        elif event["type"] in PRICES:
            parts = {name: _item(event.get(name), position) for name in _PARTS}
            yield moment, {name: number(part) for name, part in parts.items() if part is not None}
        else:
            yield moment, number(_item(values, position), places)


def has_extra_decimals(event):
    _, field, places = SERIES[event["type"]]
    values = event.get(field)
    return isinstance(values, list) and any(len(str(value).partition(".")[2]) > places for value in values)


def prices_agree(one, other):
    if one is None or other is None:
        return one is other
    return all(one[part] == other[part] for part in one.keys() & other.keys())


def fullest_price(prices):
    """The one that stands among LMPs that agree, with its energy component filled in where the others give it."""
    price = dict(max(prices, key=lambda each: ("loss" in each, "congestion" in each, "energy" in each)))
    if "congestion" in price and "loss" in price:
        price.setdefault("energy", price["total"] - price["congestion"] - price["loss"])
    return price
