"""The two pools of meter corrections, and an EDC's pass-through to its LSEs (Operating Agreement 3.6.2 to 3.6.4)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from models import money
from models.money import ZERO
from settlement.facts.registry import RegistryView
from settlement.findings import Finding
from settlement.meter_corrections.corrections import Pool, PricedCorrection, sides
from settlement.month_totals import TerritoryMonth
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

    def share_out(self, ref: str, loads: Mapping[str, Decimal], basis: str) -> Sharing:
        sharing = share(sum((amount for _, amount in self.collected[ref]), ZERO), loads)
        self.sharings[ref] = sharing
        self.lines += sharing.lines(LINE_ITEM, ref)
        self.findings += sharing.findings(ref, basis)
        return sharing


@money.exact
def allocate(
    corrections: Iterable[PricedCorrection], territories: Mapping[str, TerritoryMonth], registry: RegistryView
) -> Allocations:
    result = Allocations()
    for priced in corrections:
        meter = priced.correction.meter
        for who, sign, as_edc in sides(meter):
            if isinstance(who, Pool):
                result.collected[who.value].append((meter.id, sign * priced.amount))
            elif as_edc:
                result.collected[PASS_THROUGH + who].append((meter.id, sign * priced.amount))

    edcs = [(registry.edcs[name], territory) for name, territory in territories.items()]
    mid_atlantic = {edc.id: territory.load for edc, territory in edcs if edc.mid_atlantic and edc.fully_metered}
    sharing = result.share_out(Pool.MID_ATLANTIC.value, mid_atlantic, "the load of fully metered Mid-Atlantic EDCs")
    for name, amount in sharing.shares.items():
        result.collected[PASS_THROUGH + name].append((None, amount))

    lse_loads: dict[str, Decimal] = defaultdict(Decimal)
    for territory in territories.values():
        for lse, load in territory.lse_loads.items():
            lse_loads[lse] += load
    result.share_out(Pool.ALL_LSES.value, lse_loads, "LSE load")

    for edc, territory in edcs:
        if edc.allocate_to_lses:
            _pass_through(result, edc.id, set(edc.concurring_lses), territory)
    return result


def _pass_through(result: Allocations, edc: str, concurring: set[str], territory: TerritoryMonth) -> None:
    if silent := sorted(territory.lse_loads.keys() - concurring - {edc}):
        message = f"nothing is passed on to the LSEs of {edc}: there is no concurrence from {', '.join(silent)}"
        result.findings.append(Finding("warning", "no_concurrence", edc, message))
    else:
        sharing = result.share_out(PASS_THROUGH + edc, territory.lse_loads, f"LSE load in {edc}")
        result.lines.append(Line(edc, LINE_ITEM, REVERSAL, None, None, -sharing.amount))
