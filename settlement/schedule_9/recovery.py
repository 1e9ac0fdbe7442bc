"""Schedule 9-PJMSettlement: the month's cost, by component and then by usage (Manual 27, 2.2.1.5 and 2.5)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal

from models import money
from models.documents import Document
from models.market_calendar import Month
from models.money import ZERO
from models.monthly_events import PsiCost, PsiUsage
from settlement.facts.registry_view import RegistryView
from settlement.facts.revisions import Standing, highest, versions_by_fact
from settlement.findings import Finding
from settlement.rules import Rulebook, Rules
from settlement.sharing import Sharing, share
from settlement.statement import Line


@dataclass(frozen=True)
class Formula:
    effective: Month
    # Each component's share of the cost, as the tariff's factors.
    factors: dict[str, tuple[str, ...]]
    # The components whose rates reconciled load pays.
    reconciled: tuple[str, ...] = ()

    @money.exact
    def shares(self) -> dict[str, Decimal]:
        shares = dict.fromkeys(self.factors, Decimal(1))
        for component, factors in self.factors.items():
            for factor in factors:
                shares[component] *= Decimal(factor)
        return shares

    def reconciliation_rate(self, components: "dict[str, Component]") -> Decimal | None:
        """What a reconciled MWh pays."""
        rates = [components[name].rate or ZERO for name in self.reconciled if name in components]
        return sum(rates, ZERO) if rates else None


# A change of the tariff is one more entry, in the order of time.
FORMULAS = (
    Formula(Month(2022, 1), {"psi_1": ("1",)}),
    Formula(
        Month(2023, 2),
        {
            "psi_1": ("0.68",),
            "psi_2a": ("0.32", "0.25"),
            "psi_2b": ("0.32", "0.25", "0.6"),
            "psi_2c": ("0.32", "0.25", "0.4"),
            "psi_2d": ("0.32", "0.25", "0.987"),
            "psi_2e": ("0.32", "0.25", "0.013"),
            "psi_2f": ("0.32", "0.25"),
        },
        reconciled=("psi_2a", "psi_2d"),
    ),
)

USAGE: dict[str, tuple[str, Callable[[PsiUsage], Decimal]]] = {
    "psi_1": ("invoices", lambda usage: usage.invoices),
    "psi_2a": ("transmission_mwh", lambda usage: usage.transmission_mwh),
    "psi_2b": ("ftr_mwh", lambda usage: usage.ftr_mwh),
    "psi_2c": (
        "ftr_obligation_bid_hours + 5 × ftr_option_bid_hours",
        lambda usage: usage.ftr_obligation_bid_hours + 5 * usage.ftr_option_bid_hours,
    ),
    "psi_2d": ("market_mwh", lambda usage: usage.market_mwh),
    "psi_2e": ("bid_segments", lambda usage: usage.bid_segments),
    "psi_2f": ("capacity_mw_days", lambda usage: usage.capacity_mw_days),
}


@dataclass(frozen=True)
class Component:
    share_of_cost: Decimal
    # Cost × share / total usage, unrounded.
    rate: Decimal | None
    sharing: Sharing


@dataclass
class Schedule9:
    cost: Standing[PsiCost] | None = None
    usage: dict[str, Standing[PsiUsage]] = field(default_factory=dict)
    # The cost shared among the components.
    split: Sharing | None = None
    components: dict[str, Component] = field(default_factory=dict)
    # What a reconciled MWh pays, where the month's formula reconciles.
    reconciliation_rate: Decimal | None = None
    lines: list[Line] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def billed(self) -> Decimal:
        return self.split.amount if self.split else ZERO


def formula_for(month: Month) -> Formula | None:
    return next((formula for formula in reversed(FORMULAS) if formula.effective <= month), None)


def standing_usage(documents: list[Document]) -> tuple[dict[str, Standing[PsiUsage]], list[Finding]]:
    """Each participant's usage, and the conflicts."""
    usages = versions_by_fact(documents, PsiUsage, lambda event: event.participant)
    standing = {name: highest(versions) for name, versions in sorted(usages.items())}
    in_force = {name: usage for name, usage in standing.items() if not usage.event.withdrawn}
    return in_force, _conflicts("psi_usage", standing.items())


@money.exact
def schedule_9(rules: Rules, documents: list[Document], registry: RegistryView) -> Schedule9:
    month, result = rules.month, Schedule9()
    result.usage, result.findings = standing_usage(documents)
    costs = [highest(versions) for versions in versions_by_fact(documents, PsiCost, lambda event: event.month).values()]
    result.findings += _conflicts("psi_cost", ((str(month), cost) for cost in costs))
    if not costs or costs[0].event.withdrawn:
        if result.usage:
            message = "the month has Schedule 9 usage but no psi_cost, so it has no Schedule 9 lines"
            result.findings.append(Finding("note", "no_psi_cost", str(month), message))
        return result
    result.cost = costs[0]
    if formula := formula_for(month):
        _recover(result, costs[0].event.amount or ZERO, formula, rules.book)
    else:
        message = f"the month has a psi_cost, but Schedule 9-PJMSettlement's formula starts in {FORMULAS[0].effective}"
        result.findings.append(Finding("block", "no_psi_formula", str(month), message))
    for name in result.usage.keys() - registry.participants.keys():
        message = f"{name} is billed for its Schedule 9 usage, but is not a registered participant in {month}"
        result.findings.append(Finding("warning", "unregistered_psi_usage", name, message))
    return result


def _recover(result: Schedule9, cost: Decimal, formula: Formula, book: Rulebook) -> None:
    shares = formula.shares()
    result.split = share(cost, shares)
    for name, amount in result.split.shares.items():
        basis, usage_of = USAGE[name]
        sharing = share(amount, {participant: usage_of(usage.event) for participant, usage in result.usage.items()})
        rate = cost * shares[name] / sharing.total_weight if sharing.total_weight else None
        result.components[name] = Component(shares[name], rate, sharing)
        result.lines += sharing.lines(name, "", rate)
        result.findings += sharing.findings(name, basis, book)
    result.reconciliation_rate = formula.reconciliation_rate(result.components)


def _conflicts(kind: str, standings: Iterable[tuple[str, Standing[PsiCost] | Standing[PsiUsage]]]) -> list[Finding]:
    return [
        Finding("block", "conflict", name, f"{kind} has two different values at revision {standing.event.revision}")
        for name, standing in standings
        if standing.conflict
    ]
