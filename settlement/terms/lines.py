"""From a statement's line to its terms."""

from settlement.member import rule as member
from settlement.meter_corrections import allocations, corrections
from settlement.meter_corrections import rule as meter_corrections
from settlement.reconciliation import rule as reconciliation
from settlement.reconciliation.lines import REMAINDER
from settlement.schedule_9 import rule as schedule_9
from settlement.schedule_9.recovery import USAGE
from settlement.statement import LineKey
from settlement.terms.amounts import AnyTerm
from settlement.terms.month import SettledMonth


def line_terms(month: SettledMonth, key: LineKey) -> list[AnyTerm]:
    """They add up to the line's amount, but for rounding. A line that is not on the statement may have terms of 0."""
    participant, item, ref = key
    members = month.settlement.settings.members
    terms: list[AnyTerm | None] = []
    if members and participant not in members:
        return []
    if item == corrections.LINE_ITEM:
        sides = meter_corrections.corrections_of(month, participant, ref)
        terms += (meter_corrections.correction_term(priced, sign) for priced, sign in sides)
    elif item == allocations.LINE_ITEM and ref == allocations.REVERSAL:
        terms.append(meter_corrections.reversal_term(month, participant))
    elif item == allocations.LINE_ITEM:
        terms.append(meter_corrections.allocation_term(month, participant, ref))
    elif item in USAGE:
        terms.append((member if members else schedule_9).schedule_9_term(month, participant, item))
    elif item in reconciliation.line_items_of(month):
        holdings = reconciliation.holdings_of(month, ref, participant)
        terms += (reconciliation.contract_terms(month, holding, item) for holding in holdings)
        if ref == REMAINDER and participant in month.settlement.totals.territories:
            terms.append(reconciliation.remainder_term(month, participant, item))
    return [term for term in terms if term]


def is_shared(key: LineKey) -> bool:
    """Whether the line is a share of an amount, and so may gain or lose a left-over cent."""
    _, item, _ = key
    return item == allocations.LINE_ITEM or item in USAGE
