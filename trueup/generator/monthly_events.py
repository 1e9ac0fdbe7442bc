"""The events that are not hourly: accounted days, Schedule 9-PJMSettlement and meter corrections."""

import random
from decimal import Decimal

from trueup.generator.hours import Hours
from trueup.generator.market import Market, Meter
from trueup.generator.records import Event, Records, encoded

_CORRECTED_ONE_IN = 10
_LARGEST_CORRECTION_KWH = 20_000_000


def _text(scaled: int, places: int) -> str:
    return str(Decimal(f"{scaled}e-{places}"))


def accounted_days(calendar: Hours) -> Records:
    """Each day is accounted three days later: one day after its readings are restated, so those are admitted."""
    days: list[Event] = [
        {"type": "day_accounted", "day": f"{calendar.month}-{day + 1:02}", "at": calendar.after_day(day, 3)}
        for day in range(len(calendar.day_start))
    ]
    return encoded("readings", "day", days)


def schedule_9(market: Market, month: str, seed: int) -> list[Records]:
    chance = random.Random(f"schedule 9 {month} {seed}")
    cost = _text(len(market.participants) * chance.randint(90_000, 110_000) + chance.randrange(100), 2)
    traders, owners = set(market.traders), set(market.owners)
    usages = []
    for participant in market.participants:
        usage: Event = {"type": "psi_usage", "participant": participant, "month": month}
        usage |= {"invoices": chance.randint(4, 6), "market_mwh": _text(chance.randint(10**6, 25 * 10**7), 3)}
        if participant in traders:
            usage["ftr_mwh"] = _text(chance.randint(10**7, 10**9), 3)
            usage["ftr_obligation_bid_hours"] = chance.randint(10_000, 900_000)
            usage["ftr_option_bid_hours"] = chance.randint(0, 60_000)
        else:
            usage["capacity_mw_days"] = _text(chance.randint(3_000, 150_000), 1)
        if participant in traders or participant in owners:
            usage["bid_segments"] = chance.randint(500, 40_000)
        else:
            usage["transmission_mwh"] = _text(chance.randint(10**6, 2 * 10**8), 3)
        usages.append(usage)
    return [
        encoded("rates", "month", [{"type": "psi_cost", "month": month, "amount": cost}]),
        encoded("rates", "participant", usages),
    ]


def first_corrected_meters(market: Market, rules: int) -> list[Meter]:
    """A tenth of the meters, and at least one of each kind, on and off the 500 kV system, and one that is passed on."""
    passing = {edc.id for edc in market.edcs if edc.passes_through}
    # From version 2 on, the rules remark on a correction by an EDC that is not fully metered.
    remarked = {edc.id for edc in market.edcs if not edc.fully_metered and rules > 1}
    usual = [meter for meter in market.meters if meter.links["party"] not in remarked]
    one_of_each = {(m.kind, m.kv500, not passing.isdisjoint(m.links.values())): m for m in usual}
    kinds = {(kind, kv500) for kind, kv500, _ in one_of_each}
    others = [meter for meter in market.meters if (meter.kind, meter.kv500) not in kinds]
    chosen = {meter.id for meter in (*one_of_each.values(), *others, *usual[::_CORRECTED_ONE_IN])}
    return [meter for meter in market.meters if meter.id in chosen]


def corrections(meters: list[Meter], calendar: Hours, revision: int, seed: int) -> Records:
    """Up to 0.3% of a meter's month, filed early enough in the next month for any holiday calendar."""
    chance = random.Random(f"corrections {calendar.month} {revision} {seed}")
    events: list[Event] = []
    for meter in meters:
        largest = min(5_000 + abs(meter.size) * len(calendar) * 3 // 1000, _LARGEST_CORRECTION_KWH)
        events.append(
            {
                "type": "meter_correction",
                "meter": meter.id,
                "month": calendar.month,
                "revision": revision,
                "mwh": _text(chance.choice((-1, 1)) * chance.randint(largest // 10, largest), 3),
                "submitted_at": calendar.after_month(1, min(8 + revision, 20)),
            }
        )
    return encoded("corrections", "meter", events)
