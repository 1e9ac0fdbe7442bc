"""The registry over time: which entry of each id decides on which days."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import msgspec

from models.documents import Document, documents_under
from models.market_calendar import ONE_DAY, Month
from models.registry_events import Contract, Edc, Meter, Participant, Pnode, ReconciliationItem, RegistryEntry
from settlement.facts.registry_view import RegistryView
from settlement.facts.revisions import Standing, Version, highest, versions_by_fact
from settlement.findings import Finding
from settlement.rules import Rulebook, rulebook


class _Term(msgspec.Struct, frozen=True, gc=False):
    """The days on which one registry fact decides."""

    first_day: date
    last_day: date
    standing: Standing[RegistryEntry]

    def overlaps(self, first: date, last: date) -> bool:
        return self.first_day <= last and first <= self.last_day


class Registry:
    """The registry as one rulebook reads it: by default the latest, for the whole market."""

    def __init__(self, documents: Iterable[Document], book: Rulebook | None = None) -> None:
        self.rulebook = book or rulebook()
        self.documents = documents_under(documents, self.rulebook.version)
        entries = versions_by_fact(self.documents, RegistryEntry, lambda entry: (type(entry).__name__, entry.id))
        self._terms: list[_Term] = []
        for key in sorted(entries):
            self._terms += _terms(_standings(entries[key]))
        self._contract_terms: dict[str, list[_Term]] = {}
        self._item_terms: dict[str, list[_Term]] = {}
        for term in self._terms:
            if type(term.standing.event) is Contract:
                self._contract_terms.setdefault(term.standing.event.id, []).append(term)
            elif type(term.standing.event) is ReconciliationItem and not term.standing.event.withdrawn:
                self._item_terms.setdefault(term.standing.event.id, []).append(term)
        edges = {term.first_day for term in self._terms}
        edges |= {term.last_day + ONE_DAY for term in self._terms if term.last_day < date.max}
        self._edges = sorted(edges | {date.min})
        self._between = lru_cache(maxsize=8)(self._view)

    def on(self, day: date) -> RegistryView:
        return self._between(self._era(day), self._era(day))

    def in_month(self, month: Month) -> RegistryView:
        """Each id's last entry in force in the month."""
        return self._between(self._era(month.first_day), self._era(month.last_day))

    def nodal_since(self, contract: str, day: date) -> date | None:
        """When the nodal pricing that a contract has on `day` began. None if it has always had it."""
        since = None
        for term in reversed(self._contract_terms[contract]):
            entry = term.standing.event
            if term.first_day <= day:
                if not isinstance(entry, Contract) or entry.pricing != "nodal":
                    break
                since = entry.first_day
        return since

    def was_nodal_before(self, contract: str, day: date) -> bool:
        earlier = (term.standing.event for term in self._contract_terms[contract] if term.first_day < day)
        return any(isinstance(entry, Contract) and entry.pricing == "nodal" for entry in earlier)

    def _era(self, day: date) -> date:
        """The first day of the stretch in which nothing in the registry changes."""
        return self._edges[bisect_right(self._edges, day) - 1]

    def _view(self, first: date, last: date) -> RegistryView:
        view, digest = RegistryView(self.rulebook), hashlib.sha256(repr(self.rulebook).encode())
        tables: dict[type, dict[str, Any]] = {
            Participant: view.participants,
            Edc: view.edcs,
            Pnode: view.pnodes,
            Meter: view.meters,
            Contract: view.contracts,
            ReconciliationItem: view.items,
        }
        for term in self._terms:
            if term.overlaps(first, last):
                entry = term.standing.event
                digest.update(term.standing.document.json.encode() + b"!" * term.standing.conflict)
                if term.standing.conflict:
                    since = f" from {entry.first_day}" if entry.first_day else ""
                    what = f"{type(entry).__name__.lower()} {entry.id}{since}"
                    message = f"{what} has two different entries at revision {entry.revision}: publish a higher one"
                    view.conflicts.append(Finding("block", "conflict", entry.id, message))
                if not entry.withdrawn:
                    tables[type(entry)][entry.id] = entry
        for name, terms in self._item_terms.items():
            if name not in view.items:
                nearest = next((term for term in reversed(terms) if term.first_day <= last), terms[0]).standing
                digest.update(nearest.document.json.encode())
                tables[ReconciliationItem][name] = nearest.event
        view.items = dict(sorted(view.items.items()))
        if self.rulebook.kv500_is_mid_atlantic_only:
            _confine_500kv_to_mid_atlantic(view)
        if self.rulebook.member_view:
            in_force = (term.standing.event for term in self._terms if term.overlaps(first, last))
            _enter_what_is_only_named(view, [entry for entry in in_force if not entry.withdrawn])
        view.digest = digest.hexdigest()
        return view


