"""Which revision of each fact stands."""

from collections import defaultdict
from datetime import date

from tests.support.reference import dates
from tests.support.reference.numbers import number

_HOURLY = {
    "meter_reading": ("meter", "mwh", 6),
    "bus_energy": ("pnode", "mwh", 6),
    "load_schedule": ("contract", "mwh", 6),
    "loss_factor": ("edc", "factor", 12),
    "load_reconciliation": ("contract", "kwh", 6),
    "billing_rate": (None, "rate", 12),
    "lmp": ("pnode", "total", 6),
}
_REGISTRY = ("participant", "edc", "pnode", "meter", "contract")


def _item(value, position):
    return value[position] if isinstance(value, list) else value


def _price(event, position):
    parts = {name: _item(event.get(name), position) for name in ("energy", "congestion", "loss")}
    price = {name: number(part) for name, part in parts.items() if part is not None}
    price["total"] = number(_item(event["total"], position))
    if "congestion" in price and "loss" in price:
        price.setdefault("energy", price["total"] - price["congestion"] - price["loss"])
    return price


def _hourly_values(event):
    _, field, places = _HOURLY[event["type"]]
    values = event.get(field, 0)
    if "day" in event:
        day = date.fromisoformat(event["day"])
        hours = dates.hours_between(day, day + dates.DAY)
    else:
        count = len(values) if isinstance(values, list) else 1
        hours = [dates.instant(event["start"]) + n * dates.HOUR for n in range(count)]
    for position, hour in enumerate(hours):
        if _item(values, position) is None:
            continue
        if event.get("withdrawn"):
            yield hour, None
        elif event["type"] == "lmp":
            yield hour, _price(event, position)
        else:
            yield hour, number(_item(values, position), places)


class Facts:
    """One month's standing facts, and the causes found so far for blocking its close."""

    def __init__(self, events, month):
        self.month = month
        self.first_day, after = dates.first_of(month), dates.first_of(month, 1)
        self.hours = dates.hours_between(self.first_day, after)
        self.days = sorted({dates.day_of(hour) for hour in self.hours})
        self.blocks, self.gaps = set(), set()
        self._events = defaultdict(list)
        for event in events:
            self._events[event["type"]].append(event)
        self._registry = {kind: self._entries(kind) for kind in _REGISTRY}
        self._accounted = self.standing("day_accounted", "day", lambda event: event["day"].startswith(month))
        self.hourly = {kind: self._hourly(kind) for kind in _HOURLY}

    def _winner(self, versions, what):
        """`versions` holds (revision, value); a withdrawal's value is None."""
        top = max(revision for revision, _ in versions)
        values = [value for revision, value in versions if revision == top]
        if any(value != values[0] for value in values):
            self.blocks.add(f"conflict: {what}")
        return values[0]

    def standing(self, kind, key, admitted, value=None):
        versions = defaultdict(list)
        for event in filter(admitted, self._events[kind]):
            body = {k: v for k, v in event.items() if k not in ("revision", "withdrawn")}
            said = None if event.get("withdrawn") else value(event) if value else body
            name = key(event) if callable(key) else str(event[key])
            versions[name].append((event.get("revision", 1), said))
        winners = {name: self._winner(each, (kind, name)) for name, each in versions.items()}
        return {name: winner for name, winner in winners.items() if winner is not None}

    def _entries(self, kind):
        entries = self.standing(kind, lambda e: (str(e["id"]), e.get("from", "")), lambda e: True)
        by_day = {day: {} for day in self.days}
        for day, in_force in by_day.items():
            for (name, start), entry in sorted(entries.items(), key=lambda item: item[0]):
                if start <= day.isoformat():
                    in_force[name] = entry
                    if entry.get("until", "9999") < day.isoformat():
                        del in_force[name]
        return by_day

    def on(self, kind, hour):
        return self._registry[kind][dates.day_of(hour)]

    def last(self, kind):
        return {name: e for day in self.days for name, e in self._registry[kind][day].items()}

    def ever(self, kind):
        return [entry for day in self.days for entry in self._registry[kind][day].values()]

    def _admitted(self, event, hour, lowest):
        if event["type"] == "load_reconciliation":
            due = dates.midnight(dates.first_of(self.month, 3))
            return dates.instant(event["submitted_at"]) < due
        if event["type"] != "meter_reading" or event.get("revision", 1) == lowest:
            return True
        accounted = self._accounted.get(dates.day_of(hour).isoformat())
        if accounted and "submitted_at" in event:
            late = dates.instant(event["submitted_at"]) > dates.instant(accounted["at"])
            return event.get("agreed", True) and not late
        return event.get("agreed", True)

    def _hourly(self, kind):
        field = _HOURLY[kind][0]
        said = defaultdict(list)
        for event in self._events[kind]:
            name = str(event[field]) if field else (event["service"], event["area"])
            for hour, value in _hourly_values(event):
                if self.hours[0] <= hour <= self.hours[-1]:
                    said[name, hour].append((event, value))
        series = defaultdict(dict)
        for (name, hour), each in said.items():
            lowest = min(event.get("revision", 1) for event, _ in each)
            versions = [(e.get("revision", 1), v) for e, v in each if self._admitted(e, hour, lowest)]
            if kind == "lmp" and not self._prices_something(name, hour):
                continue
            if versions and (value := self._winner(versions, (kind, name))) is not None:
                series[name][hour] = value
        return dict(series)

    def _prices_something(self, name, hour):
        nodes = self.on("pnode", hour)
        return any(str(node.get("priced_at", own)) == name for own, node in nodes.items())

    def value(self, kind, name, hour):
        return self.hourly[kind].get(name, {}).get(hour)

    def lmp(self, pnode, hour, part="total"):
        source = self.on("pnode", hour).get(pnode, {}).get("priced_at", pnode)
        return (self.value("lmp", str(source), hour) or {}).get(part)
