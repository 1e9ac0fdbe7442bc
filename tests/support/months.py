"""Small seeded months that reach the tariff's corners.

The registry confines each to three days, which hold the clock change if the month has one. The seed also picks the size
of the numbers: ordinary, near the limits, a few millionths, or small integers that often add up to zero or tie.
"""

import random
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from tests.support.reference import dates

_FIRST_DAYS = {"2025-11": 1, "2025-03": 8, "2023-02": 26, "2023-01": 1, "2024-02": 27, "2021-04": 28, "2015-05": 29}
# The bounds of MWh, kWh, prices, rates and factors, and how many decimals they have.
_SIZES = {
    "ordinary": ({"mwh": (-20, 400), "kwh": (-9000, 9000), "lmp": (-40, 200), "rate": (-1, 3)}, 6),
    "coarse": ({"mwh": (-1, 2), "kwh": (-1, 1), "lmp": (-5, 40), "rate": (0, 5)}, 0),
    "huge": ({"mwh": (-(10**6), 9_999_999), "kwh": (-(10**10) + 1, 10**10 - 1), "lmp": (-999_999, 999_999)}, 6),
    "tiny": ({"mwh": ("-0.000002", "0.000009"), "kwh": (-50, 50), "lmp": (-900, 900), "rate": (0, 900)}, 6),
}
_EDCS, _LSES = ("E1", "E2", "E3"), ("L1", "L10", "L2")
_METER_KINDS = (
    *("internal_tie", "external_tie", "generator", "pseudo_tie_import"),
    *("dynamic_import", "dynamic_export", "unit_export"),
)
_RATES = [(name, "RTO") for name in ("loss_credit", "regulation", "day_ahead_scheduling_reserve", "condensing")]
_RATES += [("synchronized_reserve", "RTO"), ("synchronized_reserve", "MAD"), ("reactive", "Z1"), ("reactive", "Z2")]
_RATES += [("operating_reserve", "RTO"), ("operating_reserve", "EAST")]
_USAGE = (
    *("invoices", "transmission_mwh", "ftr_mwh", "ftr_obligation_bid_hours", "ftr_option_bid_hours"),
    *("market_mwh", "bid_segments", "capacity_mw_days"),
)


@dataclass(frozen=True)
class RandomMonth:
    month: str
    events: list


def random_month(seed, *, gaps=False, size=None):
    """Without `gaps` every needed hour is there, and few seeds are blocked. `size` overrides the seed's choice."""
    builder = _Builder(seed, gaps, size)
    return RandomMonth(builder.month, builder.events)


def _stamp(moment):
    return moment.isoformat()


