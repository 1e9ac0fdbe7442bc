"""The hourly prices of one territory's contracts: at published nodes, at its residual aggregate or at its zone."""

from decimal import Decimal
from functools import cached_property

import numpy as np

from models import money
from models.blocks import Feed, Mask
from models.units import PRICE_PLACES, RATE_PLACES
from settlement.arrays.layout import SHARE_PLACES
from settlement.arrays.residual_load import AggregatePrice, Prices, ResidualLoad
from settlement.facts.hourly_facts import Series
from settlement.facts.operating_day import CONGESTION, LOSS, TOTAL, OperatingDay
from settlement.reconciliation.pricing_points import pricing_nodes


class PublishedPrices:
    """A day's LMPs and adjusted rates at the nodes that may price a contract."""

    def __init__(self, day: OperatingDay) -> None:
        self.day = day
        self._rows = day.layout.contract_node_rows

    @cached_property
    def _lmps(self) -> list[Series]:
        return self.day.lmps(self.day.layout.contract_node_prices)

    @cached_property
    def _rates(self) -> dict[int, Series]:
        rates = self.day.facts(Feed.ADJUSTED_RATE).take_parts(self.day.layout.contract_nodes, 2)
        return dict(zip((CONGESTION, LOSS), rates, strict=True))

    @money.exact
    def price(self, shares: dict[str, Decimal], component: int) -> Prices:
        """The nodes' prices by their shares."""
        used = {node: money.to_scaled(share, SHARE_PLACES) for node, share in shares.items() if share}
        lmp = self._lmps[component].rows(np.array([self._rows[node] for node in used], np.int64))
        totals = np.array(list(used.values()), object) @ lmp.values.astype(object)
        complete = lmp.present.all(axis=0).reshape(-1) & bool(used)
        unit = Decimal(lmp.divisor * 10 ** (SHARE_PLACES + PRICE_PLACES))
        hours = zip(totals.tolist(), complete.tolist(), strict=True)
        return [total / unit if is_known else None for total, is_known in hours]

    @cached_property
    def at_aggregates(self) -> bool:
        """Whether anything is published at all for a pricing point that is not a nodal contract's bus."""
        layout = self.day.layout
        return Feed.ADJUSTED_RATE in self.day.blocks or bool(self._lmps[TOTAL].present[layout.aggregate_rows].any())

    def has_lmp(self, node: str) -> Mask:
        present: Mask = self._lmps[TOTAL].present[self._rows[node]]
        return present

    def has_adjusted_rate(self, node: str) -> Mask:
        present: Mask = self._rates[CONGESTION].present[self._rows[node]]
        return present

    def adjusted_rate(self, node: str, component: int) -> list[Decimal]:
        """0 where none is published."""
        rates = self._rates[component].values[self._rows[node]]
        return [money.from_scaled(rate, RATE_PLACES) for rate in rates.tolist()]


class ContractPrices:
    """Contracts are named by their rows in the territory."""

    def __init__(self, published: PublishedPrices, residual: ResidualLoad, zone: AggregatePrice) -> None:
        self.published, self.residual, self._zone = published, residual, zone
        self._contracts = residual.load.territory.contracts
        # Contracts that are priced alike are looked at once: a territory has hundreds at its residual aggregate.
        self.nodes: list[dict[str, Decimal] | None] = [None] * len(self._contracts)
        for rows in residual.load.territory.priced_alike:
            if (nodes := pricing_nodes(published.day, self._contracts[rows[0]])) is not None:
                for row in rows.tolist():
                    self.nodes[row] = nodes

    def original(self, contract: int, component: int) -> Prices:
        """Before reconciliation."""
        if (nodes := self.nodes[contract]) is not None:
            return self.published.price(nodes, component)
        aggregate = self._zone if self._contracts[contract].pricing == "zone" else self.residual.original
        return aggregate.prices[component]

    def adjustment(self, contract: int, component: int) -> Prices | None:
        """The adjusted distribution reconciliation rate. Only a residual contract's congestion and losses have it."""
        if self._contracts[contract].pricing != "residual" or component not in (CONGESTION, LOSS):
            return None
        if (nodes := self.nodes[contract]) is None:
            return self.residual.adjustment(component)
        [point] = nodes
        return list(self.published.adjusted_rate(point, component))

    @money.exact
    def revised(self, contract: int, component: int) -> Prices:
        """What a reconciled MWh pays."""
        original, adjustment = self.original(contract, component), self.adjustment(contract, component)
        if adjustment is None:
            return original
        if self.nodes[contract] is None:
            return self.residual.revised.prices[component]
        hours = zip(original, adjustment, strict=True)
        return [None if price is None or rate is None else price + rate for price, rate in hours]
