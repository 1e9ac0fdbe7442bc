"""A member's Schedule 9-PJMSettlement lines: each component's published rate × its own usage, rounded once."""

from collections.abc import Collection

from models import money
from models.documents import Document
from models.money import ZERO
from settlement.member.figures import Figures, label, missing
from settlement.rules import Rules
from settlement.schedule_9.recovery import USAGE, Component, Schedule9, formula_for, standing_usage
from settlement.sharing import Sharing


@money.exact
def schedule_9_published(
    rules: Rules, documents: list[Document], figures: Figures, members: Collection[str], *, is_reconciled: bool
) -> Schedule9:
    usage, conflicts = standing_usage(documents)
    result = Schedule9(usage={name: standing for name, standing in usage.items() if name in members})
    result.findings += (conflict for conflict in conflicts if conflict.subject in members)
    formula = formula_for(rules.month)
    for name, share_of_cost in formula.shares().items() if formula else ():
        rate, (basis, usage_of) = figures.value("psi_rate", name), USAGE[name]
        used = {member: amount for member, standing in result.usage.items() if (amount := usage_of(standing.event)) > 0}
        reconciles = is_reconciled and formula is not None and name in formula.reconciled
        if used or reconciles:
            result.findings += figures.conflicts("block", [label("psi_rate", name)])
        if rate is not None:
            amounts = {member: money.to_cents(rate * amount) for member, amount in used.items()}
            sharing = Sharing(sum(amounts.values(), ZERO), used, sum(used.values(), ZERO), amounts, frozenset())
            result.components[name] = Component(share_of_cost, rate, sharing)
            result.lines += sharing.lines(name, "", rate)
        elif used:
            result.findings.append(missing("block", "psi_rate", name, f"the usage ({basis}) cannot be billed"))
        elif reconciles:
            result.findings.append(missing("note", "psi_rate", name, "recon_psi is worked out without it"))
    if formula:
        result.reconciliation_rate = formula.reconciliation_rate(result.components)
    return result
