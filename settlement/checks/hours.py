"""From the hours that the days have marked to the month's findings."""

from collections.abc import Iterator

from models import money
from models.hourly_events import BillingRate
from models.outputs import RuleSettings
from settlement import deadlines
from settlement.checks.hour_messages import FINDINGS, GAPS
from settlement.facts.irregularities import ADJUSTED
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding, HourMark, gap
from settlement.month_totals import MonthTotals
from settlement.prices.averages import REGION, Averages
from settlement.reconciliation.items import RateItem, rate_items
from settlement.rules import Rules

# Marks that are not one finding each.
_PUT_TOGETHER = (ADJUSTED, "late_hourly_revision", "final_prices", "estimated_prices")
_MOST_NAMED = 8


def hourly_findings(totals: MonthTotals, registry: Registry, settings: RuleSettings) -> Iterator[Finding]:
    entries, rules = registry.in_month(totals.month), registry.rulebook.in_month(totals.month)
    # An optional feed has gaps only where it has other hours.
    given = {
        "missing_loss_factor": totals.with_loss_factor,
        "missing_ehv_losses": totals.with_ehv_losses,
        "missing_rate": totals.rates,
    }
    for mark in totals.marks:
        if mark.code not in _PUT_TOGETHER and mark.subject in given.get(mark.code, (mark.subject,)):
            yield _finding(mark, totals, entries, settings.allow_gaps)
    no_rate = [
        mark.subject for mark in totals.marks if mark.code == "missing_rate" and mark.subject not in totals.rates
    ]
    yield from _no_rates(no_rate, rate_items(entries, totals.month.last_day), rules)
    yield from _late_revisions(totals, rules, settings)
    yield from _price_sources(totals)


def _finding(mark: HourMark, totals: MonthTotals, entries: RegistryView, allow_gaps: bool) -> Finding:
    subject, hours = mark.subject, totals.hours_text(mark.hours)
    if mark.code in GAPS:
        node = _lmp_node(mark, entries)
        at_node = "" if node == subject else f", priced at {node},"
        return gap(allow_gaps, mark.code, subject, GAPS[mark.code].format(subject=subject, at=at_node, hours=hours))
    if mark.code in FINDINGS:
        severity, code, template = FINDINGS[mark.code]
        due = deadlines.reconciliation_due(totals.month)
        message = template.format(subject=subject, hours=hours, mwh=money.plain(mark.mwh), due=due, month=totals.month)
        return Finding(severity, code or mark.code, subject, message)
    trouble, event_type = mark.code.split("_", 1)
    if trouble == "conflict":
        message = f"{event_type} of {subject} has two different values at its highest revision for {hours}"
        return Finding("block", "conflict", subject, message)
    return Finding("block", mark.code, subject, f"{subject} has {event_type}, but is not in the registry for {hours}")


def _lmp_node(mark: HourMark, entries: RegistryView) -> str:
    """The node at which a missing LMP was looked for."""
    contract = entries.contracts.get(mark.subject) if mark.code == "missing_contract_price" else None
    if contract and (contract.pricing_point or contract.pricing != "nodal"):
        return entries.lmp_node(entries.published_point(contract))
    return entries.lmp_node(mark.subject) if entries.rulebook.warns_of_doubtful_input else mark.subject


def _no_rates(subjects: list[str], items: dict[str, RateItem], rules: Rules) -> Iterator[Finding]:
    areas: dict[str, list[str]] = {}
    for fields in map(BillingRate.subject_fields, sorted(subjects)):
        if not items[fields["service"]].is_optional_in(fields["area"]):
            areas.setdefault(fields["service"], []).append(fields["area"])
    if not rules.book.items_have_dates:
        for service, its_areas in areas.items():
            for area in its_areas:
                message = f"{service} has no rate for {area} in the month, and is not reconciled there"
                yield Finding("note", "no_rate", f"{service}:{area}", message)
        return
    in_force = [service for service in areas if any(map(items[service].is_in_force, rules.month.days))]
    if in_force:
        listed = "; ".join(f"{service} ({', '.join(areas[service])})" for service in in_force)
        message = f"these items have no rate in the month, and are not reconciled in these areas: {listed}"
        yield Finding("note", "no_rate", str(rules.month), message)


def _late_revisions(totals: MonthTotals, rules: Rules, settings: RuleSettings) -> Iterator[Finding]:
    due = deadlines.correction_due(totals.month, settings.holidays, rules.book)
    hours: dict[str, int] = {}
    for mark in totals.marks:
        if mark.submitted_on and mark.submitted_on > due:
            hours[mark.subject] = hours.get(mark.subject, 0) | mark.hours
    for subject, bits in hours.items():
        message = (
            f"an hourly revision of {subject} came after {due}, when the month's corrections were due. It is used, as "
            f"no day_accounted says when the day was accounted (Operating Agreement 3.6.2), "
            f"for {totals.hours_text(bits)}"
        )
        yield Finding("warning", "late_hourly_revision", subject, message)


def _price_sources(totals: MonthTotals) -> Iterator[Finding]:
    sources = {
        "final_prices": "are PJM's final ones, from rt_da_monthly_lmps",
        "estimated_prices": (
            "are not from rt_da_monthly_lmps, on which PJM settles zones and aggregates: those of rt_hrl_lmps are "
            "estimates"
        ),
    }
    for code, source in sources.items():
        if found := [mark for mark in totals.marks if mark.code == code]:
            bits = 0
            for mark in found:
                bits |= mark.hours
            nodes = _some(sorted(mark.subject for mark in found))
            yield Finding(
                "note", code, str(totals.month), f"the LMPs at pnode {nodes} {source}, for {totals.hours_text(bits)}"
            )


def load_findings(totals: MonthTotals, averages: Averages, rules: Rules) -> Iterator[Finding]:
    """Whether the month has load, whether it is the whole region's, and whether all of it is de-rated."""
    month, region = str(totals.month), averages["load", REGION]
    if not region.has_weights and not rules.book.member_view:
        advice = ". For one member's own files, give --member ID" if rules.book.has_member_view else ""
        yield Finding("block", "no_load", month, f"no load bus has any bus_energy in {month}{advice}")
    if region.published is None:
        yield from _partial_load(totals)
    if rules.book.warns_of_doubtful_input and totals.with_loss_factor:
        days = (territory for summary in totals.days for territory in summary.territories)
        for edc in {day.edc for day in days if day.priced.has_load or day.contracts} - totals.with_loss_factor:
            message = f"EDC {edc} has no loss factors, though other EDCs do, so its load is not de-rated"
            yield Finding("warning", "no_loss_factors", edc, message)


def _partial_load(totals: MonthTotals) -> Iterator[Finding]:
    month = str(totals.month)
    for uses_total in (True, False):
        days = [
            day for day in totals.days if day.region.share_of_total is not None and day.region.uses_total == uses_total
        ]
        if days:
            share = min(day.region.share_of_total or money.ZERO for day in days)
            consequence = "so the load-weighted average is the total's" if uses_total else "and are all that is used"
            message = (
                f"the load areas or buses add up to {money.text(share * 100, 1)}% of the region's total, "
                f"{consequence}. Only they share in pools ({days[0].day} to {days[-1].day})"
            )
            yield Finding("warning", "partial_load", month, message)
    if lacking := sorted({area for day in totals.days for area in day.region.lacking}):
        message = (
            f"the load is only part of the region: it lacks {_some(lacking)}. The load-weighted average is that of "
            "this part. For PJM's, add the other load areas or the RTO total"
        )
        yield Finding("warning", "partial_load", month, message)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
