"""Which revision of each fact stands."""

from collections import defaultdict
from datetime import date
from itertools import combinations

from tests.support.reference import dates, series

VERSIONS = (1, 2)
LATEST = VERSIONS[-1]
SERVICES_OF_VERSION_1 = (
    "loss_credit",
    "regulation",
    "day_ahead_scheduling_reserve",
    "condensing",
    "synchronized_reserve",
    "operating_reserve",
    "reactive",
)
_REGISTRY = ("participant", "edc", "pnode", "meter", "contract", "reconciliation_item")
_TYPES_SINCE_VERSION_2 = (
    "ehv_losses",
    "lmp_5min",
    "meter_reading_5min",
    "reconciliation_item",
    "check_reading",
    "adjusted_rate",
    "market_figure",
)
_FIELDS_SINCE_VERSION_2 = {
    "load_schedule": ("submitted_at", "agreed"),
    "pnode": ("nodes",),
    "contract": ("pricing_point",),
    "billing_rate": ("month",),
}
_ADJUSTABLE = ("meter_reading", "meter_reading_5min", "load_schedule")


def read_by_version_1(events):
    """Without the records that version 1 rejects, and without the fields that it ignores."""
    for event in events:
        if event["type"] in _TYPES_SINCE_VERSION_2:
            continue
        if event["type"] == "billing_rate":
            has_hours = "start" in event or "day" in event
            if not has_hours or event["service"] not in SERVICES_OF_VERSION_1:
                continue
        ignored = _FIELDS_SINCE_VERSION_2.get(event["type"], ())
        yield {field: value for field, value in event.items() if field not in ignored}


