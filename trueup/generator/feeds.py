"""The feeds. A value is a pure function of the seed, its row and its hour, so any order costs the same."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trueup.generator.hours import Hours, Integers
from trueup.generator.market import Market

# Thousandths of the typical load, and of a solar plant's size, by the hour of the day.
_LOAD = np.array([84, 81, 79, 79, 81, 88, 98, 106, 107, 105, 104, 103,
                  102, 102, 102, 104, 109, 117, 119, 117, 113, 106, 98, 90]) * 10  # fmt: skip
_SUN = np.array([0] * 7 + [120, 350, 620, 840, 970, 1000, 950, 800, 560, 280, 80] + [0] * 6)

# How each five-minute interval departs from its hour, in steps. They add up to 0, so the twelve average to the hour.
_WITHIN_HOUR = np.array([-6, -5, -3, -2, -1, 0, 1, 2, 4, 7, 3, 0])

_RESTATED_HOURS = 6
_RESTATED_ONE_DAY_IN = 25


class Noise:
    """Repeatable random integers, addressed by position: the SplitMix64 finaliser over a named stream."""

    def __init__(self, seed: int, name: str) -> None:
        self._stream = np.uint64(zlib.crc32(f"{name} {seed}".encode()) << 32)

    def between(self, low: int, high: int, rows: Integers, times: Integers | int = 0) -> Integers:
        bits = (rows * 2_000_003 + times).astype(np.uint64) ^ self._stream
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits ^= bits >> np.uint64(shift)
            bits *= np.uint64(multiplier)
        return ((bits >> np.uint64(32)).astype(np.int64) * (high - low + 1) >> 32) + low


@dataclass(frozen=True)
class Column:
    """A JSON field's values, as integers scaled by 10^places."""

    name: str
    places: int
    scaled: Integers


@dataclass(frozen=True)
class Feed:
    """One event type. `columns(rows, hours, restated)` gives revision 1, or the different values of revision 2."""

    type: str
    topic: str
    stage: str
    keys: list[str]
    subjects: list[str]
    columns: Callable[[Integers, Integers, bool], list[Column]]
    noise: Noise
    submitted_at: Callable[[int, bool], str | None] = lambda day, restated: None
    per_hour: int = 1

    def restated_span(self, calendar: Hours, rows: Integers, days: Integers) -> tuple[Integers, Integers]:
        """The first hour and the length of a row's restatement on a day: six hours on one day in 25, so 1%."""
        starts = calendar.day_start[days]
        choices = 23 - _RESTATED_HOURS + 1
        draw = self.noise.between(0, choices * _RESTATED_ONE_DAY_IN - 1, rows, calendar.since_epoch[starts])
        return starts + draw * self.per_hour, np.where(draw < choices, _RESTATED_HOURS * self.per_hour, 0)

    def is_restated(self, calendar: Hours, rows: Integers, hours: Integers) -> NDArray[np.bool_]:
        first, length = self.restated_span(calendar, rows, calendar.day[hours])
        return (first <= hours) & (hours < first + length)


