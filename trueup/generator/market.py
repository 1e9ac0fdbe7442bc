"""The invented market: who and what is registered, and how large each is. It does not depend on the month.

Sizes are typical flows in kW, so that a size times an hour's shape is kWh, which is MWh to three decimals.
"""

import math
import random
from collections import Counter
from dataclasses import dataclass, field
from itertools import cycle, islice

from trueup.generator.records import Event

_MIN_EDCS = 4
_NEIGHBOURS = ("NORTH-CA", "WEST-CA", "SOUTH-CA", "LAKES-CA", "RIVER-CA", "COAST-CA", "HILLS-CA")
_TIES_AND_TRANSFERS = (
    ("internal_tie", False),
    ("external_tie", False),
    ("internal_tie", True),
    ("external_tie", True),
    ("pseudo_tie_import", False),
    ("dynamic_import", False),
    ("dynamic_export", False),
    ("unit_export", False),
    *[("internal_tie", False)] * 8,
)


@dataclass(frozen=True)
class Edc:
    id: str
    zone: str
    mid_atlantic: bool
    fully_metered: bool
    passes_through: bool


@dataclass(frozen=True)
class Node:
    id: str
    kind: str
    name: str
    edc: Edc | None = None
    size: int = 0
    solar: int = 0


@dataclass(frozen=True)
class Meter:
    id: str
    kind: str
    size: int
    kv500: bool = False
    links: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Contract:
    id: str
    edc: str
    lse: str
    pricing: str
    size: int
    reconciles: bool
    nodes: dict[str, str]


