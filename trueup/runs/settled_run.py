"""A settled month with its facts: what explanations, differences, reports and the console are made from."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any

from models.documents import Document
from models.errors import CloseBlockedError, InputError
from models.fact_store import FactStore
from models.meter_kinds import AverageKind
from models.outputs import line_id
from settlement.arrays.day_summary import ContractDay, PricedLoad, TerritoryDay
from settlement.arrays.weighted_sums import WeightedSums
from settlement.close import Settlement, operating_day
from settlement.facts.operating_day import OperatingDay
from settlement.line_items import LineItem, bli_numbers
from settlement.statement import Line, LineKey
from trueup.runs.folder import RunFolder
from trueup.runs.indexes import Indexes, IndexesInMemory
from trueup.runs.line_ids import LineId, possible_lines
from trueup.runs.nearest import nearest

# A full-size day takes about 100 MB.
_CACHED_DAYS = 2
IssuedIn = Mapping[LineKey, int]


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
        read_issued_in: Callable[[], IssuedIn] = dict,
        indexes: Indexes | None = None,
    ) -> None:
        self.settlement, self.facts, self.month = settlement, facts, settlement.month
        self.number, self.origin = number, origin
        # Whether a record's source is a topic's partition, as against a file.
        self.from_topics = from_topics
        self._bli_overrides, self._read_issued_in = bli or {}, read_issued_in
        self._indexes = indexes or IndexesInMemory(settlement)
        # What explanations and differences have worked out for this run.
        self.memory: dict[Hashable, Any] = {}
        self._days: OrderedDict[date, OperatingDay] = OrderedDict()
        self._lock = threading.Lock()

    @classmethod
    def of(cls, folder: RunFolder, read_issued_in: Callable[[], IssuedIn] = dict) -> "SettledRun":
        """The folder's run, under its own rules version and in its own view."""
        record = folder.record
        return cls(
            folder.settlement,
            folder,
            number=record.run or 0,
            from_topics=record.offsets is not None,
            bli=record.bli,
            origin=record.origin,
            read_issued_in=read_issued_in,
            indexes=folder.indexes,
        )

    @property
    def label(self) -> str:
        return f"run {self.number} of {self.month}" if self.number else f"{self.month} ({self.origin}, not billed)"

    @property
    def members(self) -> tuple[str, ...]:
        """Whose bill it is. Empty for the whole market."""
        return self.settlement.settings.members

    def shows(self, participant: str) -> bool:
        return not self.members or participant in self.members

    def require_statement(self) -> None:
        if self.settlement.blocked:
            first = self.settlement.findings[0]
            raise CloseBlockedError(f"{self.month} is blocked and has no statement. The first cause: {first.message}")

    @property
    def line_items(self) -> Mapping[str, LineItem]:
        """Every line item that this run could have, with those that the registry defines."""
        return self.settlement.line_items

    @cached_property
    def bli(self) -> dict[str, str]:
        """Each line item's billing line item number."""
        return bli_numbers(self._bli_overrides, self.line_items)

    @cached_property
    def issued_in(self) -> IssuedIn:
        """The run that last issued each line, whose id billing has. Only the live system knows it."""
        return self._read_issued_in()

    @cached_property
    def lines(self) -> dict[LineKey, Line]:
        return {line.key: line for line in self.settlement.statement.lines}

    @cached_property
    def by_participant(self) -> dict[str, list[Line]]:
        """The members, or in the whole market's view everyone who is registered or billed."""
        names = self.members or self.settlement.registry.in_month(self.month).participants
        found: dict[str, list[Line]] = {name: [] for name in names}
        for line in self.settlement.statement.lines:
            found.setdefault(line.participant, []).append(line)
        return found

    def lines_of(self, participant: str) -> list[Line]:
        self.require_statement()
        if participant in self.by_participant:
            return self.by_participant[participant]
        if self.members:
            members = ", ".join(self.members)
            raise InputError(f"{self.label} is the member's view of {members}, so it has no lines of {participant!r}.")
        known = ", ".join(nearest(participant, self.by_participant)) or "none"
        raise InputError(f"{self.label} has no participant {participant!r}. The nearest: {known}.")

    def participant_name(self, participant: str) -> str:
        entry = self.settlement.registry.in_month(self.month).participants.get(participant)
        return (entry and entry.name) or ""

    def bill_month(self, line: Line) -> str:
        """The monthly bill in which PJM would carry the line."""
        return str(self.settlement.bill_months.of_line(line))

    def line_id(self, key: LineKey) -> str:
        return line_id(str(self.month), self.issued_in.get(key, self.number), *key)

    def find_line(self, text: str) -> LineKey:
        """The line of an id from any of the month's runs. It may have gone since."""
        wanted = LineId.parse(text)
        if wanted.month != self.month:
            raise InputError(f"line {text} is of {wanted.month}, and this is {self.label}.")
        self.require_statement()
        if wanted.line in self._keys_by_hash:
            return self._keys_by_hash[wanted.line]
        documents = [*self.settlement.registry.documents, *self.settlement.totals.documents]
        for key in possible_lines(documents, self.line_items):
            if _hash_of(key) == wanted.line:
                return key
        keys = [self._keys_by_hash[near] for near in nearest(wanted.line, self._keys_by_hash)]
        known = "".join(f"\n  {self.line_id(key)}  {' '.join(key)}" for key in keys) or " none"
        raise InputError(f"{self.label} has no line {text}. The nearest:{known}")

    @cached_property
    def _keys_by_hash(self) -> dict[str, LineKey]:
        return {_hash_of(key): key for key in self.lines}

    def operating_day(self, day: date) -> OperatingDay:
        """The day's facts as they stand in this run."""
        with self._lock:
            if day not in self._days:
                self._days[day] = operating_day(self.facts, self.settlement.registry, day)
                if len(self._days) > _CACHED_DAYS:
                    self._days.popitem(last=False)
            self._days.move_to_end(day)
            return self._days[day]

    def same_facts(self, other: "SettledRun", day: date) -> bool:
        """Whether two folders' checksums show that they have the same records for the day. False proves nothing."""
        if not isinstance(self.facts, RunFolder) or not isinstance(other.facts, RunFolder):
            return False
        checksum = self.facts.checksum_of(day)
        return checksum is not None and checksum == other.facts.checksum_of(day)

    def documents_of(self, event_type: str, subject: str) -> list[Document]:
        """Every revision of one registry or monthly fact. `indexes.subject_of` says what its subject is."""
        return self._indexes.documents.get(event_type, {}).get(subject, [])

    def weighted_sums(self, kind: AverageKind) -> dict[date, WeightedSums]:
        """Each day's sums behind the generation-weighted or transfer averages of one kind."""
        return {summary.day: summary.sums[kind] for summary in self.settlement.totals.days}

    @property
    def territory_days(self) -> Mapping[str, dict[date, TerritoryDay]]:
        """By EDC, the days that count. Ask only for the EDCs that are needed: a folder reads each on demand."""
        return self._indexes.territory_days

    @property
    def territory_loads(self) -> Mapping[str, dict[date, TerritoryDay]]:
        """`territory_days` without the contracts, and so much quicker to read for all EDCs."""
        return self._indexes.territory_loads

    @cached_property
    def downloaded_loads(self) -> dict[date, tuple[list[str], PricedLoad]]:
        """On the days when downloaded load areas weight the load-weighted average: those areas, and their sums."""
        days = self.settlement.totals.days
        return {day.day: (day.region.buses or [], day.downloaded) for day in days if day.downloaded}

    @cached_property
    def contracts(self) -> list[tuple[str, str, str]]:
        """The EDC, the id and the LSE of each contract. One that changed hands comes once for each LSE."""
        territories = self.settlement.totals.territories
        return [(edc, *contract) for edc, territory in territories.items() for contract in territory.contracts]

    def contract_days(self, edc: str, contract: str, lse: str) -> dict[date, ContractDay]:
        return {
            day: contract_day
            for day, territory in self.territory_days.get(edc, {}).items()
            for contract_day in territory.contracts
            if contract_day.id == contract and contract_day.lse == lse
        }


def view_text(members: Sequence[str]) -> str:
    return f"the member's view of {', '.join(members)}" if members else "the whole market's view"


def _hash_of(key: LineKey) -> str:
    return line_id("", 0, *key).rpartition("-")[2]
