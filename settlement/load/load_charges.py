"""Real-time load charges under nodal, residual and zone pricing. They are reported: the energy market bills them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.money import ZERO
from models.units import FACTOR_PLACES, MWH_PLACES
from settlement.arrays.contract_prices import ContractPrices, PublishedPrices
from settlement.arrays.residual_load import aggregates
from settlement.arrays.territory_load import territory_loads
from settlement.facts.operating_day import TOTAL, OperatingDay

REMAINDER = "remainder"


class LoadCharge(NamedTuple):
    edc: str
    participant: str
    # A contract and its pricing, or REMAINDER twice for what the EDC pays.
    ref: str
    pricing: str
    mwh: Decimal
    amount: Decimal


@money.exact
def day_charges(day: OperatingDay, component: int = TOTAL) -> list[LoadCharge]:
    """Unrounded. An hour with no price at a contract's pricing point is left out of its MWh and its amount."""
    residuals, zones = aggregates(territory_loads(day))
    published = PublishedPrices(day)
    charges = []
    for residual in residuals:
        load, edc = residual.load, residual.load.territory.edc
        prices = ContractPrices(published, residual, zones[str(edc.zone)])
        # Times a scaled schedule, each gives de-rated MWh.
        derating = [money.from_scaled(factor, FACTOR_PLACES + MWH_PLACES) for factor in load.derating.tolist()]
        contracts = []
        for row, contract in enumerate(load.territory.contracts):
            hours = zip(load.schedules.values[row].tolist(), derating, prices.original(row, component), strict=True)
            priced = [(mwh * share, price) for mwh, share, price in hours if price is not None]
            mwh, amount = sum((mwh for mwh, _ in priced), ZERO), sum((mwh * price for mwh, price in priced), ZERO)
            contracts.append(LoadCharge(edc.id, str(contract.lse), contract.id, contract.pricing, mwh, amount))
        left_mwh = sum(load.priced_load, ZERO) - sum(charge.mwh for charge in contracts)
        left = sum(load.cost(component), ZERO) - sum(charge.amount for charge in contracts)
        if day.rules.book.member_view and not load.has_energy.any():
            left_mwh = left = ZERO  # A supplier does not know the rest of the territory.
        charges += [*contracts, LoadCharge(edc.id, edc.id, REMAINDER, REMAINDER, left_mwh, left)]
    return charges


@money.exact
def load_charges(days: Iterable[OperatingDay], component: int = TOTAL) -> list[LoadCharge]:
    """Over the days, in cents. The EDC pays what the rounded contracts leave of its rounded Σ bus load × LMP."""
    totals: dict[str, dict[tuple[str, str, str], tuple[Decimal, Decimal]]] = defaultdict(dict)
    for day in days:
        for edc, participant, ref, pricing, mwh, amount in day_charges(day, component):
            before = totals[edc].get((participant, ref, pricing), (ZERO, ZERO))
            totals[edc][participant, ref, pricing] = (before[0] + mwh, before[1] + amount)
    return [charge for edc in sorted(totals) for charge in _rounded(edc, totals[edc])]


def _rounded(edc: str, totals: dict[tuple[str, str, str], tuple[Decimal, Decimal]]) -> Iterator[LoadCharge]:
    left = money.to_cents(sum((amount for _, amount in totals.values()), ZERO))
    for (participant, ref, pricing), (mwh, amount) in sorted(totals.items()):
        if pricing != REMAINDER:
            left -= money.to_cents(amount)
            yield LoadCharge(edc, participant, ref, pricing, mwh, money.to_cents(amount))
    yield LoadCharge(edc, edc, REMAINDER, REMAINDER, totals[edc, REMAINDER, REMAINDER][0], left)