def _confine_500kv_to_mid_atlantic(view: RegistryView) -> None:
    """Operating Agreement 3.6.3 and 3.6.4: a 500 kV meter between other EDCs is settled as any other."""
    for name, meter in view.meters.items():
        if meter.kv500:
            edcs = [view.edcs.get(getattr(meter, role)) for role in meter.of_kind.edc_roles]
            if edcs and all(edc and not edc.mid_atlantic for edc in edcs):
                view.meters[name] = meter.model_copy(update={"kv500": False})
                view.not_at_500kv.append(name)


def _enter_what_is_only_named(view: RegistryView, entries: list[RegistryEntry]) -> None:
    """A member need not register its counterparties, its EDCs or its generators' buses."""
    edcs: set[str] = set()
    participants = set(view.edcs)
    for entry in entries:
        if isinstance(entry, Contract):
            edcs.add(str(entry.edc))
            participants.add(str(entry.lse))
        elif isinstance(entry, Pnode) and entry.kind == "load":
            edcs.add(str(entry.edc))
        elif isinstance(entry, Meter):
            participants.update(filter(None, (entry.party, entry.counterparty)))
    participants |= edcs
    for name in edcs - view.edcs.keys():
        view.edcs[name] = Edc.model_construct({"id"}, id=name, zone=name, fully_metered=False)
    for name in participants - view.participants.keys():
        view.participants[name] = Participant.model_construct(id=name)
    for name in view.generator_meters.keys() - view.pnodes.keys():
        view.pnodes[name] = Pnode.model_construct(id=name, kind="generator")
    view.participants = dict(sorted(view.participants.items()))
    view.edcs = dict(sorted(view.edcs.items()))
    view.pnodes = dict(sorted(view.pnodes.items()))


def _standings(versions: list[Version[RegistryEntry]]) -> list[Standing[RegistryEntry]]:
    """What stands of each of one id's facts, in the order of `from`."""
    if len(versions) == 1:
        return [highest(versions)]
    by_start: dict[date, list[Version[RegistryEntry]]] = {}
    registered = [version for version in versions if not version.event.fallback]
    # Of two downloads, the one that defines an aggregate outranks the one that only lists it.
    defining = [version for version in versions if isinstance(version.event, Pnode) and version.event.nodes]
    for version in registered or defining or versions:
        by_start.setdefault(version.event.first_day or date.min, []).append(version)
    return [highest(by_start[start]) for start in sorted(by_start)]


def _terms(standings: list[Standing[RegistryEntry]]) -> Iterator[_Term]:
    """One id's facts, in the order of `from`. A fact in conflict stays, withdrawn or not, so that it is reported."""
    in_force = [standing for standing in standings if standing.conflict or not standing.event.withdrawn]
    for standing, following in zip_longest(in_force, in_force[1:]):
        last_day = date.max if standing.conflict else standing.event.last_day or date.max
        if following and following.event.first_day:
            last_day = min(last_day, following.event.first_day - ONE_DAY)
        yield _Term(standing.event.first_day or date.min, last_day, standing)
