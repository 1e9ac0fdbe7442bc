"""A settled month with its facts: what explanations, differences and statements are made from."""

import re
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from models.documents import Document
from models.errors import CloseBlockedError, InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import line_id
from settlement.arrays.day_summary import ContractDay, TerritoryDay
from settlement.close import Settlement, operating_day
from settlement.line_items import bli_numbers
from settlement.statement import Line, LineKey
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.monthly_facts import MonthlyFacts
from trueup.analysis.explain.nodes import Place
from trueup.runs.folder import RunFolder
from trueup.runs.nearest import nearest

# A full-size day and its working take about 150 MB.
_DAYS_KEPT = 2


class LineId(NamedTuple):
    month: Month
    run: int
    # The same in every run.
    line: str

    @classmethod
    def parse(cls, text: str) -> "LineId":
        match = re.fullmatch(r"([0-9]{4}-[0-9]{2})-([0-9]{1,9})-([0-9a-f]{1,40})", text.strip().lower())
        try:
            if match:
                return cls(Month.parse(match[1]), int(match[2]), match[3])
        except ValueError as error:
            raise InputError(str(error)) from None
        raise InputError(f"{text[:60]!r} is not a line id such as 2025-11-1-0f3a9c27d41b8e6650ac")


class SettledRun:
    """Safe to share between threads. `number` is 0 where no run was issued."""

    def __init__(
        self,
        settlement: Settlement,
        facts: FactStore,
        *,
        number: int = 0,
        from_topics: bool = False,
        bli: Mapping[str, str] | None = None,
        origin: str = "settle",
    ) -> None:
        self.settlement, self.facts, self.month = settlement, facts, settlement.month
        self.number, self.origin, self.bli = number, origin, bli_numbers(bli or {})
        # The run that last issued each line, where billing's record has been read. A line keeps that run's id.
        self.issued_in: Mapping[LineKey, int] = {}
        self._from_topics = from_topics
        self._days: OrderedDict[date, DayWorking] = OrderedDict()
        self._lock = threading.Lock()

    @classmethod
    def of(cls, folder: RunFolder) -> "SettledRun":
        """Settles the folder's facts, unless that has been done."""
        record = folder.record
        live = record.offsets is not None
        return cls(
            folder.settlement, folder, number=record.run or 0, from_topics=live, bli=record.bli, origin=record.origin
        )

    @property
    def label(self) -> str:
        return f"run {self.number} of {self.month}" if self.number else f"{self.month} ({self.origin}, not billed)"

    def require_statement(self) -> None:
        if self.settlement.blocked:
            first = self.settlement.findings[0]
            raise CloseBlockedError(f"{self.month} is blocked and has no statement. The first cause: {first.message}")

    @cached_property
    def lines(self) -> dict[LineKey, Line]:
        return {line.key: line for line in self.settlement.statement.lines}

    @cached_property
    def by_participant(self) -> dict[str, list[Line]]:
        """Everyone who is registered or billed."""
        found: dict[str, list[Line]] = {name: [] for name in self.settlement.registry.in_month(self.month).participants}
        for line in self.settlement.statement.lines:
            found.setdefault(line.participant, []).append(line)
        return found

    def lines_of(self, participant: str) -> list[Line]:
        self.require_statement()
        if participant not in self.by_participant:
            known = ", ".join(nearest(participant, self.by_participant)) or "none"
            raise InputError(f"{self.label} has no participant {participant!r}. The nearest: {known}.")
        return self.by_participant[participant]

    def line_id(self, key: LineKey) -> str:
        return line_id(str(self.month), self.issued_in.get(key, self.number), *key)

    def find_line(self, text: str, gone: Iterable[LineKey] = ()) -> LineKey:
        """The line of an id from any of the month's runs. It may have gone since; `gone` adds to those searched."""
        wanted = LineId.parse(text)
        if wanted.month != self.month:
            raise InputError(f"line {text} is of {wanted.month}, and this is {self.label}.")
        self.require_statement()
        if wanted.line in self._by_id:
            return self._by_id[wanted.line]
        for key in chain(gone, self.monthly.possible_lines()):
            if self.line_id(key).endswith(f"-{wanted.line}"):
                return key
        keys = [self._by_id[near] for near in nearest(wanted.line, self._by_id)]
        known = "".join(f"\n  {self.line_id(key)}  {' '.join(key)}" for key in keys) or " none"
        raise InputError(f"{self.label} has no line {text}. The nearest:{known}")

    @cached_property
    def _by_id(self) -> dict[str, LineKey]:
        return {self.line_id(key).rpartition("-")[2]: key for key in self.lines}

    def place(self, source: int, offset: int) -> Place:
        name = self.facts.source_name(source)
        if not self._from_topics:
            return Place(text=f"{name}, line {offset}", file=name, line=offset)
        topic, _, partition = name.rpartition("/")
        return Place(text=f"{name}, offset {offset}", topic=topic, partition=int(partition), offset=offset)

    def day(self, day: date) -> DayWorking:
        with self._lock:
            if day not in self._days:
                self._days[day] = DayWorking(operating_day(self.facts, self.settlement.registry, day), self.place)
                if len(self._days) > _DAYS_KEPT:
                    self._days.popitem(last=False)
            self._days.move_to_end(day)
            return self._days[day]

    @cached_property
    def monthly(self) -> MonthlyFacts:
        documents: list[Document] = [*self.settlement.registry.documents, *self.settlement.totals.documents]
        return MonthlyFacts(self.settlement, documents, self.place)

    @cached_property
    def territory_days(self) -> dict[str, dict[date, TerritoryDay]]:
        """By EDC, the days that count."""
        found: dict[str, dict[date, TerritoryDay]] = {}
        for summary, territory in self.settlement.totals.territory_days():
            found.setdefault(territory.edc, {})[summary.day] = territory
        return found

    def contract_days(self, edc: str, contract: str, lse: str) -> dict[date, ContractDay]:
        return self._contract_days.get((edc, contract, lse), {})

    @cached_property
    def _contract_days(self) -> dict[tuple[str, str, str], dict[date, ContractDay]]:
        found: dict[tuple[str, str, str], dict[date, ContractDay]] = {}
        for summary, territory in self.settlement.totals.territory_days():
            for contract in territory.contracts:
                found.setdefault((territory.edc, contract.id, contract.lse), {})[summary.day] = contract
        return found

    @cached_property
    def reconciled(self) -> dict[LineKey, list[tuple[str, Line, bool]]]:
        """What each reconciliation line is added up from: the EDC, the part, and whether that is its remainder."""
        found: dict[LineKey, list[tuple[str, Line, bool]]] = {}
        for edc, territory in self.settlement.reconciliation.items():
            for lines, is_remainder in ((territory.contracts, False), (territory.remainders, True)):
                for line in lines:
                    found.setdefault(line.key, []).append((edc, line, is_remainder))
        return found
