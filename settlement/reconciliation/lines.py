"""The month's reconciliation lines: each contract's sum for its LSE, and the opposite for the EDC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal

from models import money
from models.money import ZERO
from settlement.arrays.day_summary import ContractDay
from settlement.arrays.reconciliation import HOURLY_ITEMS, PRICED_ITEMS, PRICED_PLACES, SERVICE_PLACES
from settlement.month_totals import TerritoryMonth
from settlement.statement import Line

PSI_ITEM = "recon_psi"
LINE_ITEMS = (*HOURLY_ITEMS, PSI_ITEM)
REMAINDER = "remainder"
_PLACES = [PRICED_PLACES if item in PRICED_ITEMS else SERVICE_PLACES for item in HOURLY_ITEMS]


@dataclass(frozen=True, slots=True)
class TerritoryLines:
    contracts: list[Line]
    remainders: list[Line]


@money.exact
def reconcile(territories: Mapping[str, TerritoryMonth], psi_rate: Decimal | None) -> dict[str, TerritoryLines]:
    """By EDC."""
    reconciled = {}
    for edc, territory in territories.items():
        lines = [
            line
            for (contract, lse), days in sorted(territory.contracts.items())
            for line in _contract_lines(contract, lse, days, psi_rate)
        ]
        reconciled[edc] = TerritoryLines(lines, _remainders(edc, lines))
    return reconciled


def _contract_lines(contract: str, lse: str, days: list[ContractDay], psi_rate: Decimal | None) -> Iterator[Line]:
    delta = money.from_scaled(sum([day.delta for day in days]), 21)
    totals = map(sum, zip(*[day.amounts for day in days if day.amounts], strict=True))
    for item, places, total in zip(HOURLY_ITEMS, _PLACES, totals, strict=False):
        if total:
            amount = money.from_scaled(total, places)
            yield Line(lse, item, contract, delta, amount / delta if delta else None, money.to_cents(amount))
    # Manual 27, 2.5: Schedule 9 is billed on load with its losses.
    if psi_rate and (mwh := money.from_scaled(sum([day.kwh for day in days]), 9)):
        yield Line(lse, PSI_ITEM, contract, mwh, psi_rate, money.to_cents(mwh * psi_rate))


def _remainders(edc: str, lines: list[Line]) -> list[Line]:
    mwh, amounts = dict.fromkeys(LINE_ITEMS, ZERO), dict.fromkeys(LINE_ITEMS, ZERO)
    for line in lines:
        mwh[line.line_item] -= line.mwh or ZERO
        amounts[line.line_item] -= line.amount
    return [Line(edc, item, REMAINDER, mwh[item], None, amount) for item, amount in amounts.items() if amount]
