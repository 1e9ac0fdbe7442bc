"""A member's shares of the pools: the published amount × its own load / the published load."""

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from models import money
from models.meter_kinds import Pool
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding, Severity
from settlement.member.figures import Figures, label, missing
from settlement.meter_corrections.allocations import (
    PASS_THROUGH,
    Allocations,
    lse_loads,
    mid_atlantic_loads,
    pass_through,
)
from settlement.meter_corrections.corrections import PricedCorrection
from settlement.month_totals import TerritoryMonth
from settlement.sharing import share_at_rate


@money.exact
def allocate_published(
    corrections: Iterable[PricedCorrection],
    territories: Mapping[str, TerritoryMonth],
    registry: RegistryView,
    figures: Figures,
    members: Collection[str],
) -> Allocations:
    result = Allocations.collecting(corrections)

    def share_out(ref: str, loads: Mapping[str, Decimal]) -> None:
        if of_members := {name: load for name, load in loads.items() if name in members}:
            _share_published(result, ref, of_members, figures)

    share_out(Pool.MID_ATLANTIC.value, mid_atlantic_loads(territories, registry))
    result.collect_mid_atlantic_shares()
    share_out(Pool.ALL_LSES.value, lse_loads(territories))

    for name, territory in territories.items():
        edc, ref = registry.edcs[name], PASS_THROUGH + name
        published = figures.value("pool_amount", ref)
        if published is None and edc.allocate_to_lses and name in members:
            # The EDC knows what it owes, and every load in its territory.
            pass_through(result, edc, territory, registry.rulebook)
        elif published is not None or edc.allocate_to_lses:
            share_out(ref, territory.lse_loads)
        if published is not None and name in members:
            result.reverse(name, money.to_cents(published))
            result.findings += _held_against_own(ref, published, result.total(ref))
    result.lines = [line for line in result.lines if line.participant in members]
    return result


def _share_published(result: Allocations, ref: str, loads: dict[str, Decimal], figures: Figures) -> None:
    amount, pool_load = figures.value("pool_amount", ref), figures.value("pool_load", ref)
    has_load = any(load > 0 for load in loads.values())
    result.findings += figures.conflicts("block", [label("pool_amount", ref), label("pool_load", ref)])
    consequence = f"the share of {', '.join(sorted(loads))} in that pool is not worked out"
    if amount is None:
        if has_load:
            result.findings.append(missing("note", "pool_amount", ref, consequence))
    elif pool_load is not None and pool_load > 0:
        result.add(ref, share_at_rate(amount, pool_load, loads))
        if money.round_to(sum(result.sharings[ref].weights.values(), -pool_load), 0) > 0:
            message = (
                f"the members' own load is more than the published pool_load of {ref}, {money.plain(pool_load)} MWh"
            )
            result.findings.append(Finding("warning", "figure_differs", label("pool_load", ref), message))
    elif amount:
        severity: Severity = "block" if has_load else "note"
        result.findings.append(missing(severity, "pool_load", ref, consequence))


def _held_against_own(ref: str, published: Decimal, own: Decimal) -> list[Finding]:
    """The EDC's Mid-Atlantic share may be a shared cent off."""
    if abs(published - own) <= money.CENT:
        return []
    message = f"the published pool_amount of {ref} is {published:,.2f}, but the EDC's own lines come to {own:,.2f}"
    return [Finding("warning", "figure_differs", label("pool_amount", ref), message)]
