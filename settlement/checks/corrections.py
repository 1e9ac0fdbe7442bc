"""Findings about the billed corrections: what their prices lack, and what an analyst would ask about them."""

from collections.abc import Iterable, Iterator, Sequence

from models import money
from settlement.facts.irregularities import ADJUSTED
from settlement.facts.registry import Registry
from settlement.findings import Finding
from settlement.member.figures import Figures, missing
from settlement.meter_corrections.corrections import Correction, price_terms
from settlement.month_totals import MonthTotals
from settlement.prices.averages import REGION, Averages, findings_behind
from settlement.suspects.filed import contradicted_corrections

_SETTLED_BY = ("kind", "kv500", "party", "counterparty", "pnode", "interface")


def price_findings(
    corrections: Iterable[Correction], averages: Averages, totals: MonthTotals, registry: Registry, allow_gaps: bool
) -> Iterator[Finding]:
    entries = registry.in_month(totals.month)
    for correction in corrections:
        name = correction.meter.id
        for _, kind, subject in price_terms(correction.meter, entries):
            needed = averages.get((kind, subject))
            if needed is None or needed.price is None:
                yield _no_price(name, subject, is_published=kind == "load" and registry.rulebook.member_view)
            if needed:
                yield from findings_behind(needed, totals, registry.rulebook, allow_gaps)
            if kind == "load" and registry.rulebook.member_view:
                yield from Figures.of(totals.documents).conflicts("block", ["load_weighted_lmp"])


def _no_price(meter: str, subject: str, *, is_published: bool) -> Finding:
    if is_published and subject == REGION:
        return missing("block", "load_weighted_lmp", None, f"the correction of meter {meter} cannot be priced")
    message = f"the correction of meter {meter} cannot be priced: there is no LMP for {subject}"
    return Finding("block", "no_price", meter, message)


def correction_doubts(corrections: Sequence[Correction], totals: MonthTotals, registry: Registry) -> Iterator[Finding]:
    if not registry.rulebook.warns_of_doubtful_input:
        return
    entries = registry.in_month(totals.month)
    filed = [(correction.meter, correction.mwh) for correction in corrections]
    yield from contradicted_corrections(totals.month, filed, [summary.evidence for summary in totals.days])
    views = {view.digest: view for view in map(registry.on, totals.month.days)}.values()
    adjusted = {mark.subject: mark.mwh for mark in totals.marks if mark.code == ADJUSTED}
    for correction in corrections:
        meter = correction.meter
        if adjusted.get(meter.id) == correction.mwh:
            message = (
                f"meter {meter.id} has hourly adjustments of {money.plain(correction.mwh)} MWh, and a correction of "
                "the same: one error may be billed twice (Operating Agreement 3.6.2)"
            )
            yield Finding("warning", "adjusted_and_corrected", meter.id, message)
        earlier = [view.meters[meter.id] for view in views if meter.id in view.meters]
        if changed := [name for name in _SETTLED_BY if any(getattr(e, name) != getattr(meter, name) for e in earlier)]:
            message = (
                f"meter {meter.id} changes its {', '.join(changed)} in the month, "
                "and its last entry takes the whole correction"
            )
            yield Finding("warning", "meter_changed", meter.id, message)
        party = entries.edcs.get(meter.party or "")
        is_tie_of_party = "party" in meter.of_kind.edc_roles and "party" in meter.of_kind.party_roles(meter.kv500)
        # An EDC that a member only names has no entry of its own to go by.
        if is_tie_of_party and party and not party.fully_metered and "fully_metered" in party.model_fields_set:
            message = f"PJM takes corrections from fully metered members, and {party.id} is not one (Manual 28, 12.1.2)"
            yield Finding("note", "not_fully_metered", meter.id, message)
