"""Findings about the month's registry entries."""

from collections.abc import Iterator
from datetime import date
from functools import lru_cache

from models.market_calendar import Month
from models.registry_events import Meter
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding
from settlement.month_totals import MonthTotals

# PJM's Residual Metered Load Pricing overview: zone pricing of real-time load ended the day before.
RESIDUAL_PRICING_BEGAN = date(2015, 6, 1)


def registry_findings(registry: Registry, totals: MonthTotals) -> Iterator[Finding]:
    days_of: dict[Finding, list[date]] = {}
    for summary in totals.days:
        view = registry.on(summary.day)
        for finding in [*view.faults, *_doubts(view, summary.day >= RESIDUAL_PRICING_BEGAN)]:
            days_of.setdefault(finding, []).append(summary.day)
    for finding, days in days_of.items():
        yield finding._replace(message=f"{finding.message} ({days[0]} to {days[-1]})")
    yield from _nodal_elections(registry, totals.month)


def _nodal_elections(registry: Registry, month: Month) -> Iterator[Finding]:
    """Manual 27, 5.6 and 5.7: load moves to nodal pricing with the planning year, and for good."""
    warns = registry.rulebook.warns_of_doubtful_input
    for name, contract in registry.in_month(month).contracts.items():
        if contract.first_day and contract.pricing == "nodal":
            start = registry.nodal_since(name, contract.first_day)
            if start and (start.month, start.day) != (6, 1):
                message = f"contract {name} is priced at its nodes from {start}, but nodal pricing starts on a June 1"
                yield Finding("warning", "nodal_start", name, message)
        elif warns and contract.first_day and registry.was_nodal_before(name, contract.first_day):
            message = (
                f"contract {name} goes back from nodal to {contract.pricing} pricing on {contract.first_day}, "
                "but an election of nodal pricing is permanent"
            )
            yield Finding("warning", "nodal_reverted", name, message)


@lru_cache(maxsize=8)
def _doubts(view: RegistryView, has_residual_pricing: bool) -> list[Finding]:
    """Entries that are settled as they stand, but at which an analyst would stop."""
    if not view.rulebook.warns_of_doubtful_input:
        return []
    found = [
        Finding("warning", code, name, f"meter {name} {trouble}")
        for name, meter in view.meters.items()
        for code, trouble in _meter_doubts(meter, view)
    ]
    if view.rulebook.member_view:
        found += _taken_as_mid_atlantic(view)
    for name, contract in view.contracts.items():
        if contract.pricing == "zone" and has_residual_pricing:
            message = f"contract {name} is priced at its zone, which PJM ended before {RESIDUAL_PRICING_BEGAN}"
            found.append(Finding("warning", "zone_pricing_ended", name, message))
        if contract.pricing == "residual" and not has_residual_pricing:
            message = f"contract {name} has residual pricing, which PJM began on {RESIDUAL_PRICING_BEGAN}"
            found.append(Finding("warning", "residual_pricing_too_early", name, message))
    return found


def _taken_as_mid_atlantic(view: RegistryView) -> Iterator[Finding]:
    """A member's `kv500` stands as given, unless the EDCs that the meter names are registered."""
    for name, meter in view.meters.items():
        named = [getattr(meter, role) for role in meter.of_kind.edc_roles] if meter.kv500 else []
        if named and all(named) and not any(edc in view.edcs and view.edcs[edc].mid_atlantic for edc in named):
            message = (
                f"meter {name} is taken to be on the Mid-Atlantic 500 kV system. If it is not, register "
                f"{' and '.join(named)} as EDCs, or take kv500 off"
            )
            yield Finding("note", "kv500_taken_as_given", name, message)


def _meter_doubts(meter: Meter, view: RegistryView) -> Iterator[tuple[str, str]]:
    kind = meter.of_kind
    if meter.id in view.not_at_500kv:
        trouble = "is marked kv500, but none of its EDCs is mid_atlantic, so it is settled as an ordinary meter"
        yield "kv500_outside_mid_atlantic", trouble
    # Manual 28, 12.1.2 has only one kind of transfer at 500 kV: the export that is priced against its bus.
    if meter.kv500 and not kind.edc_roles and len(kind.averages) == 1:
        yield "kv500_not_applicable", f"is marked kv500, which means nothing for {kind.title}"
    edc_roles = [role for role in kind.edc_roles if role in kind.party_roles(meter.kv500)]
    if len(edc_roles) == 2 and meter.party == meter.counterparty:
        yield "tie_to_itself", f"has {meter.party} on both sides, so its readings and corrections cancel"
    for role in edc_roles if not view.rulebook.member_view else ():
        if (name := getattr(meter, role)) in view.participants and name not in view.edcs:
            yield "not_an_edc", f"has {name} as its {role}, which is a participant but no EDC"
    bus = view.pnodes.get(meter.pnode or "")
    if kind.uses("generation") and not meter.kv500 and bus and bus.edc and bus.edc != meter.counterparty:
        yield "generator_in_other_territory", f"counts for {meter.counterparty}, but its bus {bus.id} is in {bus.edc}"
    interface = view.pnodes.get(meter.interface or "")
    if "interface" in kind.node_roles and interface and interface.kind in ("load", "generator"):
        yield "not_an_interface", f"has {interface.id} as its interface, which is a {interface.kind} bus"
