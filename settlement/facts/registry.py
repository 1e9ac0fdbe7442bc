"""Who and what is registered on each day."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

from models.documents import Document, distinct
from models.market_calendar import ONE_DAY, Month
from models.registry_events import Contract, Edc, Meter, Participant, Pnode, RegistryEntry
from settlement.facts.revisions import Standing, Version, highest, versions_by_fact
from settlement.findings import Finding
from settlement.rules import Rulebook, rulebook


@dataclass(frozen=True, slots=True)
class _Term:
    """The days on which one registry fact decides."""

    first_day: date
    last_day: date
    standing: Standing[RegistryEntry]


@dataclass(eq=False)
class RegistryView:
    """One entry for each id, in the order of the ids."""

    rulebook: Rulebook
    participants: dict[str, Participant] = field(default_factory=dict)
    edcs: dict[str, Edc] = field(default_factory=dict)
    pnodes: dict[str, Pnode] = field(default_factory=dict)
    meters: dict[str, Meter] = field(default_factory=dict)
    contracts: dict[str, Contract] = field(default_factory=dict)
    conflicts: list[Finding] = field(default_factory=list)
    # Equal for views that hold the same entries under the same rulebook.
    digest: str = ""

    def lmp_node(self, pnode: str) -> str:
        entry = self.pnodes.get(pnode)
        return entry.priced_at if entry and entry.priced_at else pnode

    @cached_property
    def load_buses(self) -> dict[str, Pnode]:
        """A bus that stands for the whole region gives way to the region's parts."""
        buses = {name: pnode for name, pnode in self.pnodes.items() if pnode.kind == "load"}
        return {name: bus for name, bus in buses.items() if not bus.region_total} or buses

    @cached_property
    def faults(self) -> list[Finding]:
        """Conflicting entries, and entries that point at nothing."""
        dangling = (
            Finding("block", "dangling_reference", name, f"{kind} {name}: its {role}, {target}, is not {wanted}")
            for kind, name, role, target, wanted in self._dangling()
        )
        return [*self.conflicts, *dangling]

    def _dangling(self) -> Iterator[tuple[str, str, str, str | None, str]]:
        for name in self.edcs.keys() - self.participants.keys():
            yield "EDC", name, "id", name, "a registered participant"
        for name, bus in self.load_buses.items():
            if bus.edc not in self.edcs:
                yield "pnode", name, "edc", bus.edc, "a registered EDC"
        for name, meter in self.meters.items():
            for role in meter.needs():
                is_party = role in ("party", "counterparty")
                if (target := getattr(meter, role)) not in (self.participants if is_party else self.pnodes):
                    yield "meter", name, role, target, f"a registered {'participant' if is_party else 'pnode'}"
        for name, contract in self.contracts.items():
            if contract.edc not in self.edcs:
                yield "contract", name, "edc", contract.edc, "a registered EDC"
            if contract.lse not in self.participants:
                yield "contract", name, "lse", contract.lse, "a registered participant"
            for node in (contract.nodes or ()) if contract.pricing == "nodal" else ():
                if node not in self.load_buses or self.load_buses[node].edc != contract.edc:
                    yield "contract", name, "node", node, f"a load bus of {contract.edc}"


class Registry:
    """The registry as one rulebook reads it: by default the latest, for the whole market."""

    def __init__(self, documents: Iterable[Document], book: Rulebook | None = None) -> None:
        self.rulebook = book or rulebook()
        self.documents = distinct(documents)
        entries = versions_by_fact(self.documents, RegistryEntry, lambda entry: (type(entry).__name__, entry.id))
        self._terms: list[_Term] = []
        for key in sorted(entries):
            self._terms += _terms(_standings(entries[key]))
        self._contract_terms: dict[str, list[_Term]] = {}
        for term in self._terms:
            if type(term.standing.event) is Contract:
                self._contract_terms.setdefault(term.standing.event.id, []).append(term)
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
        }
        for term in self._terms:
            if term.first_day <= last and first <= term.last_day:
                entry = term.standing.event
                digest.update(term.standing.document.json.encode() + b"!" * term.standing.conflict)
                if term.standing.conflict:
                    since = f" from {entry.first_day}" if entry.first_day else ""
                    what = f"{type(entry).__name__.lower()} {entry.id}{since}"
                    message = f"{what} has two different entries at revision {entry.revision}: publish a higher one"
                    view.conflicts.append(Finding("block", "conflict", entry.id, message))
                if not entry.withdrawn:
                    tables[type(entry)][entry.id] = entry
        view.digest = digest.hexdigest()
        return view


def _standings(versions: list[Version[RegistryEntry]]) -> list[Standing[RegistryEntry]]:
    """What stands of each of one id's facts, in the order of `from`."""
    if len(versions) == 1:
        return [highest(versions)]
    by_start: dict[date, list[Version[RegistryEntry]]] = {}
    for version in [version for version in versions if not version.event.fallback] or versions:
        by_start.setdefault(version.event.first_day or date.min, []).append(version)
    return [highest(by_start[start]) for start in sorted(by_start)]


def _terms(standings: list[Standing[RegistryEntry]]) -> Iterator[_Term]:
    """One id's facts, in the order of `from`. A fact in conflict is kept, withdrawn or not, so that it is reported."""
    kept = [standing for standing in standings if standing.conflict or not standing.event.withdrawn]
    for standing, following in zip(kept, [*kept[1:], None], strict=False):
        last_day = date.max if standing.conflict else standing.event.last_day or date.max
        if following and following.event.first_day:
            last_day = min(last_day, following.event.first_day - ONE_DAY)
        yield _Term(standing.event.first_day or date.min, last_day, standing)
