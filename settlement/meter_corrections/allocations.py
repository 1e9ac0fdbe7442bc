"""The two pools of meter corrections, and an EDC's pass-through to its LSEs (Operating Agreement 3.6.2 to 3.6.4)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from models import money
from models.meter_kinds import Pool
from models.money import ZERO
from models.registry_events import Edc
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding
from settlement.meter_corrections.corrections import PricedCorrection, sides
from settlement.month_totals import TerritoryMonth
from settlement.rules import Rulebook
from settlement.sharing import Sharing, share
from settlement.statement import Line

LINE_ITEM = "meter_correction_allocation"
REVERSAL = "pass_through_reversal"
PASS_THROUGH = "pass_through:"


@dataclass
class Allocations:
    # By the `ref` of their lines.
    sharings: dict[str, Sharing] = field(default_factory=dict)
    # The rounded amounts that make up each sharing: meters by their ids, and an EDC's Mid-Atlantic share under None.
    collected: dict[str, list[tuple[str | None, Decimal]]] = field(default_factory=lambda: defaultdict(list))
    lines: list[Line] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def collecting(cls, corrections: Iterable[PricedCorrection]) -> "Allocations":
        """With each correction's sides that fall to a pool, or that an EDC may pass on."""
        result = cls()
        for priced in corrections:
            meter = priced.correction.meter
            for who, sign, as_edc in sides(meter):
                if isinstance(who, Pool):
                    result.collected[who.value].append((meter.id, sign * priced.amount))
                elif as_edc:
                    result.collected[PASS_THROUGH + who].append((meter.id, sign * priced.amount))
        return result

    def collect_mid_atlantic_shares(self) -> None:
        sharing = self.sharings.get(Pool.MID_ATLANTIC.value)
        for edc, amount in sharing.shares.items() if sharing else ():
            self.collected[PASS_THROUGH + edc].append((None, amount))

    def total(self, ref: str) -> Decimal:
        return sum((amount for _, amount in self.collected[ref]), ZERO)

    def add(self, ref: str, sharing: Sharing) -> None:
        self.sharings[ref] = sharing
        self.lines += sharing.lines(LINE_ITEM, ref)

    def share_out(self, ref: str, loads: Mapping[str, Decimal], basis: str, book: Rulebook) -> None:
        self.add(ref, share(self.total(ref), loads))
        self.findings += self.sharings[ref].findings(ref, basis, book)

    def reverse(self, edc: str, passed_on: Decimal) -> None:
        self.lines.append(Line(edc, LINE_ITEM, REVERSAL, None, None, -passed_on))


@money.exact
def allocate(
    corrections: Iterable[PricedCorrection], territories: Mapping[str, TerritoryMonth], registry: RegistryView
) -> Allocations:
    result, book = Allocations.collecting(corrections), registry.rulebook
    edc_loads = mid_atlantic_loads(territories, registry)
    result.share_out(Pool.MID_ATLANTIC.value, edc_loads, "the load of fully metered Mid-Atlantic EDCs", book)
    result.collect_mid_atlantic_shares()
    result.share_out(Pool.ALL_LSES.value, lse_loads(territories), "LSE load", book)
    for name, territory in territories.items():
        if registry.edcs[name].allocate_to_lses:
            pass_through(result, registry.edcs[name], territory, book)
    return result


def mid_atlantic_loads(territories: Mapping[str, TerritoryMonth], registry: RegistryView) -> dict[str, Decimal]:
    edcs = (registry.edcs[name] for name in territories)
    return {edc.id: territories[edc.id].load for edc in edcs if edc.mid_atlantic and edc.fully_metered}


def lse_loads(territories: Mapping[str, TerritoryMonth]) -> dict[str, Decimal]:
    """Each LSE's load in all territories."""
    loads: dict[str, Decimal] = defaultdict(Decimal)
    for territory in territories.values():
        for lse, load in territory.lse_loads.items():
            loads[lse] += load
    return loads


def pass_through(result: Allocations, edc: Edc, territory: TerritoryMonth, book: Rulebook) -> None:
    if silent := sorted(territory.lse_loads.keys() - {*edc.concurring_lses, edc.id}):
        message = f"nothing is passed on to the LSEs of {edc.id}: there is no concurrence from {', '.join(silent)}"
        result.findings.append(Finding("warning", "no_concurrence", edc.id, message))
    else:
        result.share_out(PASS_THROUGH + edc.id, territory.lse_loads, f"LSE load in {edc.id}", book)
        result.reverse(edc.id, result.total(PASS_THROUGH + edc.id))
