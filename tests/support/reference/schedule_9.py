"""Schedule 9-PJMSettlement."""

from collections import Counter
from fractions import Fraction

from tests.support.reference.numbers import number, shared

_COMPONENTS = {
    "psi_1": ("0.68", {"invoices": 1}),
    "psi_2a": ("0.08", {"transmission_mwh": 1}),
    "psi_2b": ("0.048", {"ftr_mwh": 1}),
    "psi_2c": ("0.032", {"ftr_obligation_bid_hours": 1, "ftr_option_bid_hours": 5}),
    "psi_2d": ("0.07896", {"market_mwh": 1}),
    "psi_2e": ("0.00104", {"bid_segments": 1}),
    "psi_2f": ("0.08", {"capacity_mw_days": 1}),
}


def schedule_9(facts):
    """The lines, and the rate at which load is reconciled."""

    def this_month(event):
        return event["month"] == facts.month

    costs = facts.standing("psi_cost", "month", this_month, lambda e: number(e["amount"], 2))
    usage = facts.standing("psi_usage", "participant", this_month)
    lines, rate = Counter(), 0
    if not costs:
        return lines, rate
    if facts.month < "2022-01":
        facts.blocks.add("a cost before the formula rate")
    facts.meet("Do all unknown ids block", usage.keys() - facts.last("participant").keys())
    cost = costs[facts.month]
    shares = {item: Fraction(share) for item, (share, _) in _COMPONENTS.items()}
    if facts.month < "2023-02":
        shares = {"psi_1": Fraction(1)}
    for item, amount in shared(cost, shares).items():
        weights = {
            name: sum(number(used.get(field, 0)) * n for field, n in _COMPONENTS[item][1].items())
            for name, used in sorted(usage.items())
        }
        parts = shared(amount, weights)
        if parts is None:
            if amount:
                facts.meet("nobody uses a component")
                facts.blocks.add(f"no usage of {item}")
            continue
        equals = {(weights[name], part) for name, part in parts.items()}
        facts.meet("a left-over cent", len(equals) > len(dict(equals)))
        facts.meet("a rounded rate", amount)
        lines.update({(name, item, ""): part for name, part in parts.items()})
        if item in ("psi_2a", "psi_2d"):
            rate += cost * shares[item] / sum(weights.values())
    return lines, rate
