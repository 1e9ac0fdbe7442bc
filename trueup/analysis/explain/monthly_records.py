"""The records behind a month's corrections, Schedule 9 events, published figures and registry entries."""

from collections.abc import Iterable, Mapping
from datetime import date

import orjson

from models.events import event_bytes
from models.fields import Fact as InputFact
from models.monthly_events import MarketFigure, MeterCorrection
from models.registry_events import RegistryEntry
from settlement.facts.registry_view import RegistryView
from settlement.facts.revisions import Version
from settlement.meter_corrections.corrections import refusal
from settlement.terms.hourly import Facts
from trueup.analysis.explain.hourly_records import location_of
from trueup.analysis.explain.nodes import MOST_OTHERS, Fact, Revision, Status
from trueup.runs.settled_run import SettledRun

# For each type of registry entry, the table of a RegistryView that holds it.
REGISTRY_TABLES = {
    "participant": "participants",
    "edc": "edcs",
    "pnode": "pnodes",
    "meter": "meters",
    "contract": "contracts",
    "reconciliation_item": "items",
}
# The fields that only say which fact an event is.
_NAMING = ("type", "revision", "id", "meter", "month", "participant", "day")
_Record = Version[InputFact]


def entries_of(view: RegistryView, event_type: str) -> Mapping[str, RegistryEntry]:
    entries: Mapping[str, RegistryEntry] = getattr(view, REGISTRY_TABLES[event_type])
    return entries


def monthly_facts(run: SettledRun, references: Iterable[Facts]) -> list[Fact]:
    return [monthly_fact(run, facts.type, subject, facts.day) for facts in references for subject in facts.subjects]


def monthly_fact(run: SettledRun, event_type: str, subject: str, day: date | None = None) -> Fact:
    """A registry entry is the one in force on `day`, or else the last in the month."""
    records: list[_Record] = [Version(document.event, document) for document in run.documents_of(event_type, subject)]
    if event_type in REGISTRY_TABLES:
        registry = run.settlement.registry
        entry = entries_of(registry.on(day) if day else registry.in_month(run.month), event_type).get(subject)
        stands, records = _registry_records(records, entry)
    else:
        admitted = [record for record in records if not _refusal(run, record.event)]
        stands = max(admitted, key=lambda record: record.event.revision, default=None)
    others = sorted((record for record in records if record is not stands), key=lambda record: -record.event.revision)
    return Fact(
        type=event_type,
        subject=subject,
        standing=_revision(run, stands, "stands") if stands else None,
        others=[_revision(run, other, _status(run, other, stands)) for other in others[:MOST_OTHERS]],
        other_count=len(others),
    )


def _registry_records(records: list[_Record], entry: RegistryEntry | None) -> tuple[_Record | None, list[_Record]]:
    """The record that gave `entry`, and all the revisions of its fact: those with the same `from`."""
    if entry is None:
        return None, records
    events = [(record, record.event) for record in records if isinstance(record.event, RegistryEntry)]
    revisions = [(record, event) for record, event in events if event.first_day == entry.first_day]
    # The rules may read an entry otherwise than it was given, as for a `kv500` meter outside the Mid-Atlantic region.
    same = (
        record for record, event in revisions if (event.revision, event.fallback) == (entry.revision, entry.fallback)
    )
    return next(same, None), [record for record, _ in revisions]


def _status(run: SettledRun, other: _Record, stands: _Record | None) -> Status:
    if _refusal(run, other.event):
        return "refused"
    return "repeat" if stands and other.event.revision == stands.event.revision else "superseded"


def _refusal(run: SettledRun, event: InputFact) -> str:
    if not isinstance(event, MeterCorrection):
        return ""
    entries = run.settlement.registry.in_month(run.month)
    meter = entries.meters.get(event.meter)
    refused = refusal(event, meter, entries, run.settlement.settings) if meter else None
    return refused[1] if refused else ""


def _revision(run: SettledRun, record: _Record, status: Status) -> Revision:
    event, document = record.event, record.document
    naming = (*_NAMING, "name") if isinstance(event, MarketFigure) else _NAMING
    fields = {name: value for name, value in orjson.loads(event_bytes(document.event)).items() if name not in naming}
    return Revision(
        revision=event.revision,
        value="withdrawn" if event.withdrawn else _fields_text(fields),
        status=status,
        reason=_refusal(run, event),
        place=location_of(run, document.source, document.offset),
    )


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
