"""Hourly series with a daily shape, as events."""

import numpy as np

from models.blocks import REGISTRY_DAY
from models.market_calendar import Month, hour_text
from models.outputs import RuleSettings
from settlement.close import operating_day, registry_of
from settlement.suspects.evidence import day_evidence
from settlement.suspects.history import History
from settlement.suspects.records import record_of
from settlement.suspects.search import find_suspects
from tests.support.settling import facts_of
from trueup.analysis.suspects.review import MonthFacts, review

NOVEMBER = Month(2025, 11)
FIRST_HOUR = NOVEMBER.hours.start
HOURS = len(NOVEMBER.hours)


def flow(size=100, seed=1, hours=HOURS):
    daily = np.sin(np.arange(hours) / 24 * 2 * np.pi + seed)
    return (size * (1 + 0.3 * daily + 0.1 * np.random.default_rng(seed).standard_normal(hours))).round(3)


def noisy(true, bias=0.02, noise=0.02, seed=9):
    return true * (1 + bias + noise * np.random.default_rng(seed).standard_normal(len(true)))


def faulty(true, start, fault, stop=None):
    read = true.copy()
    read[start:stop] = (fault(true) + 0 * true)[start:stop]
    return read


def at(hour):
    return hour_text(FIRST_HOUR + hour)


def hourly(kind, values, field="mwh", **fields):
    """One event for each week."""
    numbers = [None if np.isnan(value) else f"{value:.3f}" for value in values]
    weeks = [(hour, numbers[hour : hour + 168]) for hour in range(0, len(numbers), 168)]
    return [{"type": kind, "start": at(hour), field: week, **fields} for hour, week in weeks if any(week)]


def tie(name, read, check=None, party="A", counterparty="B"):
    kind = "internal_tie" if counterparty else "external_tie"
    events = [{"type": "meter", "id": name, "kind": kind, "party": party, "counterparty": counterparty}]
    events += hourly("meter_reading", read, meter=name)
    return events if check is None else events + hourly("check_reading", check, meter=name)


def generator(name, read, pnode="GEN"):
    meter = {"type": "meter", "id": name, "kind": "generator", "party": "OWNER", "counterparty": "A", "pnode": pnode}
    return [meter, *hourly("meter_reading", read, meter=name)]


def edc(name, estimated, lmp=None):
    bus = f"{name}-BUS"
    events = [
        {"type": "participant", "id": name},
        {"type": "edc", "id": name, "zone": "Z"},
        {"type": "pnode", "id": bus, "kind": "load", "edc": name},
        *hourly("bus_energy", estimated, pnode=bus),
    ]
    return events + hourly("lmp", [lmp] * len(estimated), "total", pnode=bus) if lmp else events


def suspects(events, priced=False):
    """Prices take a settlement of November, which is most of the time."""
    facts = facts_of(events)
    if priced:
        found = review([NOVEMBER], lambda month: MonthFacts(facts, RuleSettings()), NOVEMBER.last_day)
        return [record for _, record in found.entries]
    registry = registry_of(facts)
    history = History(day_evidence(operating_day(facts, registry, day)) for day in facts.days() if day != REGISTRY_DAY)
    return [record_of(found, lambda month, meter: None, NOVEMBER.last_day) for found in find_suspects(history)]
