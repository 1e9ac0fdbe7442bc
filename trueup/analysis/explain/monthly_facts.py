"""The records behind a month's corrections, Schedule 9 events and registry entries."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date

import orjson

from models.documents import Document
from models.monthly_events import DayAccounted, MeterCorrection, PsiCost, PsiUsage
from models.registry_events import Contract, Edc, Meter, RegistryEntry
from settlement import deadlines
from settlement.close import Settlement
from settlement.facts.revisions import Version
from settlement.meter_corrections import allocations
from settlement.meter_corrections.corrections import Pool
from settlement.reconciliation import lines as load_reconciliation
from settlement.schedule_9.recovery import USAGE
from settlement.statement import LineKey
from trueup.analysis.explain.day_working import MOST_OTHERS
from trueup.analysis.explain.nodes import Fact, Place, Revision, Status

# An event's type and subject.
FactKey = tuple[str, str]
_Event = RegistryEntry | MeterCorrection | PsiCost | PsiUsage | DayAccounted
_TABLES = {"participant": "participants", "edc": "edcs", "pnode": "pnodes", "meter": "meters", "contract": "contracts"}
_NAMING = ("type", "revision", "id", "meter", "month", "participant", "day")


class MonthlyFacts:
    def __init__(
        self, settlement: Settlement, documents: Iterable[Document], place: Callable[[int, int], Place]
    ) -> None:
        self._settlement, self._place = settlement, place
        self._versions: dict[FactKey, list[Version[_Event]]] = {}
        for document in documents:
            event = document.event
            if isinstance(event, _Event):
                self._versions.setdefault((event.type, _subject(event)), []).append(Version(event, document))

    def fact(self, kind: str, subject: str, day: date | None = None) -> Fact:
        """A registry entry is the one in force on `day`, or else the last in the month."""
        versions = self._versions.get((kind, subject), [])
        if kind in _TABLES:
            registry = self._settlement.registry
            view = registry.on(day) if day else registry.in_month(self._settlement.month)
            entry = getattr(view, _TABLES[kind]).get(subject)
            stands = next((version for version in versions if version.event == entry), None)
            versions = [v for v in versions if not entry or getattr(v.event, "first_day", None) == entry.first_day]
        else:
            admitted = [version for version in versions if not self._refusal(version.event)]
            stands = max(admitted, key=lambda version: version.event.revision, default=None)
        others = sorted((v for v in versions if v is not stands), key=lambda version: -version.event.revision)
        return Fact(
            type=kind,
            subject=subject,
            standing=self._revision(stands, "stands") if stands else None,
            others=[self._revision(other, self._status(other, stands)) for other in others[:MOST_OTHERS]],
            other_count=len(others),
        )

    def possible_lines(self) -> Iterator[LineKey]:
        """Every line that any revision of these facts could have given, and so every line of an earlier run."""
        events = [version.event for versions in self._versions.values() for version in versions]
        edcs = {event.id for event in events if isinstance(event, Edc)}
        refs = [*(pool.value for pool in Pool), allocations.REVERSAL, *(allocations.PASS_THROUGH + e for e in edcs)]
        for name in {subject for kind, subject in self._versions if kind in ("participant", "psi_usage")}:
            yield from ((name, allocations.LINE_ITEM, ref) for ref in refs)
            yield from ((name, component, "") for component in USAGE)
        for event in events:
            if isinstance(event, Meter):
                yield from ((str(who), "meter_correction", event.id) for who in (event.party, event.counterparty))
            elif isinstance(event, Contract):
                yield from ((str(event.lse), item, event.id) for item in load_reconciliation.LINE_ITEMS)
            elif isinstance(event, Edc):
                yield from ((event.id, item, load_reconciliation.REMAINDER) for item in load_reconciliation.LINE_ITEMS)

    def _status(self, other: Version[_Event], stands: Version[_Event] | None) -> Status:
        if self._refusal(other.event):
            return "refused"
        return "repeat" if stands and other.event.revision == stands.event.revision else "superseded"

    def _refusal(self, event: _Event) -> str:
        if not isinstance(event, MeterCorrection):
            return ""
        entries = self._settlement.registry.in_month(self._settlement.month)
        meter = entries.meters.get(event.meter)
        party = entries.participants.get(meter.party or "") if meter else None
        return (
            deadlines.refusal(event, party.fiscal_year_start if party else 1, self._settlement.settings.holidays) or ""
        )

    def _revision(self, version: Version[_Event], status: Status) -> Revision:
        event, document = version.event, version.document
        fields = {name: value for name, value in orjson.loads(document.json).items() if name not in _NAMING}
        return Revision(
            revision=event.revision,
            value="withdrawn" if event.withdrawn else _fields_text(fields),
            status=status,
            reason=self._refusal(event),
            place=self._place(document.source, document.offset),
        )


def _subject(event: _Event) -> str:
    match event:
        case MeterCorrection():
            return event.meter
        case PsiUsage():
            return event.participant
        case PsiCost():
            return str(event.month)
        case DayAccounted():
            return str(event.day)
    return event.id


def _fields_text(value: object) -> str:
    match value:
        case dict():
            return ", ".join(
                f"{name} ({_fields_text(inner)})" if isinstance(inner, dict | list) else f"{name} {_fields_text(inner)}"
                for name, inner in value.items()
            )
        case list():
            return ", ".join(map(_fields_text, value))
        case bool():
            return str(value).lower()
    return str(value)
