"""A random month while it is written: its dice, its days, and series with revisions and holes."""

import random
from datetime import timedelta
from decimal import Decimal

from tests.support.reference import dates

EDCS, LSES = ("E1", "E2", "E3"), ("L1", "L10", "L2")
# Each month, and the first of its three days.
_FIRST_DAYS = {
    "2025-11": 1,
    "2025-10": 29,
    "2025-03": 8,
    "2024-02": 27,
    "2023-02": 26,
    "2023-01": 1,
    "2021-04": 28,
    "2015-05": 29,
}
# The bounds of MWh, kWh, prices and rates, and how many decimals they have.
_SIZES = {
    "ordinary": ({"mwh": (-20, 400), "kwh": (-9000, 9000), "lmp": (-40, 200), "rate": (-1, 3)}, 6),
    "coarse": ({"mwh": (-1, 2), "kwh": (-1, 1), "lmp": (-5, 40), "rate": (0, 5)}, 0),
    "huge": ({"mwh": (-(10**6), 9_999_999), "kwh": (-(10**10) + 1, 10**10 - 1), "lmp": (-999_999, 999_999)}, 6),
    "tiny": ({"mwh": ("-0.000002", "0.000009"), "kwh": (-50, 50), "lmp": (-900, 900), "rate": (0, 900)}, 6),
}


def hours_of(days):
    return dates.hours_between(days[0], days[-1] + dates.DAY)


def intervals_of(hours):
    return [hour + n * dates.INTERVAL for hour in hours for n in range(12)]


class Draft:
    def __init__(self, seed, gaps, size, version, month):
        self.random, self.gaps, self.version, self.events = random.Random(seed), gaps, version, []
        self.month = month or self.random.choice(list(_FIRST_DAYS))
        self.size = size or list(_SIZES)[seed % 4]
        first = dates.first_of(self.month).replace(day=_FIRST_DAYS.get(self.month, 1))
        self.days = [first + timedelta(days=n) for n in range(3)]
        self.hours = hours_of(self.days)
        self.began_at = dates.midnight(dates.first_of(self.month))
        self.accounted_at = dates.midnight(self.days[-1]) + timedelta(days=3)

    def chance(self, percent):
        return self.random.randrange(100) < percent

    def since_version_2(self, percent):
        return self.version >= 2 and self.chance(percent)

    def between(self, low, high, places):
        units = self.random.randint(int(Decimal(low).scaleb(places)), int(Decimal(high).scaleb(places)))
        return format(Decimal(units).scaleb(-places), "f")

    def number(self, what):
        bounds, places = _SIZES[self.size]
        if what == "factor":
            return self.between("-0.9", "0.9", 12) if self.size == "huge" else self.between(0, "0.06", places * 2)
        if what == "kwh" and self.size == "coarse":
            return str(1000 * self.random.randint(-1, 1))
        if what == "rate":
            places *= 2
        if self.size == "ordinary" and self.chance(2):
            places += 1  # More than is read.
        return self.between(*bounds.get(what, bounds["lmp"]), places)

    def around(self, limit):
        """A time of submission at a limit, or close to it. Now and then it is at the month's start instead."""
        if self.chance(6):
            limit = self.began_at
        return (limit + timedelta(seconds=self.random.choice([-86400, -86400, -1, -1, 0, 1, 86400]))).isoformat()

    def adjustment(self):
        """The fields that decide whether an hour's revision is admitted."""
        fields = {"agreed": self.chance(75)}
        if self.chance(80):
            fields["submitted_at"] = self.around(self.accounted_at)
        return fields

    def add(self, event_type, **fields):
        self.events.append({"type": event_type, **fields})

    def register(self, event_type, name, days=None, **fields):
        days = days or self.days
        self.add(event_type, id=name, **{"from": str(days[0]), "until": str(days[-1])}, **fields)

    def some_days(self):
        """Mostly all of them. Sometimes the entry comes late or ends early."""
        return self.random.choice([self.days] * 4 + [self.days[1:], self.days[:2], self.days[1:2]])

    def _values(self, fields, count, holes):
        given = [not self.chance(holes) for _ in range(count)]
        return {field: [self.number(what) if each else None for each in given] for field, what in fields.items()}

    def series(self, event_type, fields, starts=None, *, sparse=0, revised=None, **identity):
        """Lists for consecutive hours or intervals, and perhaps higher revisions and withdrawals of some of them.

        `fields` says what kind of number each list holds, `sparse` is a percentage of holes, and `revised` gives
        a revision's further fields.
        """
        starts = starts or self.hours
        holes = sparse or (self.random.choice([0, 0, 0, 5]) if self.gaps else 0)
        # A day with no loss factor still weighs in a shared zone's price, so only E3, alone in its zone, has one.
        if self.gaps and len(starts) > 25 and identity.get("edc", "E3") == "E3" and self.chance(10):
            starts = starts[25:]
        for first in range(0, len(starts), 500):
            values = self._values(fields, len(starts[first : first + 500]), holes)
            self.add(event_type, **identity, start=starts[first].isoformat(), **values)
        for revision in range(2, 2 + self.random.choice([0, 0, 1, 3])):
            first = self.random.randrange(len(starts))
            event = {**identity, "start": starts[first].isoformat(), **(revised() if revised else {})}
            values = self._values(fields, self.random.randint(1, min(30, len(starts) - first)), 20)
            if self.chance(30):
                self.add(event_type, **event, **values, revision=2 * revision, withdrawn=True)
                if (sparse or self.gaps) and self.chance(60):
                    continue
            self.add(event_type, **event, **values, revision=2 * revision + 1)

    def prices(self, pnode, five_minute_percent=0):
        """Hourly LMPs, five-minute ones, or both."""
        parts = ["total", "congestion", "loss"] + ["energy"] * self.chance(50)
        fields = dict.fromkeys(["total"] if self.gaps and self.chance(6) else parts, "lmp")
        hours = self.hours
        if self.since_version_2(five_minute_percent):
            self.series("lmp_5min", fields, intervals_of(hours[10:]), pnode=pnode)
            hours = hours[: self.random.choice([10, 40, len(hours)])]
        self.series("lmp", fields, hours, pnode=pnode)
        if self.chance(15):
            # The same totals from a second source, which has no components.
            self.events.append({name: value for name, value in self.events[-1].items() if name not in parts[1:]})
