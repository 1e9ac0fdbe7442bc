"""Settling one month's closes in turn. Most bring a few records, so most days need not be summarised again."""

import hashlib
from datetime import date

from models.fact_store import FactStore
from models.outputs import RunCompleted
from settlement.arrays.day_summary import DaySummary
from settlement.close import Settlement, close_month, registry_of, summaries_of
from settlement.facts.registry import Registry
from settlement.rules import rulebook


class MonthSettler:
    def __init__(self) -> None:
        # Each day's latest summary, with the digest of what it was made from.
        self._days: dict[date, tuple[bytes, DaySummary]] = {}

    def settle(self, facts: FactStore, close: RunCompleted) -> Settlement:
        """`facts` is one and the same input at every call, up to this close's cut."""
        registry = registry_of(facts, rulebook(close.rules_version, member_view=bool(close.settings.members)))
        digests = {day: _input_digest(facts, registry, day) for day in close.month.days}
        self._days = {day: known for day, known in self._days.items() if known[0] == digests[day]}
        changed = [day for day in digests if day not in self._days]
        for day, summary in zip(changed, summaries_of(facts, registry, changed), strict=True):
            self._days[day] = (digests[day], summary)
        return close_month(close.month, [self._days[day][1] for day in digests], registry, close.settings)


def _input_digest(facts: FactStore, registry: Registry, day: date) -> bytes:
    """Of the rules, the day's registry, and the positions of the day's records."""
    digest = hashlib.sha256(registry.on(day).digest.encode())
    for block in facts.blocks(day):
        digest.update(block.column("source").tobytes() + block.column("offset").tobytes())
    return digest.digest()