class Feeds:
    """Loads, meters and schedules follow one daily shape, which keeps each EDC's meters close to its load."""

    def __init__(self, market: Market, calendar: Hours, seed: int, *, rules: int, five_minute: bool) -> None:
        self._market, self._calendar, self._seed = market, calendar, seed
        weekend = np.array([hour.weekday() >= 5 for hour in calendar.eastern])
        midnights = calendar.since_epoch[calendar.day_start[calendar.day]]
        weather = Noise(seed, "weather").between(930, 1090, midnights) - 70 * weekend
        self._shape: Integers = _LOAD[calendar.of_day] * weather // 1000
        self.lmp = self._lmp()
        readings = [self._meter_readings()]
        if five_minute:
            readings = self._five_minute_feeds(readings[0])
        self.all = [
            self.lmp,
            self._bus_energy(),
            *readings,
            self._schedules(),
            self._loss_factors(),
            self._reconciliations(),
            self._rates(rules),
        ]

    def _noise(self, name: str) -> Noise:
        return Noise(self._seed, name)

    def _lmp(self) -> Feed:
        ids = [node.id for node in self._market.nodes]
        clock, every = self._calendar.since_epoch, np.arange(len(ids))
        event = self._noise("price events").between(0, 99, clock)
        cents = self._shape**3 // 280_000 + self._noise("energy").between(-300, 300, clock)
        cents = np.where((event < 3) & (self._shape > 1050), cents * 4, cents)
        cents = np.where((event > 92) & (self._shape < 850), -cents // 5, cents)
        shadow_price = np.maximum(self._noise("constraint").between(-6_000, 12_000, clock), 0) * (1 + 5 * (event == 50))
        shift_factor = self._noise("shift factor").between(-700, 700, every)
        loss_factor = self._noise("marginal loss").between(-300, 400, every)
        local = self._noise("local price")

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            jitter = local.between(-40_000, 40_000, rows, clock[hours])
            energy = cents[hours]
            congestion = shadow_price[hours] * shift_factor[rows] + jitter + (1_370_411 if restated else 0)
            loss = energy * loss_factor[rows] + jitter // 7
            return [
                Column("total", 6, energy * 10_000 + congestion + loss),
                Column("energy", 2, energy),
                Column("congestion", 6, congestion),
                Column("loss", 6, loss),
            ]

        return Feed("lmp", "lmp", "first_bill", ids, [f'"pnode":{i}' for i in ids], columns, self._noise("lmp"))

    def _flow(self, name: str, sizes: list[int], spread: int) -> Callable[[Integers, Integers, bool], list[Column]]:
        """MWh that follow the load shape to within `spread` thousandths. A restatement adds about 2%."""
        size, noise = np.array(sizes), self._noise(f"{name} flow")

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            share = noise.between(1000 - spread, 1000 + spread, rows, self._calendar.since_epoch[hours])
            kwh = size[rows] * self._shape[hours] * share // 1_000_000
            return [Column("mwh", 3, kwh + np.abs(kwh) // 50 + 1 if restated else kwh)]

        return columns

    def _readings(
        self,
        event_type: str,
        id_field: str,
        ids: list[str],
        columns: Callable[[Integers, Integers, bool], list[Column]],
    ) -> Feed:
        subjects = [f'"{id_field}":"{i}"' for i in ids]
        return Feed(event_type, "readings", "first_bill", ids, subjects, columns, self._noise(event_type))

    def _bus_energy(self) -> Feed:
        buses = self._market.load_buses
        demand, solar = self._flow("bus", [bus.size for bus in buses], 60), np.array([bus.solar for bus in buses])
        sun = _SUN[self._calendar.of_day]

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            return [Column("mwh", 3, demand(rows, hours, restated)[0].scaled - solar[rows] * sun[hours] // 1000)]

        return self._readings("bus_energy", "pnode", [bus.id for bus in buses], columns)

    def _meter_readings(self) -> Feed:
        meters = self._market.meters
        flow = self._flow("meter", [meter.size for meter in meters], 15)
        return replace(
            self._readings("meter_reading", "meter", [meter.id for meter in meters], flow),
            submitted_at=lambda day, restated: self._calendar.after_day(day, 2) if restated else None,
        )

    def _five_minute_feeds(self, readings: Feed) -> list[Feed]:
        """Generators report five-minute readings in place of hourly ones, and their buses have both kinds of price."""
        nodes, meters = self._market.nodes, self._market.meters
        buses = np.flatnonzero([node.kind == "generator" for node in nodes])
        is_generator = np.array([meter.kind == "generator" for meter in meters])
        return [
            _some_rows(readings, np.flatnonzero(~is_generator)),
            self._by_interval(_some_rows(readings, np.flatnonzero(is_generator)), {"mwh": "mw"}),
            self._by_interval(_some_rows(self.lmp, buses), {"total": "total", "congestion": "congestion"}),
        ]

    def _by_interval(self, hourly: Feed, moving: dict[str, str]) -> Feed:
        """The columns in `moving` swing around the hour's value by the same amounts, and take these names."""
        event_type = f"{hourly.type}_5min"
        noise = self._noise(event_type)

        def columns(rows: Integers, intervals: Integers, restated: bool) -> list[Column]:
            hours, within = np.divmod(intervals, len(_WITHIN_HOUR))
            plain = hourly.columns(rows, hours, restated)
            step = plain[0].scaled * noise.between(0, 40, rows, self._calendar.since_epoch[hours]) // 1000
            return [
                Column(moving[column.name], column.places, column.scaled + step * _WITHIN_HOUR[within])
                if column.name in moving
                else column
                for column in plain
            ]

        return replace(hourly, type=event_type, columns=columns, noise=noise, per_hour=len(_WITHIN_HOUR))

    def _schedules(self) -> Feed:
        contracts = self._market.contracts
        flow = self._flow("schedule", [contract.size for contract in contracts], 40)
        return self._readings("load_schedule", "contract", [contract.id for contract in contracts], flow)

    def _loss_factors(self) -> Feed:
        ids = [edc.id for edc in self._market.edcs]
        at_typical_load = self._noise("losses").between(15_000, 32_000, np.arange(len(ids)))

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            return [Column("factor", 9, at_typical_load[rows] * self._shape[hours] + (400_003 if restated else 0))]

        return self._readings("loss_factor", "edc", ids, columns)

    def _reconciliations(self) -> Feed:
        contracts = [contract for contract in self._market.contracts if contract.reconciles]
        size, noise = np.array([contract.size for contract in contracts]), self._noise("metered less scheduled")
        bias = self._noise("forecast bias").between(5, 25, np.arange(len(size))) * (1 - np.arange(len(size)) % 2 * 2)

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            miss = bias[rows] + noise.between(-30, 30, rows, self._calendar.since_epoch[hours])
            return [Column("kwh", 1, size[rows] * self._shape[hours] * miss // 100_000 + (125 if restated else 0))]

        return replace(
            self._readings("load_reconciliation", "contract", [contract.id for contract in contracts], columns),
            topic="reconciliations",
            stage="reconciliation",
            submitted_at=lambda day, restated: self._calendar.after_month(2, 20 if restated else 15),
        )

    def _rates(self, rules: int) -> Feed:
        zones = sorted({edc.zone for edc in self._market.edcs})
        reserve_zones = ["RTO", "MAD"]
        areas = {
            "loss_credit": ["RTO"],
            "regulation": ["RTO"],
            "day_ahead_scheduling_reserve": ["RTO"],
            "condensing": ["RTO"],
            "synchronized_reserve": reserve_zones,
            "operating_reserve": ["RTO", "EAST", "WEST"],
            "reactive": zones,
        }
        if rules > 1:
            # It ended in 2022, before any month that can be invented.
            del areas["day_ahead_scheduling_reserve"]
            areas |= {
                "secondary_reserve": reserve_zones,
                "non_synchronized_reserve": reserve_zones,
                "inadvertent": ["RTO"],
                "schedule_9_1": ["RTO"],
                "schedule_9_3": ["RTO"],
                "schedule_1a": zones,
            }
        rates = [(service, area) for service, listed in areas.items() for area in listed]
        noise = self._noise("rate")

        def columns(rows: Integers, hours: Integers, restated: bool) -> list[Column]:
            rate = noise.between(2_000_000, 60_000_000, rows, self._calendar.since_epoch[hours])
            return [Column("rate", 8, rate + (1_000_001 if restated else 0))]

        subjects = [f'"service":"{service}","area":"{area}"' for service, area in rates]
        keys = [f"{service}:{area}" for service, area in rates]
        return Feed("billing_rate", "rates", "reconciliation", keys, subjects, columns, self._noise("billing_rate"))


def _some_rows(feed: Feed, chosen: Integers) -> Feed:
    return replace(
        feed,
        keys=[feed.keys[row] for row in chosen],
        subjects=[feed.subjects[row] for row in chosen],
        columns=lambda rows, hours, restated: feed.columns(chosen[rows], hours, restated),
    )