class _Builder:
    def __init__(self, seed, gaps, size):
        self.random, self.gaps, self.events = random.Random(seed), gaps, []
        self.month = self.random.choice(list(_FIRST_DAYS))
        self.size = size or ("ordinary", "coarse", "huge", "tiny")[seed % 4]
        first = dates.first_of(self.month).replace(day=_FIRST_DAYS[self.month])
        self.days = [first + timedelta(days=n) for n in range(3)]
        self.accounted_at = dates.midnight(self.days[-1]) + timedelta(days=3)
        self.territories()
        self.meters()
        self.contracts()
        self.rates()
        self.random.shuffle(self.events)

    def chance(self, percent):
        return self.random.randrange(100) < percent

    def between(self, low, high, places):
        units = self.random.randint(int(Decimal(low).scaleb(places)), int(Decimal(high).scaleb(places)))
        return format(Decimal(units).scaleb(-places), "f")

    def number(self, what):
        bounds, places = _SIZES[self.size]
        if what == "factor":
            return self.between("-0.9", "0.9", 12) if self.size == "huge" else self.between(0, "0.06", places * 2)
        if what == "kwh" and self.size == "coarse":
            return str(1000 * self.random.randint(-1, 1))
        return self.between(*bounds.get(what, bounds["lmp"]), places * 2 if what == "rate" else places)

    def add(self, event_type, **fields):
        self.events.append({"type": event_type, **fields})

    def register(self, event_type, name, days=None, **fields):
        days = days or self.days
        self.add(event_type, id=name, **{"from": str(days[0]), "until": str(days[-1])}, **fields)

    def some_days(self):
        """Mostly all of them; sometimes the entry comes late or ends early."""
        return self.random.choice([self.days] * 4 + [self.days[1:], self.days[:2], self.days[1:2]])

    def series(self, event_type, fields, days=None, *, sparse=0, revised=None, **identity):
        """A list for all the days, and perhaps higher revisions and withdrawals of some hours."""
        days = days or self.days
        hours = dates.hours_between(days[0], days[-1] + dates.DAY)

        def values(count, holes):
            said = [not self.chance(holes) for _ in range(count)]
            return {field: [self.number(what) if s else None for s in said] for field, what in fields.items()}

        holes = sparse or (self.random.choice([0, 0, 0, 5]) if self.gaps else 0)
        # A day with no loss factor still weighs in a shared zone's price, so only E3, alone in its zone, has one.
        a_day_short = self.gaps and len(days) > 1 and identity.get("edc", "E3") == "E3" and self.chance(10)
        hours = hours[25:] if a_day_short and len(hours) > 25 else hours
        self.add(event_type, **identity, start=_stamp(hours[0]), **values(len(hours), holes))
        for revision in range(2, 2 + self.random.choice([0, 0, 1, 3])):
            first = self.random.randrange(len(hours))
            event = {**identity, "start": _stamp(hours[first]), **(revised() if revised else {})}
            said = values(self.random.randint(1, min(30, len(hours) - first)), 20)
            if self.chance(30):
                self.add(event_type, **event, **said, revision=2 * revision, withdrawn=True)
                if (sparse or self.gaps) and self.chance(60):
                    continue
            self.add(event_type, **event, **said, revision=2 * revision + 1)

    def prices(self, pnode):
        parts = ["total", "congestion", "loss"] + ["energy"] * self.chance(50)
        parts = ["total"] if self.gaps and self.chance(4) else parts
        self.series("lmp", dict.fromkeys(parts, "lmp"), pnode=pnode)

    def territories(self):
        for name in (*_EDCS, *_LSES, "GEN"):
            self.add("participant", id=name, fiscal_year_start=self.random.choice([1, 1, 6, 10]))
        for day in self.days[:2]:
            self.add("day_accounted", day=str(day), at=_stamp(self.accounted_at))
        self.prices("ZONE")
        for edc in _EDCS:
            for days in [self.days] + [self.days[2:]] * self.chance(25):
                self.register("edc", edc, days, **self.edc_fields(edc))
            if self.chance(75):
                self.series("loss_factor", {"factor": "factor"}, edc=edc)
            for bus in (f"{edc}a", f"{edc}b"):
                self.load_bus(bus, edc, self.days)
        self.load_bus("passing", self.random.choice(_EDCS), self.some_days())
        self.load_bus("moving", "E1", self.days)
        self.register("pnode", "moving", self.days[1:], kind="load", edc=self.random.choice(_EDCS))

    def edc_fields(self, edc):
        fields = {
            "zone": "Z2" if edc == "E3" else "Z1",
            "mid_atlantic": edc == "E1" or self.chance(60),
            "fully_metered": edc == "E1" or self.chance(70),
            "reserve_zone": self.random.choice(["RTO", "MAD"]),
            "allocate_to_lses": self.chance(60),
            "concurring_lses": list(_LSES[self.chance(30) :]),
        }
        return fields | ({"region": self.random.choice(["EAST", "WEST"])} if self.chance(70) else {})

    def load_bus(self, bus, edc, days):
        borrowed = {"priced_at": "ZONE"} if self.chance(15) else {}
        self.register("pnode", bus, days, kind="load", edc=edc, **borrowed)
        self.series("bus_energy", {"mwh": "mwh"}, days, pnode=bus)
        self.prices(bus)

    def meters(self):
        for pnode, kind in (("901", "generator"), ("902", "generator"), ("NY", "interface")):
            self.register("pnode", pnode, kind=kind)
            self.prices(pnode)
            if kind == "generator":
                self.series("bus_energy", {"mwh": "mwh"}, pnode=pnode)
        for number, kind in enumerate(_METER_KINDS + _METER_KINDS[:3]):
            name, days = f"M{number}", self.some_days()
            self.register("meter", name, days, **self.meter_fields(kind))
            if len(days) > 1 and self.chance(20):
                self.register("meter", name, days[1:], **self.meter_fields(kind))
            optional = 3 * (kind in _METER_KINDS[:3] and self.chance(40))
            self.series("meter_reading", {"mwh": "mwh"}, days, sparse=optional, revised=self.adjustment, meter=name)
            for revision in range(self.random.choice([0, 1, 1, 1, 2, 3])):
                self.correction(name, revision)

    def meter_fields(self, kind):
        party, counterparty = self.random.sample(_EDCS, 2)
        fields = {"kind": kind, "kv500": self.chance(35), "party": party}
        if kind in ("internal_tie", "generator"):
            fields["counterparty"] = counterparty
        else:
            fields["control_area"] = self.random.choice(["NYISO", "MISO"])
        if not kind.endswith("_tie"):
            fields["party"] = self.random.choice(["GEN", "L1", party, counterparty])
        if kind in ("generator", "pseudo_tie_import", "unit_export"):
            fields["pnode"] = self.random.choice(["901", "902"])
        if kind in ("dynamic_import", "dynamic_export", "unit_export"):
            fields["interface"] = "NY"
        return fields

    def around(self, limit):
        return _stamp(limit + timedelta(seconds=self.random.choice([-86400, -86400, -1, -1, 0, 1, 86400])))

    def adjustment(self):
        return {"agreed": self.chance(75)} | (
            {"submitted_at": self.around(self.accounted_at)} if self.chance(80) else {}
        )

    def correction(self, meter, revision):
        due = dates.midnight(dates.correction_due(self.month) + dates.DAY)
        fields = {"mwh": self.between(-500, 500, 3) if self.size == "tiny" else self.number("mwh")}
        if self.chance(50):
            found = dates.first_of(self.month, self.random.choice([3, 14, 25, 25])) - dates.DAY * self.chance(50)
            ended = dates.first_of(self.month, self.random.randint(-3, 24))
            fields["claim"] = {"discovered_on": str(found)} | (
                {"error_ended_on": str(ended)} if self.chance(70) else {}
            )
        fields |= {"revision": revision, "withdrawn": self.chance(10), "submitted_at": self.around(due)}
        self.add("meter_correction", meter=meter, month=self.month, **fields)

    def contracts(self):
        due = dates.midnight(dates.first_of(self.month, 3))
        for number, pricing in enumerate(["nodal", "residual", "zone", "nodal", "residual", "residual"]):
            name, days = f"C{number}", self.some_days()
            edc = "E1" if number < 2 else self.random.choice(_EDCS)
            self.register("contract", name, days, **self.contract_fields(edc, pricing))
            if len(days) > 1 and self.chance(25):
                later = self.contract_fields(self.random.choice(_EDCS), self.random.choice(["nodal", "residual"]))
                self.register("contract", name, days[1:], **later)
            self.series("load_schedule", {"mwh": "mwh"}, days, contract=name)
            if self.chance(75):
                self.series(
                    "load_reconciliation",
                    {"kwh": "kwh"},
                    days,
                    sparse=40,
                    revised=lambda: {"submitted_at": self.around(due)},
                    contract=name,
                    submitted_at=self.around(due - dates.DAY),
                )

    def contract_fields(self, edc, pricing):
        fields = {"edc": edc, "lse": self.random.choice([*_LSES, *_LSES, edc, "E2"]), "pricing": pricing}
        if pricing == "nodal":
            share = Decimal(self.random.choice(["1", "0.5", self.between("0.1", "0.9", 12)]))
            fields["nodes"] = {f"{edc}a": str(share)} | ({f"{edc}b": str(1 - share)} if share < 1 else {})
        return fields

    def rates(self):
        for service, area in _RATES:
            if self.chance(30):
                for day in self.days:
                    self.add("billing_rate", service=service, area=area, day=str(day), rate=self.number("rate"))
            elif self.chance(80):
                self.series("billing_rate", {"rate": "rate"}, service=service, area=area)
        if self.month >= "2022-01" and self.chance(85):
            most = {"huge": 10**12 - 1, "tiny": 1}.get(self.size, 2_000_000)
            for revision in (1, 2):
                self.add("psi_cost", month=self.month, amount=self.between(-most // 9, most, 2), revision=revision)
            for name in (*_EDCS, *_LSES):
                low, high, places = (1, 3, 0) if self.size == "coarse" else (0, 500 * most, 6)
                usage = {field: self.between(low, high, places) for field in _USAGE if name == "E1" or self.chance(70)}
                self.add("psi_usage", participant=name, month=self.month, **usage)
