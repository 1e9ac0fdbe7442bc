"""Seeded months as settled runs, under each rules version and in each view."""

from functools import cache
from typing import NamedTuple

import pytest

from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import settle_facts
from settlement.member.export import market_figures
from tests.support.months import random_month
from tests.support.settling import facts_of
from trueup.runs.settled_run import SettledRun

# A rules version, and whose bill it is.
RULEBOOKS = {
    "version 1": (1, ()),
    "version 2": (2, ()),
    "member's view": (2, ("E1", "E2", "GEN", "L1", "L2")),
}


class RandomRun(NamedTuple):
    month: str
    events: list
    run: SettledRun


def run_of(book, events, month):
    version, members = RULEBOOKS[book]
    facts, settings = facts_of(events), RuleSettings(allow_gaps=True, members=members)
    return SettledRun(settle_facts(facts, Month.parse(month), settings, version), facts)


@cache
def random_run(book, seed):
    """Version 1 is given version 2's records too, which it must pass over. Skips the test if the month is blocked."""
    built = random_month(seed, gaps=seed % 3 == 1, version=2)
    events = built.events
    if RULEBOOKS[book][1]:
        # Every fourth seed has numbers of ordinary size. Huge ones give prices too large to be published.
        built = random_run("version 2", 4 * seed)
        events = _as_a_member_has_them(built, keeps_bus_loads=seed % 2 == 0)
    elif book == "version 1" and run_of(book, events, built.month).settlement.blocked:
        built = random_month(seed, gaps=seed % 3 == 1)
        events = built.events
    run = run_of(book, events, built.month)
    if run.settlement.blocked:
        pytest.skip(f"this seed's month is blocked: {run.settlement.findings[0].message}")
    return RandomRun(built.month, events, run)


def _as_a_member_has_them(whole, *, keeps_bus_loads):
    """With the whole market's figures. Without bus loads, every contract is priced at a published point."""
    days = map(whole.run.operating_day, whole.run.month.days)
    figures = [{**figure, "revision": 90} for figure in market_figures(whole.run.settlement, days)]
    load_buses = {event["id"] for event in whole.events if event["type"] == "pnode" and event.get("kind") == "load"}
    events = [
        event
        for event in whole.events
        if keeps_bus_loads or event["type"] != "bus_energy" or event["pnode"] not in load_buses
    ]
    return events + figures
