"""Who and what is registered on each day."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

from models import money
from models.documents import Document, documents_under
from models.market_calendar import ONE_DAY, Month
from models.money import ZERO
from models.registry_events import Contract, Edc, Meter, Participant, Pnode, ReconciliationItem, RegistryEntry
from settlement.facts.revisions import Standing, Version, highest, versions_by_fact
from settlement.findings import Finding
from settlement.rules import Rulebook, rulebook


@dataclass(frozen=True, slots=True)
class _Term:
    """The days on which one registry fact decides."""

    first_day: date
    last_day: date
    standing: Standing[RegistryEntry]

    def overlaps(self, first: date, last: date) -> bool:
        return self.first_day <= last and first <= self.last_day


def is_downloaded(bus: Pnode) -> bool:
    """File readers register the load areas of PJM's downloads as fallback entries."""
    return bus.fallback or bus.region_total


@dataclass(eq=False)
class RegistryView:
    """One entry for each id, in the order of the ids."""

    rulebook: Rulebook
    participants: dict[str, Participant] = field(default_factory=dict)
    edcs: dict[str, Edc] = field(default_factory=dict)
    pnodes: dict[str, Pnode] = field(default_factory=dict)
    meters: dict[str, Meter] = field(default_factory=dict)
    contracts: dict[str, Contract] = field(default_factory=dict)
    # An item's entry in force, or else its nearest: a rate outside the item's dates is billed all the same.
    items: dict[str, ReconciliationItem] = field(default_factory=dict)
    conflicts: list[Finding] = field(default_factory=list)
    # Meters that are marked `kv500` outside the Mid-Atlantic region. `meters` holds them as ordinary ones.
    not_at_500kv: list[str] = field(default_factory=list)
    # Equal for views that hold the same entries under the same rulebook.
    digest: str = ""

    def lmp_node(self, pnode: str) -> str:
        entry = self.pnodes.get(pnode)
        return entry.priced_at if entry and entry.priced_at else pnode

    @cached_property
    def load_buses(self) -> dict[str, Pnode]:
        """A bus that stands for the whole region gives way to the region's parts."""
        buses = {name: pnode for name, pnode in self.pnodes.items() if pnode.kind == "load"}
        if self.rulebook.member_view:
            # An EDC that has its own buses may also have downloaded its load area, for the region's price.
            with_own_buses = {bus.edc for bus in buses.values() if not is_downloaded(bus)}
            buses = {n: bus for n, bus in buses.items() if not (is_downloaded(bus) and bus.edc in with_own_buses)}
        return {name: bus for name, bus in buses.items() if not bus.region_total} or buses

    def is_load_bus_of(self, pnode: str, edc: str | None) -> bool:
        return pnode in self.load_buses and self.load_buses[pnode].edc == edc

    @cached_property
    def downloaded_buses(self) -> dict[str, Pnode]:
        """The load areas and the region's total, as PJM publishes their load."""
        return {name: pnode for name, pnode in self.pnodes.items() if pnode.kind == "load" and is_downloaded(pnode)}

    @cached_property
    def generator_meters(self) -> dict[str, list[str]]:
        """The generator meters at each pnode that has any."""
        at_pnode: dict[str, list[str]] = {}
        for name, meter in self.meters.items():
            if meter.of_kind.uses("generation"):
                at_pnode.setdefault(str(meter.pnode), []).append(name)
        return at_pnode

    @cached_property
    def generators_in(self) -> dict[str, list[str]]:
        """The generator pnodes of each EDC that has any. All must report, for the EDC's load to be scaled."""
        by_edc: dict[str, list[str]] = {}
        for name, pnode in self.pnodes.items():
            if pnode.kind == "generator" and pnode.edc and self.rulebook.scaling_needs_all_generators:
                by_edc.setdefault(pnode.edc, []).append(name)
        return by_edc

    @money.exact
    def bus_shares(self, contract: Contract) -> dict[str, Decimal]:
        """A nodal contract's share of each bus. Its share of an aggregate is spread by the aggregate's factors."""
        shares: dict[str, Decimal] = {}
        for node, share in (contract.nodes or {}).items() if contract.pricing == "nodal" else ():
            aggregate = self.pnodes[node].nodes if node in self.pnodes else None
            for bus, factor in (aggregate or {node: Decimal(1)}).items():
                shares[bus] = shares.get(bus, ZERO) + share * factor
        return dict(sorted(shares.items()))

    def published_point(self, contract: Contract) -> str:
        """The pnode under which the price of a residual or zone contract is published."""
        if contract.pricing_point:
            return contract.pricing_point
        if contract.pricing == "zone":
            return str(self.edcs[contract.edc].zone if contract.edc in self.edcs else contract.edc)
        return f"{contract.edc}_RESID_AGG"

    @cached_property
    def faults(self) -> list[Finding]:
        """Conflicting entries, and entries that point at nothing."""
        if self.rulebook.member_view:
            return self.conflicts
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
            for node in self.bus_shares(contract):
                if not self.is_load_bus_of(node, contract.edc):
                    yield "contract", name, "node", node, f"a load bus of {contract.edc}"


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
    for standing, following in zip(in_force, [*in_force[1:], None], strict=False):
        last_day = date.max if standing.conflict else standing.event.last_day or date.max
        if following and following.event.first_day:
            last_day = min(last_day, following.event.first_day - ONE_DAY)
        yield _Term(standing.event.first_day or date.min, last_day, standing)