class Market:
    """PJM's counts at scale 1, with floors that keep every kind of meter, pricing and pool in a small market."""

    def __init__(self, scale: float, seed: int, rules: int) -> None:
        self._scale = scale
        # Zone pricing ended in 2015, and rules from version 2 on warn of it.
        self._has_zone_pricing = rules == 1
        self._chance = random.Random(f"market {seed}")
        self.edcs = _edcs(min(29, max(_MIN_EDCS, round(29 * math.sqrt(scale)))))
        self.lses = [f"LSE-{n + 1:04}" for n in range(self._count(600, 4))]
        self.owners = [f"GEN-{n + 1:04}" for n in range(self._count(300, 2))]
        self.traders = [f"TRD-{n + 1:04}" for n in range(self._count(171, 2))]
        self.participants = [edc.id for edc in self.edcs] + self.lses + self.owners + self.traders
        self.nodes = self._nodes()
        self.load_buses = self._of_kind("load")
        self._buses = {edc.id: [bus for bus in self.load_buses if bus.edc is edc] for edc in self.edcs}
        self._load = {edc: sum(bus.size for bus in buses) for edc, buses in self._buses.items()}
        meters = self._generator_meters() + self._ties_and_transfers()
        self.meters = meters + self._balancing_ties(meters)
        self.contracts = self._contracts()

    def registry(self) -> list[Event]:
        events: list[Event] = [{"type": "participant", "id": participant} for participant in self.participants]
        events += [self._edc_event(edc) for edc in self.edcs]
        for node in self.nodes:
            territory = {"edc": node.edc.id} if node.edc else {}
            events.append({"type": "pnode", "id": node.id, "kind": node.kind, "name": node.name, **territory})
        events += [{"type": "meter", "id": m.id, "kind": m.kind, "kv500": m.kv500, **m.links} for m in self.meters]
        for c in self.contracts:
            nodes = {"nodes": c.nodes} if c.nodes else {}
            events.append({"type": "contract", "id": c.id, "edc": c.edc, "lse": c.lse, "pricing": c.pricing, **nodes})
        return events

    def _edc_event(self, edc: Edc) -> Event:
        event: Event = {
            "type": "edc",
            "id": edc.id,
            "zone": edc.zone,
            "mid_atlantic": edc.mid_atlantic,
            "fully_metered": edc.fully_metered,
            "reserve_zone": "MAD" if edc.mid_atlantic else "RTO",
            "region": "EAST" if edc.mid_atlantic else "WEST",
        }
        if edc.passes_through:
            concurring = sorted({contract.lse for contract in self.contracts if contract.edc == edc.id})
            event |= {"allocate_to_lses": True, "concurring_lses": concurring}
        return event

    def _count(self, full_size: int, floor: int) -> int:
        return max(floor, round(full_size * self._scale))

    def _of_kind(self, kind: str) -> list[Node]:
        return [node for node in self.nodes if node.kind == kind]

    def _territories(self, count: int, each_at_least: int, weights: list[int]) -> list[Edc]:
        assured = (self.edcs * each_at_least)[:count]
        return assured + self._chance.choices(self.edcs, weights, k=count - len(assured))

    def _nodes(self) -> list[Node]:
        weights = [self._chance.randint(2, 9) ** 2 for _ in self.edcs]
        territories = self._territories(self._count(11_686, 5 * len(self.edcs)), 5, weights)
        others = ["generator"] * self._count(2_139, 4)
        others += ["interface"] * min(len(_NEIGHBOURS), self._count(70, 2)) + ["aggregate"] * self._count(554, 1)
        # As in PJM's own list, the ids run from five digits to beyond 2^31.
        steps = self._chance.sample(range(1_000_000 + 20 * len(territories)), len(territories) + len(others))
        ids = (str((2_156_000_000, 40_000, 32_000_000, 1_067_000_000)[n % 4] + step) for n, step in enumerate(steps))
        nodes = []
        for n, edc in enumerate(territories):
            exports_at_noon = n % 400 == 2
            size = self._chance.randint(300, 600) if exports_at_noon else self._chance.randint(1_000, 14_000)
            nodes.append(Node(next(ids), "load", f"LOAD-{n + 1:05}", edc, size, 3 * size if exports_at_noon else 0))
        return nodes + [Node(next(ids), kind, f"{kind.upper()}-{n + 1:04}") for n, kind in enumerate(others)]

    def _generator_meters(self) -> list[Meter]:
        """Every generator bus has a meter, and some have two. Together they serve most of their EDC's load."""
        buses = self._of_kind("generator")
        territories = self._territories(len(buses), 1, list(self._load.values()))
        sites = list(islice(cycle(zip(buses, territories, strict=True)), len(buses) + self._count(61, 1)))
        in_territory = Counter(edc.id for _, edc in sites)
        meters = []
        for n, (bus, edc) in enumerate(sites):
            kv500 = n % 25 == 1
            links = {"party": self._chance.choice(self.owners), "pnode": bus.id}
            links |= {} if kv500 else {"counterparty": edc.id}
            size = self._load[edc.id] * self._chance.randint(40, 110) // (100 * in_territory[edc.id])
            meters.append(Meter(f"GM-{n + 1:05}", "generator", size, kv500, links))
        return meters

    def _ties_and_transfers(self) -> list[Meter]:
        interfaces, generators = self._of_kind("interface"), self._of_kind("generator")
        mid_atlantic = [edc for edc in self.edcs if edc.mid_atlantic]
        meters = []
        for n, (kind, kv500) in enumerate(islice(cycle(_TIES_AND_TRANSFERS), self._count(771, 8))):
            party, counterparty = self._chance.sample(mid_atlantic if kv500 else self.edcs, 2)
            border = self._chance.randrange(len(interfaces))
            is_tie = kind in ("internal_tie", "external_tie")
            links = {"party": party.id if is_tie else self._chance.choice(self.owners + self.traders)}
            if kind != "internal_tie":
                links["control_area"] = _NEIGHBOURS[border]
            elif not kv500:
                links["counterparty"] = counterparty.id
            if kind in ("pseudo_tie_import", "unit_export"):
                links["pnode"] = self._chance.choice(generators).id
            if kind in ("dynamic_import", "dynamic_export", "unit_export"):
                links["interface"] = interfaces[border].id
            size = min(self._load[party.id], self._load[counterparty.id]) * self._chance.randint(2, 10) // 100
            meters.append(Meter(f"{'TIE' if is_tie else 'XFR'}-{n + 1:05}", kind, size, kv500, links))
        return meters

    def _balancing_ties(self, meters: list[Meter]) -> list[Meter]:
        """One more tie for each EDC, which brings its metered load to about 1% above its estimated load."""
        metered: Counter[str] = Counter()
        for meter in meters:
            if meter.kind == "internal_tie" or (meter.kind == "external_tie" and not meter.kv500):
                metered[meter.links["party"]] += meter.size
            if "counterparty" in meter.links:
                metered[meter.links["counterparty"]] += meter.size if meter.kind == "generator" else -meter.size
        ties = []
        for edc in self.edcs:
            size = self._load[edc.id] * 101 // 100 - metered[edc.id]
            links = {"party": edc.id} | ({} if edc.mid_atlantic else {"control_area": _NEIGHBOURS[0]})
            kind = "internal_tie" if edc.mid_atlantic else "external_tie"
            ties.append(Meter(f"TIE-{edc.id}", kind, size, edc.mid_atlantic, links))
        return ties

    def _contracts(self) -> list[Contract]:
        territories = self._territories(self._count(2_000, 2 * len(self.edcs)), 2, list(self._load.values()))
        in_territory = Counter(edc.id for edc in territories)
        contracts = []
        for n, edc in enumerate(territories):
            pricing = "nodal" if n % 25 == 1 else "residual"
            if n % 200 == 2 and self._has_zone_pricing:
                pricing = "zone"
            size = self._load[edc.id] * self._chance.randint(40, 80) // (100 * in_territory[edc.id])
            nodes = {}
            if pricing == "nodal":
                first, second = self._chance.sample([bus for bus in self._buses[edc.id] if not bus.solar], 2)
                nodes, size = {first.id: "0.6", second.id: "0.4"}, min(first.size, second.size) * 3 // 4
            lse = self.lses[n % len(self.lses)]
            contracts.append(Contract(f"C-{n + 1:05}", edc.id, lse, pricing, size, n < 4 or n % 12 == 3, nodes))
        return contracts


def _edcs(count: int) -> list[Edc]:
    """Every fourth EDC, from the second, shares the zone of the one before. The last is not fully metered."""
    mid_atlantic = next(edcs for least, edcs in ((24, 14), (12, 6), (0, 2)) if count >= least)
    return [
        Edc(
            id=f"EDC-{n + 1:02}",
            zone=f"ZONE-{n + 1 - (n + 3) // 4:02}",
            mid_atlantic=n < mid_atlantic,
            fully_metered=n < count - 1,
            passes_through=n % 7 == 1,
        )
        for n in range(count)
    ]
