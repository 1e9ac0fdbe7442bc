"""A small invented month with five-minute meters that keeps being revised, and what `settle` makes of it."""

import json
from decimal import Decimal

from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import close_month, registry_of, summaries_of
from tests.support.settling import blocks_of
from trueup.generator import InventedMonth

MONTH = Month.parse("2025-11")


def _events(batches):
    return [json.loads(value, parse_float=str) for batch in batches for value in batch.values]


class ChangingMonth:
    def __init__(self, chance):
        self._chance = chance
        self._invented = InventedMonth(str(MONTH), scale=0.002, five_minute=True)
        self.first_events = _events(self._invented.records("lists"))
        self._facts = MemoryFacts()
        self._summaries = {}
        self._statement = None
        self.events = []
        self._round = 10

    def revisions(self):
        """Corrections, hourly prices and reconciled kWh on days of every partition, and a day's five-minute data."""
        events = self.corrections()
        first = self._chance.randrange(len(MONTH.days) - 2)
        for day in MONTH.days[first : first + 3]:
            events += [self.revised_kwh(day), self._revised("lmp", day, "total", "energy")]
        return [
            *events,
            self._revised("meter_reading_5min", day, "mw"),
            self._revised("lmp_5min", day, "total", "energy"),
        ]

    def corrections(self, count=2):
        return _events(self._invented.more_corrections(count, self._next_round()))

    def revised_kwh(self, day):
        return self._revised("load_reconciliation", day, "kwh")

    def _revised(self, kind, day, *fields):
        event = self._chance.choice([e for e in self.first_events if e["type"] == kind and str(day) in e["start"]])
        step = self._chance.randint(1, 99)
        moved = {name: [value and str(Decimal(value) + step) for value in event[name]] for name in fields}
        return event | moved | {"revision": self._next_round()}

    def _next_round(self):
        self._round += 1
        return self._round

    def add(self, events):
        """These have been published."""
        for block in blocks_of(events, len(self.events) + 1):
            self._facts.add([block])
            self._summaries.pop(block.day, None)
        self.events += events
        self._statement = None

    def statement(self):
        """The steps of `settle`, but a day with no new facts is not summarised again."""
        if self._statement:
            return self._statement
        registry = registry_of(self._facts)
        changed = [day for day in MONTH.days if day not in self._summaries]
        self._summaries |= zip(changed, summaries_of(self._facts, registry, changed), strict=True)
        settlement = close_month(MONTH, [self._summaries[day] for day in MONTH.days], registry, RuleSettings())
        assert not settlement.blocked, settlement.findings
        self._statement = settlement.statement.csv
        return self._statement
