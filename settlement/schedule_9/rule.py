"""The terms of Schedule 9-PJMSettlement (Manual 27, 2.2.1.5), with the figures that `recovery.py` has worked out."""

from settlement.member.rule import figure_fact
from settlement.schedule_9.recovery import formula_for
from settlement.terms.amounts import Term, exact_share
from settlement.terms.hourly import Facts, fact
from settlement.terms.month import SettledMonth


def schedule_9_term(month: SettledMonth, participant: str, component: str) -> Term | None:
    """The component's part of the cost, times the participant's usage over the usage of all."""
    shared = month.settlement.schedule_9.components.get(component)
    if shared is None or not shared.sharing.total_weight:
        return None
    return exact_share(shared.sharing, participant, [fact("psi_usage", participant), cost_fact(month)])


def cost_fact(month: SettledMonth) -> Facts:
    return fact("psi_cost", str(month.settlement.month))


def reconciled_components(month: SettledMonth) -> tuple[str, ...]:
    """Those whose rates reconciled load pays."""
    formula = formula_for(month.settlement.month)
    return formula.reconciled if formula else ()


def reconciliation_rate_facts(month: SettledMonth) -> list[Facts]:
    """Those without which reconciled load has no rate."""
    if month.settlement.settings.members:
        return [figure_fact("psi_rate", component) for component in reconciled_components(month)]
    return [cost_fact(month)]
