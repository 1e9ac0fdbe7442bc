"""Which facts stand differently in two runs."""

from collections.abc import Iterable
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.blocks import Feed
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.operating_day import OperatingDay
from settlement.findings import hour_bits
from trueup.analysis.differences.records import RevisedFact
from trueup.analysis.explain import SettledRun

_TABLES = {"edc": "edcs", "pnode": "pnodes", "meter": "meters", "contract": "contracts", "participant": "participants"}


class Address(NamedTuple):
    """Sorts as facts are listed."""

    is_hourly: bool
    day: date
    type: str
    subject: str


# The hours of each hourly address as bits, and 1 for each of the others.
Revised = dict[Address, int]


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
        self._days: dict[date, dict[tuple[Feed, int], dict[str, int]]] = {}
        self._described: dict[tuple[Address, int], RevisedFact] = {}

    def hourly(self, day: date, feed: Feed, subjects: Iterable[str], component: int = 0) -> Revised:
        if day not in self._days:
            old, new = (run.day(day).day for run in self._runs)
            self._days[day] = _revised_hours(old, new)
        revised = self._days[day].get((feed, component))
        if not revised:
            return {}
        return {Address(True, day, feed.event_type, name): revised[name] for name in revised.keys() & subjects}

    def registry(self, kind: str, subjects: Iterable[str]) -> Revised:
        revised = self._registry[kind]
        if not revised:
            return {}
        return {Address(False, revised[name], kind, name): 1 for name in revised.keys() & subjects}

    def monthly(self, kind: str, subject: str) -> Revised:
        old, new = (run.monthly.fact(kind, subject).standing for run in self._runs)
        return {Address(False, date.min, kind, subject): 1} if (old and old.value) != (new and new.value) else {}

    @cached_property
    def _registry(self) -> dict[str, dict[str, date]]:
        """The first day on which each entry differs in more than its revision, its dates or its name."""
        found: dict[str, dict[str, date]] = {kind: {} for kind in _TABLES}
        seen, ignored = set(), {"revision", "first_day", "last_day", "name"}
        for day in self._runs[0].month.days:
            old, new = (run.settlement.registry.on(day) for run in self._runs)
            if old.digest == new.digest or (old.digest, new.digest) in seen:
                continue
            seen.add((old.digest, new.digest))
            for kind, table in _TABLES.items():
                before, after = getattr(old, table), getattr(new, table)
                for name in before.keys() | after.keys():
                    one, other = before.get(name), after.get(name)
                    if one != other and (one and one.model_dump(exclude=ignored)) != (
                        other and other.model_dump(exclude=ignored)
                    ):
                        found[kind].setdefault(name, day)
        return found

    def describe(self, address: Address, hour: int) -> RevisedFact:
        if (address, hour) not in self._described:
            _, day, kind, subject = address
            if address.is_hourly:
                old, new = (run.day(day).fact(Feed[kind.upper()], subject, hour) for run in self._runs)
            else:
                old, new = (run.monthly.fact(kind, subject, day) for run in self._runs)
            start = new.start or (str(day) if kind in _TABLES else "")
            self._described[address, hour] = RevisedFact(
                type=kind, subject=subject, start=start, unit=new.unit, old=old.standing, new=new.standing
            )
        return self._described[address, hour]


def _revised_hours(old: OperatingDay, new: OperatingDay) -> dict[tuple[Feed, int], dict[str, int]]:
    found = {}
    for feed in (old.blocks.keys() | new.blocks.keys()) - {Feed.DOCUMENT}:
        before, after = old.blocks.get(feed), new.blocks.get(feed)
        # Which readings count also depends on when the day was accounted.
        if feed is not Feed.METER_READING and before and after and before.rows.equals(after.rows):
            continue
        subjects = Ids(dict.fromkeys(name for day in (old, new) for name in day.facts(feed).ids.to_pylist()))
        for part, (was, now) in enumerate(zip(_series(old, feed, subjects), _series(new, feed, subjects), strict=True)):
            differs = (was.values != now.values) | (was.present != now.present)
            rows = np.flatnonzero(differs.any(axis=1))
            found[feed, part] = dict(zip((subjects.names[row] for row in rows), hour_bits(differs[rows]), strict=True))
    return found


def _series(day: OperatingDay, feed: Feed, subjects: Ids) -> list[Series]:
    return day.lmps(subjects) if feed is Feed.LMP else [day.facts(feed).take(subjects)]
