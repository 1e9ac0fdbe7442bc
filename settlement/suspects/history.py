"""Any number of days' evidence as series over one axis of hours. Days that are not given take no room on it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from models.blocks import Ints
from models.hourly_events import split_check_subject
from models.market_calendar import hours_of
from settlement.suspects.evidence import DayEvidence, Members, Sums, Table
from settlement.suspects.robust import Floats


class Rows:
    """One table's days. Those with the same subjects, which is most, are joined."""

    def __init__(self, tables: Sequence[Table], columns: Sequence[Ints]) -> None:
        self._length = sum(map(len, columns))
        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for day, table in enumerate(tables):
            alike[table.names].append(day)
        self._parts = [
            (
                {name: row for row, name in enumerate(names)},
                np.concatenate([columns[day] for day in days]),
                np.hstack([tables[day].mwh for day in days]),
            )
            for names, days in alike.items()
        ]
        self.names = sorted(set().union(*alike))

    def __getitem__(self, name: str) -> Floats:
        series = np.full(self._length, np.nan)
        for row_of, columns, mwh in self._parts:
            if name in row_of:
                series[columns] = mwh[row_of[name]]
        return series


class SumRows:
    def __init__(self, days: Sequence[Sums], columns: Sequence[Ints]) -> None:
        self.metered = Rows([day.metered for day in days], columns)
        self.estimated = Rows([day.estimated for day in days], columns)
        # Every meter that was in the sum on some day.
        self.members: Members = defaultdict(dict)
        for members in {id(day.members): day.members for day in days}.values():
            for name, signs in members.items():
                self.members[name] |= signs


class History:
    def __init__(self, evidence: Iterable[DayEvidence]) -> None:
        days = sorted((day for day in evidence if day.readings.names), key=lambda day: day.day)
        hours = [hours_of(day.day) for day in days]
        # For each index of a series, its hour of the market calendar.
        self.hours: Ints = np.array([hour for of_day in hours for hour in of_day], np.int64)
        columns = [np.searchsorted(self.hours, of_day) for of_day in hours]
        self.readings = Rows([day.readings for day in days], columns)
        self.checks = Rows([day.checks for day in days], columns)
        self.generation = SumRows([day.generation for day in days], columns)
        self.load = SumRows([day.load for day in days], columns)
        # For each meter, its subjects in `checks`.
        self.checks_of: dict[str, list[str]] = {}
        for subject in self.checks.names:
            self.checks_of.setdefault(split_check_subject(subject)[0], []).append(subject)

    @property
    def compared_meters(self) -> set[str]:
        """Those that have readings and something to hold them against."""
        sums = (rows.members[name] for rows in (self.generation, self.load) for name in rows.metered.names)
        return set(self.checks_of).union(*sums).intersection(self.readings.names)
