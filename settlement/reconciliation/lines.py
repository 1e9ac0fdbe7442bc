"""The month's reconciliation lines: each contract's sum for its LSE, and the opposite for the EDC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.money import ZERO
from models.units import KWH_AS_MWH_PLACES
from settlement.arrays.day_summary import ContractDay
from settlement.arrays.reconciliation import DELTA_PLACES, PRICED_ITEMS, PRICED_PLACES, RATED_PLACES
from settlement.month_totals import TerritoryMonth
from settlement.reconciliation.items import RateItem
from settlement.statement import Line

PSI_ITEM = "recon_psi"
REMAINDER = "remainder"


class _Column(NamedTuple):
    """One of a `ContractDay`'s amounts."""

    line_item: str
    places: int
    with_losses: bool = False


@dataclass(frozen=True, slots=True)
class TerritoryLines:
    contracts: list[Line]
    remainders: list[Line]


@money.exact
def reconcile(
    territories: Mapping[str, TerritoryMonth], items: Mapping[str, RateItem], psi_rate: Decimal | None
) -> dict[str, TerritoryLines]:
    """By EDC."""
    columns = [_Column(line_item, PRICED_PLACES) for line_item in PRICED_ITEMS]
    columns += [_Column(item.line_item, RATED_PLACES, item.with_losses) for item in items.values()]
    reconciled = {}
    for edc, territory in territories.items():
        lines = [
            line
            for (contract, lse), days in sorted(territory.contracts.items())
            for line in _contract_lines(contract, lse, days, columns, psi_rate)
        ]
        reconciled[edc] = TerritoryLines(lines, _remainders(edc, lines))
    return reconciled


def _contract_lines(
    contract: str, lse: str, days: list[ContractDay], columns: list[_Column], psi_rate: Decimal | None
) -> Iterator[Line]:
    derated = money.from_scaled(sum([day.delta for day in days]), DELTA_PLACES)
    with_losses = money.from_scaled(sum([day.kwh for day in days]), KWH_AS_MWH_PLACES)
    totals = map(sum, zip(*[day.amounts for day in days if day.amounts], strict=True))
    for column, total in zip(columns, totals, strict=False):
        if total:
            mwh, amount = with_losses if column.with_losses else derated, money.from_scaled(total, column.places)
            yield Line(lse, column.line_item, contract, mwh, amount / mwh if mwh else None, money.to_cents(amount))
    # Manual 27, 2.5: Schedule 9 is billed on load with its losses.
    if psi_rate and with_losses:
        yield Line(lse, PSI_ITEM, contract, with_losses, psi_rate, money.to_cents(with_losses * psi_rate))


def _remainders(edc: str, lines: list[Line]) -> list[Line]:
    mwh: dict[str, Decimal] = {}
    amounts: dict[str, Decimal] = {}
    for line in lines:
        mwh[line.line_item] = mwh.get(line.line_item, ZERO) - (line.mwh or ZERO)
        amounts[line.line_item] = amounts.get(line.line_item, ZERO) - line.amount
    return [Line(edc, item, REMAINDER, mwh[item], None, amount) for item, amount in amounts.items() if amount]
