"""What blocks a close, and what only warns."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from models import money
from models.market_calendar import Month
from models.money import ZERO
from settlement import deadlines
from settlement.facts.registry import Registry
from settlement.findings import Finding, HourMark, Severity, gap
from settlement.meter_corrections import allocations
from settlement.meter_corrections import corrections as meter_corrections
from settlement.month_totals import MonthTotals
from settlement.reconciliation.lines import TerritoryLines
from settlement.statement import Statement

_GAPS = {
    "missing_bus_energy": "load bus {subject} has no bus_energy for {hours}",
    "missing_lmp": "load bus {subject} has no LMP for {hours}",
    "missing_schedule": "contract {subject} has no load_schedule for {hours}",
    "missing_loss_factor": "EDC {subject} has loss factors in the month, but none for {hours}",
    "missing_rate": "the rate {subject} has other hours, but is missing where load is reconciled, for {hours}",
    "missing_components": "the reconciliation of contract {subject} lacks LMP components for {hours}",
}
_OTHERS: dict[str, tuple[Severity, str]] = {
    "not_scaled": (
        "warning",
        "EDC {subject} is fully metered, but its load stands as estimated (it has no meters, a reading is missing, "
        "or its buses add up to zero) for {hours}",
    ),
    "plain_residual_price": (
        "warning",
        "the residual load of {subject} adds up to zero, so its price is its buses' plain average for {hours}",
    ),
    "plain_zone_price": (
        "warning",
        "the load of zone {subject} adds up to zero, so its price is its buses' plain average for {hours}",
    ),
    "refused_meter_reading": (
        "warning",
        "an hourly adjustment of meter {subject} was not agreed, or came after the day's accounting, so the earlier "
        "value stands; {mwh} MWh may be filed as a monthly correction, for {hours}",
    ),
    "refused_load_reconciliation": (
        "warning",
        "a reconciliation of contract {subject} came after the end of {due} and is not billed; it differs by "
        "{mwh} MWh, for {hours}",
    ),
    "unregistered_loss_factor": ("warning", "{subject} has loss factors, but is not a registered EDC for {hours}"),
    "unused_bus_energy": (
        "note",
        "the bus_energy of {subject} is not used, as it is a region total beside its parts or is not a load or "
        "generator bus, for {hours}",
    ),
}


def hourly_findings(totals: MonthTotals, allow_gaps: bool) -> Iterator[Finding]:
    for mark in totals.marks:
        if mark.code == "missing_loss_factor" and mark.subject not in totals.with_loss_factor:
            continue
        if mark.code == "missing_rate" and mark.subject not in totals.rates:
            service, area = mark.subject.split(":", 1)
            # Operating reserve's regional part is optional.
            if service != "operating_reserve" or area == "RTO":
                message = f"{service} has no rate for {area} in the month, and is not reconciled there"
                yield Finding("note", "no_rate", mark.subject, message)
        else:
            yield _finding(mark, totals, allow_gaps)


def _finding(mark: HourMark, totals: MonthTotals, allow_gaps: bool) -> Finding:
    subject, hours = mark.subject, totals.hours_text(mark.hours)
    if mark.code in _GAPS:
        return gap(allow_gaps, mark.code, subject, _GAPS[mark.code].format(subject=subject, hours=hours))
    if mark.code in _OTHERS:
        severity, template = _OTHERS[mark.code]
        due = deadlines.reconciliation_due(totals.month)
        message = template.format(subject=subject, hours=hours, mwh=money.plain(mark.mwh), due=due)
        return Finding(severity, mark.code, subject, message)
    trouble, event_type = mark.code.split("_", 1)
    if trouble == "conflict":
        message = f"{event_type} of {subject} has two different values at its highest revision for {hours}"
        return Finding("block", "conflict", subject, message)
    return Finding("block", mark.code, subject, f"{subject} has {event_type}, but is not in the registry for {hours}")


def registry_findings(registry: Registry, totals: MonthTotals) -> Iterator[Finding]:
    days_of: dict[Finding, list[str]] = {}
    for summary in totals.days:
        for fault in registry.on(summary.day).faults:
            days_of.setdefault(fault, []).append(str(summary.day))
    for fault, days in days_of.items():
        yield fault._replace(message=f"{fault.message} ({days[0]} to {days[-1]})")
    yield from _nodal_starts(registry, totals.month)


def _nodal_starts(registry: Registry, month: Month) -> Iterator[Finding]:
    """Manual 27, 5.6 and 5.7: load moves to nodal pricing with the planning year."""
    for name, contract in registry.in_month(month).contracts.items():
        if contract.pricing == "nodal" and contract.first_day:
            start = registry.nodal_since(name, contract.first_day)
            if start and (start.month, start.day) != (6, 1):
                message = f"contract {name} is priced at its nodes from {start}, but nodal pricing starts on a June 1"
                yield Finding("warning", "nodal_start", name, message)


@money.exact
def balance_findings(
    statement: Statement, reconciliation: Mapping[str, TerritoryLines], psi_cost: Decimal
) -> Iterator[Finding]:
    totals = statement.totals()

    def net(*prefixes: str) -> Decimal:
        return sum((amount for item, amount in totals.items() if item.startswith(prefixes)), ZERO)

    excess = {
        "meter corrections and their allocation": net(meter_corrections.LINE_ITEM, allocations.LINE_ITEM),
        "load reconciliation": net("recon_"),
        "Schedule 9 lines less the cost": net("psi_") - psi_cost,
    }
    for edc, lines in reconciliation.items():
        excess[f"load reconciliation in {edc}"] = sum(
            (line.amount for line in lines.contracts + lines.remainders), ZERO
        )
    for what, amount in excess.items():
        if amount:
            yield Finding("block", "out_of_balance", str(statement.month), f"{what}: {amount:.2f}, not 0.00")
