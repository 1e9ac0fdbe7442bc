"""The revised facts that a changed line depends on."""

from collections.abc import Iterator
from datetime import date
from functools import cache, lru_cache

from models.blocks import Feed
from models.hourly_events import rate_subject
from settlement.arrays.layout import Layout, Territory, layout_of
from settlement.arrays.reconciliation import PRICED_ITEMS, rate_areas
from settlement.arrays.weighted_sums import AverageKind
from settlement.facts.operating_day import ENERGY, TOTAL
from settlement.facts.registry import RegistryView
from settlement.meter_corrections import allocations
from settlement.meter_corrections import corrections as meter_corrections
from settlement.meter_corrections.allocations import PASS_THROUGH
from settlement.meter_corrections.corrections import Pool
from settlement.reconciliation.lines import PSI_ITEM
from settlement.schedule_9.recovery import formula_for
from settlement.statement import LineKey
from trueup.analysis.differences.effects import Contract, Effects, fraction
from trueup.analysis.differences.revised_facts import Revised, RevisedFacts, merged


class Causes:
    """Only the days and territories whose sums moved are searched. What many lines share is worked out once."""

    def __init__(self, effects: Effects, facts: RevisedFacts) -> None:
        self._effects, self._facts, self._runs = effects, facts, effects.runs
        self._average = cache(self._find_average)
        self._pool = cache(self._find_pool)
        self._weights = cache(self._find_weights)
        self._usage = cache(self._find_usage)
        self._load = cache(self._find_load)
        self._aggregate = lru_cache(maxsize=4096)(self._find_aggregate)
        self._layouts = cache(self._find_layouts)

    def of_line(self, key: LineKey) -> list[Revised]:
        """The parts may overlap."""
        participant, item, ref = key
        if item == meter_corrections.LINE_ITEM:
            return list(self._correction(ref))
        if item == allocations.LINE_ITEM:
            return list(self._allocation(participant, ref))
        if item.startswith("psi_"):
            return [self._usage(item)]
        return [part for contract, _ in self._effects.contracts_behind(key) for part in self._contract(contract, item)]

    def _correction(self, meter: str) -> Iterator[Revised]:
        yield self._facts.monthly("meter_correction", meter)
        yield self._facts.registry("meter", [meter])
        old, new = (corrections.get(meter) for corrections in self._effects.corrections)
        for priced in filter(None, (old, new)):
            if not (old and new and old.correction.mwh == new.correction.mwh):
                yield self._facts.registry("participant", [priced.correction.meter.party or ""])
            if old and new and old.price != new.price:
                yield from (self._average(average.kind, average.id) for _, average in priced.terms)

    def _allocation(self, participant: str, ref: str) -> Iterator[Revised]:
        if ref == allocations.REVERSAL:
            ref = PASS_THROUGH + participant
        elif fraction(self._runs[0], participant, ref) != fraction(self._runs[1], participant, ref) or (
            len({s.total_weight for run in self._runs if (s := run.settlement.allocations.sharings.get(ref))}) > 1
        ):
            yield self._weights(ref)
        yield self._pool(ref)

    def _find_pool(self, ref: str) -> Revised:
        parts = {id(part): part for meter in self._effects.meters_in(ref) for part in self._correction(meter)}
        found = list(parts.values())
        if ref.startswith(PASS_THROUGH):
            edc, pool = ref.removeprefix(PASS_THROUGH), Pool.MID_ATLANTIC.value
            old, new = (run.settlement.allocations.sharings for run in self._runs)
            if old[pool].shares.get(edc) != new[pool].shares.get(edc):
                found += [self._pool(pool), self._weights(pool)]
            if (ref in old) != (ref in new):
                territories = (run.settlement.totals.territories.get(edc) for run in self._runs)
                contracts = [name for own in territories if own for name, _ in own.contracts]
                found += [self._facts.registry("edc", [edc]), self._facts.registry("contract", contracts)]
        return merged(found)

    def _moved_days(self, edc: str, *fields: str) -> list[date]:
        old, new = (run.territory_days.get(edc, {}) for run in self._runs)
        return [
            day
            for day in sorted(old.keys() | new.keys())
            if any(getattr(old.get(day), name, None) != getattr(new.get(day), name, None) for name in fields)
        ]

    def _edcs(self) -> list[str]:
        return sorted({edc for run in self._runs for edc in run.territory_days})

    def _find_weights(self, ref: str) -> Revised:
        edcs = [ref.removeprefix(PASS_THROUGH)] if ref.startswith(PASS_THROUGH) else self._edcs()
        found = []
        if ref == Pool.MID_ATLANTIC.value:
            edcs = sorted({edc for run in self._runs for edc in run.settlement.allocations.sharings[ref].weights})
            found.append(self._facts.registry("edc", edcs))
        found += [
            self._load(day, edc) for day, edc in sorted((d, e) for e in edcs for d in self._moved_days(e, "load"))
        ]
        if ref != Pool.MID_ATLANTIC.value:
            for day, edc in sorted((d, e) for e in edcs for d in self._moved_days(e, "contracts")):
                old, new = (
                    {(c.id, c.lse, c.load) for c in own.contracts}
                    if (own := run.territory_days.get(edc, {}).get(day))
                    else set()
                    for run in self._runs
                )
                if moved := {contract for contract, _, _ in old ^ new}:
                    found += [
                        self._facts.hourly(day, Feed.LOAD_SCHEDULE, moved),
                        self._facts.registry("contract", moved),
                    ]
                    found.append(self._facts.hourly(day, Feed.LOSS_FACTOR, [edc]))
        return merged(found)

    def _find_layouts(self, day: date) -> list[tuple[RegistryView, Layout]]:
        views = {view.digest: view for view in (run.settlement.registry.on(day) for run in self._runs)}
        return [(view, layout_of(view)) for view in views.values()]

    def _territories(self, day: date, edc: str) -> Iterator[tuple[RegistryView, Layout, Territory]]:
        for view, layout in self._layouts(day):
            yield from ((view, layout, territory) for territory in layout.territories if territory.edc.id == edc)

    def _find_load(self, day: date, edc: str) -> Revised:
        facts = self._facts
        found = [facts.hourly(day, Feed.LOSS_FACTOR, [edc]), facts.registry("edc", [edc])]
        for _, layout, territory in self._territories(day, edc):
            found += [facts.hourly(day, Feed.BUS_ENERGY, territory.buses), facts.registry("pnode", territory.buses)]
            if territory.edc.fully_metered:
                meters = [layout.meters.names[row] for row in territory.meter_rows]
                found += [facts.hourly(day, Feed.METER_READING, meters), facts.registry("meter", meters)]
        return merged(found)

    def _bus_prices(self, day: date, edc: str, component: int) -> Iterator[Revised]:
        yield self._load(day, edc)
        for view, _, territory in self._territories(day, edc):
            yield self._facts.hourly(day, Feed.LMP, map(view.lmp_node, territory.buses), component)

    def _find_average(self, kind: AverageKind, subject: str) -> Revised:
        if kind == "load":
            moved = ((day, e) for e in self._edcs() for day in self._moved_days(e, "cost", "priced_load", "lmp_total"))
            return merged(part for day, edc in sorted(moved) for part in self._bus_prices(day, edc, TOTAL))
        found: list[Revised] = []
        for summaries in zip(*(run.settlement.totals.days for run in self._runs), strict=True):
            old, new = (
                [(s.mwh[row], s.cost[row], s.lmp_total[row]) for row in [s.subjects.index(subject)]]
                if subject in s.subjects
                else []
                for s in (summary.sums[kind] for summary in summaries)
            )
            if old != new:
                found += self._subject(summaries[0].day, kind, subject)
        return merged(found)

    def _subject(self, day: date, kind: AverageKind, subject: str) -> Iterator[Revised]:
        for view, _ in self._layouts(day):
            meters, node = [subject], subject
            if kind == "generation":
                meters = [m.id for m in view.meters.values() if m.kind == "generator" and m.pnode == subject]
                yield self._facts.hourly(day, Feed.BUS_ENERGY, [subject])
            elif meter := view.meters.get(subject):
                node = str(meter.pnode if kind == "transfer_bus" else meter.interface)
            yield self._facts.hourly(day, Feed.METER_READING, meters)
            yield self._facts.hourly(day, Feed.LMP, [view.lmp_node(node)])
            yield self._facts.registry("meter", meters) | self._facts.registry("pnode", [node])

    def _find_usage(self, component: str) -> Revised:
        components = (run.settlement.schedule_9.components.get(component) for run in self._runs)
        weights = [own.sharing.weights for own in components if own]
        moved = {name for name, _ in weights[0].items() ^ weights[-1].items()} if weights else set()
        found = [self._facts.monthly("psi_usage", name) for name in moved]
        return merged([self._facts.monthly("psi_cost", str(self._runs[0].month)), *found])

    def _contract(self, contract: Contract, item: str) -> Iterator[Revised]:
        edc, name, _ = contract
        facts = self._facts
        days = [day for day, _ in self._effects.changed_days(contract, item)]
        if days:
            yield facts.registry("contract", [name]) | facts.registry("edc", [edc])
        if item == PSI_ITEM and (formula := formula_for(self._runs[0].month)):
            yield from map(self._usage, formula.reconciled)
            old, new = (run.contract_days(*contract) for run in self._runs)
            days = [day for day in days if getattr(old.get(day), "kwh", 0) != getattr(new.get(day), "kwh", 0)]
        for day in days:
            yield facts.hourly(day, Feed.LOAD_RECONCILIATION, [name])
            if item != PSI_ITEM:
                yield facts.hourly(day, Feed.LOSS_FACTOR, [edc])
                yield from self._price(day, edc, name, item)

    def _price(self, day: date, edc: str, name: str, item: str) -> Iterator[Revised]:
        for view, _, territory in self._territories(day, edc):
            entry, component = view.contracts.get(name), PRICED_ITEMS.get(item)
            if component is None:
                service = item.removeprefix("recon_")
                rates = [rate_subject(service, area) for area in rate_areas(service, territory.edc)]
                yield self._facts.hourly(day, Feed.BILLING_RATE, rates)
            elif entry and entry.pricing == "nodal":
                yield self._facts.hourly(day, Feed.LMP, map(view.lmp_node, entry.nodes or ()), component)
                yield self._facts.registry("pnode", entry.nodes or ())
            elif entry:
                yield self._aggregate(day, edc, entry.pricing, component)
                if entry.pricing == "residual" and component != ENERGY:
                    yield self._facts.hourly(day, Feed.LOAD_SCHEDULE, [name])

    def _find_aggregate(self, day: date, edc: str, pricing: str, component: int) -> Revised:
        found: list[Revised] = []
        for view, _, territory in self._territories(day, edc):
            if pricing == "zone":
                in_zone = [name for name, other in view.edcs.items() if other.zone == territory.edc.zone]
                found += [part for name in in_zone for part in self._bus_prices(day, name, component)]
                continue
            nodal = [contract.id for contract in territory.contracts if contract.pricing == "nodal"]
            found += [*self._bus_prices(day, edc, component), self._facts.hourly(day, Feed.LOAD_SCHEDULE, nodal)]
            found.append(self._facts.registry("contract", nodal))
            if component != ENERGY:
                found.append(self._facts.hourly(day, Feed.LOAD_RECONCILIATION, nodal))
        return merged(found)