class Facts:
    """One month's standing facts, the causes found so far for blocking its close, and the choices that it has met."""

    def __init__(self, events, month, version=LATEST, holidays=()):
        self.month, self.version = month, version
        self.holidays = {date.fromisoformat(str(day)) for day in holidays}
        self.hours = dates.hours_between(dates.first_of(month), dates.first_of(month, 1))
        self.days = sorted({dates.day_of(hour) for hour in self.hours})
        self.blocks, self.gaps, self.choices = set(), set(), set()
        # Warnings that come up while amounts are worked out, as (code, subject).
        self.doubts = set()
        self._events = defaultdict(list)
        for event in read_by_version_1(events) if version == 1 else events:
            self._events[event["type"]].append(event)
        self._standing_entries = {kind: self._entries(kind) for kind in _REGISTRY}
        self._registry = {kind: self._entries_by_day(kind) for kind in _REGISTRY}
        self._last = {kind: self._last_entries(kind) for kind in _REGISTRY}
        self._accounted = self.standing("day_accounted", "day", lambda event: event["day"].startswith(month))
        self.series = {kind: self._series(kind) for kind in series.SERIES}

    def meet(self, choice, condition=True):
        """Records that the month depends on a row of docs/choices.md. `choice` is a piece of the row's first cell."""
        if condition:
            self.choices.add(choice)

    def _conflict(self, what):
        self.meet("What is a conflict?")
        self.blocks.add(f"conflict: {what}")

    def _winner(self, versions, what):
        """`versions` holds (revision, value). A withdrawal's value is None."""
        top = max(revision for revision, _ in versions)
        values = [value for revision, value in versions if revision == top]
        if what[0] not in series.PRICES:
            if any(value != values[0] for value in values):
                self._conflict(what)
            return values[0]
        if not all(series.prices_agree(one, other) for one, other in combinations(values, 2)):
            self._conflict(what)
        if None in values:
            return None
        self.meet("two LMPs conflict", any(value.keys() != values[0].keys() for value in values))
        return series.fullest_price(values)

    def standing(self, kind, key, admitted, value=None):
        """For events that are one fact each. `key` is a field's name or a function, and `value` a function."""
        versions = defaultdict(list)
        for event in filter(admitted, self._events[kind]):
            if event.get("withdrawn"):
                said = None
            elif value:
                said = value(event)
            else:
                said = {field: each for field, each in event.items() if field not in ("revision", "withdrawn")}
            name = key(event) if callable(key) else str(event[key])
            versions[name].append((event.get("revision", 1), said))
        winners = {name: self._winner(each, (kind, name)) for name, each in versions.items()}
        return {name: winner for name, winner in winners.items() if winner is not None}

    def _entries(self, kind):
        entries = self.standing(kind, lambda e: (str(e["id"]), e.get("from", "")), lambda e: True)
        withdrawn = {str(event["id"]) for event in self._events[kind] if event.get("withdrawn")}
        self.meet("a withdrawn registry entry", any(name in withdrawn for name, _ in entries))
        return sorted(entries.items(), key=lambda item: item[0])

    def _entries_by_day(self, kind):
        by_day = {day: {} for day in self.days}
        for day, in_force in by_day.items():
            for (name, start), entry in self._standing_entries[kind]:
                if start <= day.isoformat():
                    in_force[name] = entry
                    if entry.get("until", "9999") < day.isoformat():
                        del in_force[name]
        return by_day

    def _last_entries(self, kind):
        return {name: entry for day in self.days for name, entry in self._registry[kind][day].items()}

    def on(self, kind, hour):
        return self._registry[kind][dates.day_of(hour)]

    def last(self, kind):
        return self._last[kind]

    def nearest(self, kind, hour):
        """Each id's entry on the day, or else its last one before, or else its first one after."""
        day, entries = dates.day_of(hour).isoformat(), {}
        for (name, start), entry in self._standing_entries[kind]:
            if name not in entries or start <= day:
                entries[name] = entry
        return entries

    def ever(self, kind):
        return [entry for day in self.days for entry in self._registry[kind][day].values()]

    def _reconciliation_is_admitted(self, event):
        submitted = dates.day_of(dates.instant(event["submitted_at"]))
        due = dates.first_of(self.month, 3) - dates.DAY
        self.meet("two-month deadline move", due.weekday() > 4 and submitted == due + dates.DAY)
        if self.version >= 2 and submitted < self.days[0]:
            return False
        return submitted <= due

    def _adjustment_is_admitted(self, event, moment):
        accounted = self._accounted.get(dates.day_of(moment).isoformat())
        self.meet("with no `submitted_at` late", accounted and "submitted_at" not in event)
        if "submitted_at" not in event:
            return event.get("agreed", True)
        submitted = dates.instant(event["submitted_at"])
        # A schedule may be sent ahead, and a reading cannot.
        if self.version >= 2 and event["type"] != "load_schedule" and submitted < self.hours[0]:
            return False
        late = accounted and submitted > dates.instant(accounted["at"])
        self.meet("a refused hourly adjustment", late)
        return event.get("agreed", True) and not late

    def _is_admitted(self, event, moment, lowest_revision):
        if event["type"] == "load_reconciliation":
            return self._reconciliation_is_admitted(event)
        if event["type"] in _ADJUSTABLE and event.get("revision", 1) > lowest_revision:
            return self._adjustment_is_admitted(event, moment)
        return True

    def _series(self, kind):
        """Subject -> the start of an hour or interval -> the value that stands."""
        said, end = defaultdict(list), self.hours[-1] + dates.HOUR
        for event in self._events[kind]:
            self.meet("How many decimals", series.has_extra_decimals(event))
            name = series.subject_of(event)
            for moment, value in series.values_of(event):
                if self.hours[0] <= moment < end:
                    said[name, moment].append((event, value))
        standing = defaultdict(dict)
        priced = {day: self._lmp_sources(day) for day in self.days}
        for (name, moment), each in said.items():
            if kind in series.PRICES and name not in priced[dates.day_of(moment)]:
                continue
            lowest = min(event.get("revision", 1) for event, _ in each)
            versions = [(e.get("revision", 1), value) for e, value in each if self._is_admitted(e, moment, lowest)]
            if versions and (value := self._winner(versions, (kind, name))) is not None:
                standing[name][moment] = value
        return dict(standing)

    def _lmp_sources(self, day):
        return {str(node.get("priced_at", name)) for name, node in self._registry["pnode"][day].items()}

    def value(self, kind, name, hour):
        return self.series[kind].get(name, {}).get(hour)

    def twelve(self, kind, name, hour):
        """An hour's five-minute values, or None unless it has them all."""
        if name not in self.series[kind]:
            return None
        values = [self.value(kind, name, hour + n * dates.INTERVAL) for n in range(12)]
        return None if None in values else values

    def reading(self, meter, hour):
        if powers := self.twelve("meter_reading_5min", meter, hour):
            self.meet("an hourly reading or its twelve", self.value("meter_reading", meter, hour))
            return sum(powers) / 12
        return self.value("meter_reading", meter, hour)

    def _lmp_source(self, pnode, hour):
        return str(self.on("pnode", hour).get(pnode, {}).get("priced_at", pnode))

    def interval_lmps(self, pnode, hour):
        return self.twelve("lmp_5min", self._lmp_source(pnode, hour), hour)

    def lmp(self, pnode, hour, part="total"):
        if price := self.value("lmp", self._lmp_source(pnode, hour), hour):
            if part == "energy" and len(price) == 4:
                self.meet("components add up", price["total"] != price["energy"] + price["congestion"] + price["loss"])
            self.meet("an hourly LMP or its twelve", self.interval_lmps(pnode, hour))
            return price.get(part)
        intervals = self.interval_lmps(pnode, hour)
        if intervals and all(part in price for price in intervals):
            return sum(price[part] for price in intervals) / 12
        return None
