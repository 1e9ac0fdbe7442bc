"""A settlement's days and documents, arranged by what an explanation looks up."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Protocol

from msgspec import structs

from models.documents import Document
from models.events import Event
from models.monthly_events import DayAccounted, MarketFigure, MeterCorrection, PsiCost, PsiUsage
from models.registry_events import RegistryEntry
from settlement.arrays.day_summary import TerritoryDay
from settlement.close import Settlement


class Indexes(Protocol):
    @property
    def territory_days(self) -> Mapping[str, dict[date, TerritoryDay]]:
        """By EDC, the days that count."""

    @property
    def territory_loads(self) -> Mapping[str, dict[date, TerritoryDay]]:
        """The same without the contracts, which are most of their size."""

    @property
    def documents(self) -> Mapping[str, dict[str, list[Document]]]:
        """By event type and subject, every revision of a registry or monthly fact."""


class IndexesInMemory:
    def __init__(self, settlement: Settlement) -> None:
        self._settlement = settlement

    @cached_property
    def territory_days(self) -> dict[str, dict[date, TerritoryDay]]:
        found: dict[str, dict[date, TerritoryDay]] = {}
        for summary, territory in self._settlement.totals.territory_days():
            found.setdefault(territory.edc, {})[summary.day] = territory
        return found

    @cached_property
    def territory_loads(self) -> dict[str, dict[date, TerritoryDay]]:
        return {
            edc: {day: structs.replace(territory, contracts=[]) for day, territory in days.items()}
            for edc, days in self.territory_days.items()
        }

    @cached_property
    def documents(self) -> dict[str, dict[str, list[Document]]]:
        found: dict[str, dict[str, list[Document]]] = {}
        for document in [*self._settlement.registry.documents, *self._settlement.totals.documents]:
            event = document.event
            found.setdefault(event.type, {}).setdefault(subject_of(event), []).append(document)
        return found


def subject_of(event: Event) -> str:
    """What names a registry or monthly fact among those of its type, within one month."""
    match event:
        case RegistryEntry():
            return event.id
        case MeterCorrection():
            return event.meter
        case PsiUsage():
            return event.participant
        case PsiCost():
            return str(event.month)
        case DayAccounted():
            return str(event.day)
        case MarketFigure():
            return f"{event.name}:{event.id}" if event.id else event.name
    raise TypeError(f"{event.type} is an hourly event, not a document")
