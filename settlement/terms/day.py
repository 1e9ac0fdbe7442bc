"""One operating day as the plain rules see it: its registry, and its standing facts as Decimals."""

from collections.abc import Callable, Hashable, Iterable
from datetime import date
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from models import money
from models.blocks import Feed, Ints, Mask
from models.market_calendar import hours_of
from settlement.facts.hourly_facts import Series
from settlement.facts.operating_day import OperatingDay, with_energy
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.terms.hourly import HOUR, Facts, Hourly, Twelve, Value


class FeedTable:
    """A feed's standing values: one subjects-by-periods array for each of its numbers."""

    def __init__(self, day: OperatingDay, feed: Feed) -> None:
        standing = day.facts(feed)
        self.subjects: list[str] = standing.ids.to_pylist()
        self._row_of = {subject: row for row, subject in enumerate(self.subjects)}
        # The last row has nothing, and is that of any subject that the feed lacks.
        self.parts = standing.parts_of_rows(slice(None), feed.width)
        if feed in (Feed.LMP, Feed.LMP_5MIN):
            self.parts = with_energy(self.parts)

    def rows(self, subjects: Iterable[str]) -> Ints:
        return np.array([self._row_of.get(subject, -1) for subject in subjects], np.int64)


class Day:
    """Its facts are loaded when a value is first needed, and are let go with the `OperatingDay` that `load` gave."""

    def __init__(self, day: date, registry: Registry, load: Callable[[date], OperatingDay]) -> None:
        self.date, self.hours = day, hours_of(day)
        self.book = registry.rulebook
        self.memory: dict[Hashable, Any] = {}
        self._registry, self._load = registry, load
        self._tables: WeakKeyDictionary[OperatingDay, dict[Feed, FeedTable]] = WeakKeyDictionary()

    @cached_property
    def registry(self) -> RegistryView:
        return self._registry.on(self.date)

    @property
    def standing(self) -> OperatingDay:
        return self._load(self.date)

    def table(self, feed: Feed) -> FeedTable:
        standing = self.standing
        tables = self._tables.setdefault(standing, {})
        if feed not in tables:
            tables[feed] = FeedTable(standing, feed)
        return tables[feed]

    def entries(self, event_type: str, ids: Iterable[str]) -> Facts:
        return Facts(event_type, tuple(ids), self.date)

    def values(self, feed: Feed, subjects: Iterable[str], part: int = 0) -> Hourly[list[Value]]:
        """Each subject's value in an hourly feed."""
        reader = _Reader(self, feed, tuple(subjects), part)
        return Hourly(reader.values, HOUR, facts=[reader.facts])

    def value(self, feed: Feed, subject: str, part: int = 0) -> Hourly[Value]:
        reader = _Reader(self, feed, (subject,), part)
        return Hourly(lambda hour: reader.only_subject[hour], HOUR, facts=[reader.facts])

    def has_any_hour(self, feed: Feed, subject: str) -> Hourly[bool]:
        reader = _Reader(self, feed, (subject,), 0)
        return Hourly(lambda: any(value is not None for value in reader.only_subject), facts=[reader.facts])

    def has_value(self, feed: Feed, subjects: Iterable[str]) -> Hourly[list[bool]]:
        """Whether each subject has the hour, or all its intervals.

        It names no facts, as a rule that asks this also reads values that come and go with the answer.
        """
        return Hourly(_Reader(self, feed, tuple(subjects), 0).has_value, HOUR)

    def twelves(self, feed: Feed, subjects: Iterable[str], part: int = 0) -> Hourly[list[Twelve]]:
        """Each subject's values in a five-minute feed."""
        reader = _Reader(self, feed, tuple(subjects), part)
        return Hourly(reader.twelves, HOUR, facts=[reader.facts])


class _Reader:
    def __init__(self, day: Day, feed: Feed, subjects: tuple[str, ...], part: int) -> None:
        self._day, self._feed, self._unit = day, feed, money.from_scaled(1, feed.places)
        self.facts = Facts(feed.event_type, subjects, day.date, part)

    @cached_property
    def _rows(self) -> Ints:
        return self._day.table(self._feed).rows(self.facts.subjects)

    @property
    def _series(self) -> Series:
        return self._day.table(self._feed).parts[self.facts.part]

    def _decimals(self, scaled: list[int], present: list[bool]) -> list[Value]:
        unit = self._unit
        return [unit * value if is_present else None for value, is_present in zip(scaled, present, strict=True)]

    @cached_property
    def only_subject(self) -> list[Value]:
        (values, present, _), row = self._series, self._rows[0]
        return self._decimals(values[row].tolist(), present[row].tolist())

    def values(self, hour: int) -> list[Value]:
        values, present, _ = self._series
        return self._decimals(values[self._rows, hour].tolist(), present[self._rows, hour].tolist())

    def has_value(self, hour: int) -> list[bool]:
        found: list[bool] = self._is_whole(hour).tolist()
        return found

    def twelves(self, hour: int) -> list[Twelve]:
        found: list[Twelve] = [None] * len(self._rows)
        for index in np.flatnonzero(self._is_whole(hour)).tolist():
            scaled = self._series.values[self._rows[index], self._periods(hour)].tolist()
            found[index] = [self._unit * value for value in scaled]
        return found

    def _periods(self, hour: int) -> slice:
        return slice(hour * self._feed.per_hour, (hour + 1) * self._feed.per_hour)

    def _is_whole(self, hour: int) -> Mask:
        return self._series.present[self._rows, self._periods(hour)].all(axis=1).reshape(-1)
