"""Which facts stand differently in two runs."""

from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from models.blocks import Feed
from models.registry_events import ReconciliationItem, RegistryEntry
from settlement.terms.day import Day
from settlement.terms.hourly import HOUR, Facts, Hourly
from settlement.terms.month import day_in
from trueup.analysis.differences.records import RevisedFact
from trueup.analysis.explain.hourly_records import records_of
from trueup.analysis.explain.monthly_records import REGISTRY_TABLES, entries_of, monthly_fact
from trueup.runs.settled_run import SettledRun

_FEEDS = {feed.event_type: feed for feed in Feed if feed is not Feed.DOCUMENT}
# The fields of a registry entry that move no amount on a day on which it is in force.
_IDLE_FIELDS = {"revision", "name", "bli"}
_DATES = {"first_day", "last_day"}
# By feed and part of its value, each subject's revised periods as bits.
_RevisedPeriods = dict[tuple[str, int], dict[str, int]]


class Address(NamedTuple):
    """Sorts as facts are listed."""

    is_hourly: bool
    day: date
    type: str
    subject: str


# The hours or intervals of each hourly address as bits, and 1 for each of the others.
Revised = dict[Address, int]


def distinct(parts: Iterable[Revised]) -> list[Revised]:
    """Each object once."""
    return list({id(part): part for part in parts}.values())


def merged(parts: Iterable[Revised]) -> Revised:
    found: Revised = {}
    for part in parts:
        if not found:
            found = dict(part)
            continue
        for address, hours in part.items():
            found[address] = found.get(address, 0) | hours
    return found


class RevisedFacts:
    """A fact is revised if its standing value differs. A higher revision of the same value changes no amount."""

    def __init__(self, old: SettledRun, new: SettledRun) -> None:
        self._runs = old, new
        self._days: dict[date, _RevisedPeriods] = {}
        self._entries: dict[str, dict[str, date]] = {}
        self._among: dict[Facts, Revised] = {}
        self._behind: WeakKeyDictionary[Hourly[Any], list[Revised]] = WeakKeyDictionary()
        self._described: dict[tuple[Address, int], RevisedFact] = {}

    def among(self, references: Iterable[Facts]) -> list[Revised]:
        """Those of the facts that are revised. Equal references give the same object."""
        return [revised for facts in references if (revised := self._revised(facts))]

    def behind(self, rule: Hourly[Any]) -> list[Revised]:
        """The revised facts that an hourly rule reads, itself or through its operands."""
        parts = self._behind.get(rule)
        if parts is None:
            parts = self.among(rule.facts) if rule.facts else []
            for operand in rule.operands:
                if operand is not HOUR:
                    parts += self.behind(operand)
            self._behind[rule] = parts = distinct(parts) if len(parts) > 1 else parts
        return parts

    def _revised(self, facts: Facts) -> Revised:
        """Most kinds of fact have no revision at all, and are passed over before their subjects are looked at."""
        if facts.type in _FEEDS and facts.day:
            periods = self._periods(facts.day).get((facts.type, facts.part))
            if not periods:
                return {}
            if facts not in self._among:
                subjects = periods.keys() & facts.subjects
                self._among[facts] = {Address(True, facts.day, facts.type, name): periods[name] for name in subjects}
        elif facts.type in REGISTRY_TABLES:
            first_days = self._first_days(facts.type)
            if not first_days:
                return {}
            if facts not in self._among:
                subjects = first_days.keys() & facts.subjects
                self._among[facts] = {Address(False, first_days[name], facts.type, name): 1 for name in subjects}
        elif facts not in self._among:
            differing = (name for name in facts.subjects if self._differs(facts.type, name))
            self._among[facts] = {Address(False, date.min, facts.type, name): 1 for name in differing}
        return self._among[facts]

    def _differs(self, event_type: str, subject: str) -> bool:
        old, new = (monthly_fact(run, event_type, subject).standing for run in self._runs)
        return (old and old.value) != (new and new.value)

    def _periods(self, day: date) -> _RevisedPeriods:
        if day not in self._days:
            old, new = self._runs
            self._days[day] = {} if old.same_facts(new, day) else _revised_periods(day_in(old, day), day_in(new, day))
        return self._days[day]

    def _first_days(self, event_type: str) -> dict[str, date]:
        """The first day on which each registry entry of a type differs."""
        if event_type not in self._entries:
            found: dict[str, date] = {}
            compared = set()
            for day in self._runs[0].month.days:
                old, new = (run.settlement.registry.on(day) for run in self._runs)
                if old.digest != new.digest and (old.digest, new.digest) not in compared:
                    compared.add((old.digest, new.digest))
                    before, after = entries_of(old, event_type), entries_of(new, event_type)
                    for name in before.keys() | after.keys():
                        if not _settle_alike(before.get(name), after.get(name)):
                            found.setdefault(name, day)
            self._entries[event_type] = found
        return self._entries[event_type]

    def describe(self, address: Address, period: int) -> RevisedFact:
        if (address, period) not in self._described:
            _, day, event_type, subject = address
            if address.is_hourly:
                old, new = (records_of(run, day).fact(_FEEDS[event_type], subject, period) for run in self._runs)
            else:
                old, new = (monthly_fact(run, event_type, subject, day) for run in self._runs)
            start = str(day) if event_type in REGISTRY_TABLES else new.start
            self._described[address, period] = RevisedFact(
                type=event_type, subject=subject, start=start, unit=new.unit, old=old.standing, new=new.standing
            )
        return self._described[address, period]


def _settle_alike(old: RegistryEntry | None, new: RegistryEntry | None) -> bool:
    if old is None or new is None or old == new:
        return old == new
    # An item is in a day's view also outside its dates, and those decide whether it replaces a built-in one.
    idle = _IDLE_FIELDS if isinstance(old, ReconciliationItem) else _IDLE_FIELDS | _DATES
    return old.model_dump(exclude=idle) == new.model_dump(exclude=idle)


def _revised_periods(old: Day, new: Day) -> _RevisedPeriods:
    found: _RevisedPeriods = {}
    old_blocks, new_blocks = old.standing.blocks, new.standing.blocks
    # Which revisions count also depends on when the day was accounted.
    same_deadline = old.standing.accounted_at == new.standing.accounted_at
    for feed in (old_blocks.keys() | new_blocks.keys()) - {Feed.DOCUMENT}:
        old_block, new_block = old_blocks.get(feed), new_blocks.get(feed)
        if same_deadline and old_block and new_block and old_block.rows.equals(new_block.rows):
            continue
        before, after = old.table(feed), new.table(feed)
        subjects = list(dict.fromkeys(before.subjects + after.subjects))
        old_rows, new_rows = before.rows(subjects), after.rows(subjects)
        for part, (was, now) in enumerate(zip(before.parts, after.parts, strict=True)):
            was, now = was.rows(old_rows), now.rows(new_rows)
            differs = (was.values != now.values) | (was.present != now.present)
            rows = np.flatnonzero(differs.any(axis=1)).tolist()
            bits = np.packbits(differs[rows], axis=1, bitorder="little")
            found[feed.event_type, part] = {
                subjects[row]: int.from_bytes(row_bits, "little") for row, row_bits in zip(rows, bits, strict=True)
            }
    return found
