"""A run's working as a folder stores it, so that the run opens without being settled again.

It is a cache. Only the code that wrote it reads it, and only beside the facts and the settings that it came from.
Anything else settles the facts again. Each part is decoded when it is first used.
"""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import date
from decimal import Decimal
from functools import cache, cached_property, partial
from pathlib import Path
from types import GenericAlias
from typing import Any, NamedTuple, get_type_hints

from models.documents import Document
from models.market_calendar import Month
from settlement.arrays.day_summary import ContractDay, DaySummary, TerritoryDay
from settlement.close import Settlement
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.month_totals import MonthTotals, TerritoryMonth
from settlement.rules import Rulebook
from settlement.statement import Line, Statement
from trueup.runs.indexes import IndexesInMemory
from trueup.runs.parts import LazyMapping, Parts

# The fields of a Settlement that are not plain data, and are stored in their own way.
_NOT_PLAIN = ("statement", "registry", "totals")
_WHOLE_MONTH = "month"
# For each field of a registry view, the name of the part that holds it.
_ViewParts = dict[str, str]


class _Territory(NamedTuple):
    edc: str
    load: Decimal
    lse_loads: dict[str, Decimal]
    contracts: list[tuple[str, str]]


@cache
def code_digest() -> str:
    """Of the source files that work a settlement out and store it: the folders of these three classes."""
    digest = hashlib.sha256()
    for a_class in (Month, Settlement, Parts):
        for path in sorted(Path(inspect.getfile(a_class)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _first_line(seal: str) -> bytes:
    return f"trueup working {code_digest()} {seal}\n".encode()


def read_working(content: bytes, seal: str, month: Month, book: Rulebook) -> "Working | None":
    """None if other code wrote it, or if it came from anything but what `seal` stands for."""
    first_line = _first_line(seal)
    return (
        Working(Parts(memoryview(content)[len(first_line) :]), month, book) if content.startswith(first_line) else None
    )


def working_bytes(settlement: Settlement, seal: str) -> bytes:
    """`seal` stands for all that the settlement came from."""
    parts = Parts()
    for field in fields(Settlement):
        if field.name not in _NOT_PLAIN:
            parts.put(field.name, getattr(settlement, field.name))
    parts.put("lines", settlement.statement.lines)
    parts.put("digest", settlement.statement.digest)
    _put_registry(parts, settlement.registry, settlement.month)

    totals = settlement.totals
    for name in DaySummary.__struct_fields__:
        parts.put(f"days/{name}", [getattr(summary, name) for summary in totals.days])
    parts.put("monthly documents", totals.documents)
    territories = [_Territory(edc, t.load, t.lse_loads, list(t.contracts)) for edc, t in totals.territories.items()]
    parts.put("territories", territories)

    indexes = IndexesInMemory(settlement)
    _put_index(parts, "territory_days", indexes.territory_days)
    _put_index(parts, "territory_loads", indexes.territory_loads)
    _put_index(parts, "documents", indexes.documents)
    return _first_line(seal) + parts.to_bytes()


def _put_index(parts: Parts, name: str, index: Mapping[str, object]) -> None:
    parts.put(name, list(index))
    for key, value in index.items():
        parts.put(f"{name}/{key}", value)


def _put_registry(parts: Parts, registry: Registry, month: Month) -> None:
    """The month's view and each day's. A table that is the same as in the view before is stored once."""
    views: dict[str, _ViewParts] = {}
    last_stored: dict[str, tuple[str, object]] = {}
    for day in [None, *month.days]:
        period, view = (str(day), registry.on(day)) if day else (_WHOLE_MONTH, registry.in_month(month))
        for field in fields(RegistryView):
            value = getattr(view, field.name)
            part, stored = last_stored.get(field.name, ("", None))
            if not part or (stored is not value and stored != value):
                part = f"registry/{period}/{field.name}"
                parts.put(part, value)
            last_stored[field.name] = part, value
            views.setdefault(period, {})[field.name] = part
    parts.put("registry views", views)
    parts.put("registry documents", registry.documents)


class Working:
    """What `working_bytes` wrote. It is the settlement's Indexes too."""

    def __init__(self, parts: Parts, month: Month, book: Rulebook) -> None:
        self._parts, self._month, self._book = parts, month, book

    @cached_property
    def settlement(self) -> Settlement:
        readers = {name: partial(self._parts.get, name, kind) for name, kind in get_type_hints(Settlement).items()}
        return _StoredSettlement(
            {
                **readers,
                "statement": partial(_StoredStatement, self._parts, self._month),
                "registry": partial(_StoredRegistry, self._parts, self._month, self._book),
                "totals": partial(_StoredTotals, self._parts, self._month, self.territory_days),
            }
        )

    @cached_property
    def territory_days(self) -> Mapping[str, dict[date, TerritoryDay]]:
        return self._index("territory_days", dict[date, TerritoryDay])

    @cached_property
    def territory_loads(self) -> Mapping[str, dict[date, TerritoryDay]]:
        return self._index("territory_loads", dict[date, TerritoryDay])

    @cached_property
    def documents(self) -> Mapping[str, dict[str, list[Document]]]:
        return self._index("documents", dict[str, list[Document]])

    def _index(self, name: str, kind: Any) -> Mapping[str, Any]:
        return LazyMapping(self._parts.get(name, list[str]), lambda key: self._parts.get(f"{name}/{key}", kind))


class _LazyFields:
    """Stands in for a dataclass, and reads each field when it is first used."""

    def __init__(self, readers: Mapping[str, Callable[[], object]]) -> None:
        self.__dict__["_readers"] = readers
        # A field's default is a class attribute, which would hide it from __getattr__.
        self.__dict__.update({name: read() for name, read in readers.items() if hasattr(type(self), name)})

    def __getattr__(self, name: str) -> Any:
        if name not in self._readers:
            raise AttributeError(name)
        # Of two threads that race here, both get the first one's value.
        return self.__dict__.setdefault(name, self._readers[name]())


class _StoredSettlement(_LazyFields, Settlement):
    pass


class _StoredView(_LazyFields, RegistryView):
    pass


class _StoredStatement(Statement):
    def __init__(self, parts: Parts, month: Month) -> None:
        self.month, self.lines = month, parts.get("lines", list[Line])
        self._digest: str = parts.get("digest", str)

    @property
    def digest(self) -> str:
        return self._digest


class _StoredRegistry(Registry):
    """The month's views are stored. For anything else the registry is built from its documents."""

    def __init__(self, parts: Parts, month: Month, book: Rulebook) -> None:
        self.rulebook, self._parts, self._month = book, parts, month
        self._view_parts: dict[str, _ViewParts] = parts.get("registry views", dict[str, _ViewParts])
        self._read_table = cache(parts.get)
        self._stored_view = cache(self._read_view)

    def on(self, day: date) -> RegistryView:
        if Month.of(day) != self._month:
            return self._whole.on(day)
        return self._stored_view(tuple(self._view_parts[str(day)].items()))

    def in_month(self, month: Month) -> RegistryView:
        if month != self._month:
            return self._whole.in_month(month)
        return self._stored_view(tuple(self._view_parts[_WHOLE_MONTH].items()))

    def _read_view(self, field_parts: tuple[tuple[str, str], ...]) -> RegistryView:
        kinds = get_type_hints(RegistryView)
        return _StoredView({name: partial(self._read_table, part, kinds[name]) for name, part in field_parts})

    @cached_property
    def documents(self) -> list[Document]:  # type: ignore[override]
        return list(self._parts.get("registry documents", list[Document]))

    @cached_property
    def _whole(self) -> Registry:
        return Registry(self.documents, self.rulebook)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)


class _StoredSummary:
    """Stands in for a DaySummary. Each field is read on demand, for all days at once."""

    def __init__(self, read_field: Callable[[str], list[Any]], index: int) -> None:
        self._read_field, self._index = read_field, index

    def __getattr__(self, name: str) -> Any:
        if name in DaySummary.__struct_fields__:
            return self._read_field(name)[self._index]
        return partial(getattr(DaySummary, name), self)


class _StoredTotals(MonthTotals):
    """The documents and the territories' loads are stored. Anything else is added up from the days."""

    def __init__(self, parts: Parts, month: Month, territory_days: Mapping[str, dict[date, TerritoryDay]]) -> None:
        self.month, self._parts, self._territory_days = month, parts, territory_days
        self._first_hour = month.hours.start
        self.documents = parts.get("monthly documents", list[Document])
        read_field = cache(self._read_field)
        days: list[Any] = [_StoredSummary(read_field, index) for index in range(len(read_field("day")))]
        self.days = days

    def _read_field(self, name: str) -> list[Any]:
        return list(self._parts.get(f"days/{name}", GenericAlias(list, get_type_hints(DaySummary)[name])))

    @cached_property
    def territories(self) -> dict[str, TerritoryMonth]:
        territories = {}
        for stored in self._parts.get("territories", list[_Territory]):
            contracts: Any = LazyMapping(stored.contracts, partial(self._contract_days, stored.edc))
            territories[stored.edc] = TerritoryMonth(load=stored.load, contracts=contracts, lse_loads=stored.lse_loads)
        return territories

    def _contract_days(self, edc: str, contract_and_lse: tuple[str, str]) -> list[ContractDay]:
        days = self._territory_days[edc].values()
        return [day for territory in days for day in territory.contracts if (day.id, day.lse) == contract_and_lse]

    @cached_property
    def _whole(self) -> MonthTotals:
        return MonthTotals(self.month, self.days)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)
