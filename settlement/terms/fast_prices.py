"""A day's prices for a contract's hourly terms, taken from the fast path.

The plain rules average a price bus by bus. That suits one hour of an explanation, and is too slow for a whole month.
"""

from settlement.arrays.contract_prices import ContractPrices, PublishedPrices
from settlement.arrays.residual_load import aggregates
from settlement.arrays.territory_load import territory_loads
from settlement.facts.operating_day import OperatingDay
from settlement.terms.hourly import Value


class FastPrices:
    """It holds the day's facts, so let it go with the day."""

    def __init__(self, day: OperatingDay) -> None:
        residuals, zones = aggregates(territory_loads(day))
        published = PublishedPrices(day)
        # By contract: its territory's prices, and its row among them.
        self._rows: dict[str, tuple[ContractPrices, int]] = {}
        for residual in residuals:
            territory = residual.load.territory
            prices = ContractPrices(published, residual, zones[str(territory.edc.zone)])
            self._rows |= {contract.id: (prices, row) for row, contract in enumerate(territory.contracts)}

    def of_terms(self, contract: str, component: int) -> list[list[Value]]:
        """The hourly prices of Δ, and then the adjusted rates if the contract pays them: the order of its terms."""
        prices, row = self._rows[contract]
        revised, adjustment = prices.revised(row, component), prices.adjustment(row, component)
        return [revised] if adjustment is None else [revised, adjustment]
