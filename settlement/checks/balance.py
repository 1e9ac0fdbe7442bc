"""A whole market's lines must cancel, or come to the Schedule 9 cost. If they do not, the fault is Trueup's."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from models import money
from models.money import ZERO
from settlement.findings import Finding
from settlement.meter_corrections import allocations, corrections
from settlement.reconciliation.lines import TerritoryLines
from settlement.statement import Statement


@money.exact
def balance_findings(
    statement: Statement, reconciliation: Mapping[str, TerritoryLines], psi_cost: Decimal
) -> Iterator[Finding]:
    totals = statement.totals()

    def net(*prefixes: str) -> Decimal:
        return sum((amount for item, amount in totals.items() if item.startswith(prefixes)), ZERO)

    excess = {
        "meter corrections and their allocation": net(corrections.LINE_ITEM, allocations.LINE_ITEM),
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
