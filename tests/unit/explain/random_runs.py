"""Seeded months as settled runs, under each rules version and in each view."""

from functools import cache
from typing import NamedTuple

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
    """The seed's month. If that is blocked, the next one with the same size of numbers and the same gaps."""
    version, members = RULEBOOKS[book]
    for attempt in range(seed, seed + 120, 12):
        if members:
            # Every fourth seed has numbers of ordinary size. Huge ones give prices too large to be published.
            whole = random_run("version 2", 4 * attempt)
            month, events = whole.month, _as_a_member_has_them(whole, has_bus_loads=seed % 2 == 1)
        else:
            built = random_month(attempt, gaps=attempt % 3 == 1, version=version)
            month, events = built.month, built.events
        run = run_of(book, events, month)
        if not run.settlement.blocked:
            return RandomRun(month, events, run)
    raise AssertionError(f"ten months in a row are blocked: {run.settlement.findings[0].message}")


def _as_a_member_has_them(whole, *, has_bus_loads):
    """With the whole market's figures, and either the bus loads or the prices that are published from them."""
    days = map(whole.run.operating_day, whole.run.month.days)
    published = [{**event, "revision": 90} for event in market_figures(whole.run.settlement, days)]
    if has_bus_loads:
        return whole.events + [event for event in published if event["type"] == "market_figure"]
    buses = {event["id"] for event in whole.events if event["type"] == "pnode" and event.get("kind") == "load"}
    return published + [event for event in whole.events if event["type"] != "bus_energy" or event["pnode"] not in buses]
