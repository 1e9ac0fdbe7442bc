"""A change of an amount, split into what quantity, price and allocation share did.

The order is fixed: quantities move first, at the old price and share; then prices; then shares.
"""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from models import money
from models.money import ZERO
from settlement.arrays.day_summary import ContractDay
from settlement.arrays.reconciliation import HOURLY_ITEMS, PRICED_ITEMS, service_sign
from settlement.meter_corrections import allocations
from settlement.meter_corrections import corrections as meter_corrections
from settlement.meter_corrections.allocations import PASS_THROUGH
from settlement.meter_corrections.corrections import Pool, PricedCorrection, sides
from settlement.reconciliation.lines import PSI_ITEM
from settlement.statement import LineKey
from trueup.analysis.explain import SettledRun
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.reconciliation import day_amount

# An EDC, a contract and its LSE.
Contract = tuple[str, str, str]


class Split(NamedTuple):
    quantity: Decimal = ZERO
    price: Decimal = ZERO
    share: Decimal = ZERO

    def times(self, factor: Decimal | int) -> "Split":
        return Split(*(effect * factor for effect in self))

    def in_cents(self, delta: Decimal, *, is_shared: bool) -> "Split":
        """The largest effect takes up what rounding leaves. Where nothing else moved, a shared cent has moved."""
        cents = [money.to_cents(effect) for effect in self]
        largest = max(range(3), key=lambda n: abs(self[n])) if any(self) else 2 if is_shared else 1
        cents[largest] += delta - sum(cents)
        return Split(*cents)


def _added(splits: Iterable[Split]) -> Split:
    return Split(*(sum(effects, ZERO) for effects in zip(*splits, strict=True)))


def fraction(run: SettledRun, participant: str, ref: str) -> Decimal:
    """The part of a pool that falls to a participant."""
    sharing = run.settlement.allocations.sharings.get(ref)
    return sharing.weights[participant] / sharing.total_weight if sharing and participant in sharing.weights else ZERO


def side_sign(priced: PricedCorrection | None, who: str, *, pool: bool) -> int:
    """+1, −1 or 0: how a correction counts for a participant, or for the pool or pass-through with that `ref`."""
    if priced is None:
        return 0
    if not pool:
        return sum(side.sign for side in sides(priced.correction.meter) if side.who == who)
    return sum(
        sign
        for name, sign, as_edc in sides(priced.correction.meter)
        if (name.value == who if isinstance(name, Pool) else as_edc and PASS_THROUGH + name == who)
    )


class Effects:
    def __init__(self, old: SettledRun, new: SettledRun) -> None:
        self.runs = old, new
        self.corrections = [{p.correction.meter.id: p for p in run.settlement.corrections} for run in self.runs]
        self._pools: dict[str, Split] = {}
        self._contracts: dict[tuple[Contract, str], Split] = {}
        self._days: dict[date, dict[Contract, dict[str, Decimal]]] = {}

    def of_line(self, key: LineKey) -> Split:
        """Unrounded."""
        participant, item, ref = key
        if item == meter_corrections.LINE_ITEM:
            return self._correction(ref, participant, pool=False)
        if item == allocations.LINE_ITEM:
            return self._allocation(participant, ref)
        if item.startswith("psi_"):
            return self._schedule_9(participant, item)
        return _added(self._contract(contract, item).times(sign) for contract, sign in self.contracts_behind(key))

    def _correction(self, meter: str, who: str, *, pool: bool) -> Split:
        old, new = (corrections.get(meter) for corrections in self.corrections)
        before, after = (side_sign(p, who, pool=pool) * p.correction.mwh if p else ZERO for p in (old, new))
        prices = [priced.price for priced in (old, new) if priced] or [ZERO]
        return Split((after - before) * prices[0], after * (prices[-1] - prices[0]))

    def meters_in(self, ref: str) -> list[str]:
        collected = (run.settlement.allocations.collected.get(ref, []) for run in self.runs)
        return sorted({meter for amounts in collected for meter, _ in amounts if meter is not None})

    def _pool(self, ref: str) -> Split:
        if ref not in self._pools:
            splits = [self._correction(meter, ref, pool=True) for meter in self.meters_in(ref)]
            if ref.startswith(PASS_THROUGH):
                splits.append(self._allocation(ref.removeprefix(PASS_THROUGH), Pool.MID_ATLANTIC.value))
            self._pools[ref] = _added(splits)
        return self._pools[ref]

    def _allocation(self, participant: str, ref: str) -> Split:
        if ref == allocations.REVERSAL:
            ref = PASS_THROUGH + participant
            before, after = (Decimal(-(ref in run.settlement.allocations.sharings)) for run in self.runs)
        else:
            before, after = (fraction(run, participant, ref) for run in self.runs)
        pool = sum((amount for _, amount in self.runs[1].settlement.allocations.collected.get(ref, [])), ZERO)
        return _added([self._pool(ref).times(before), Split(share=(after - before) * pool)])

    def _schedule_9(self, participant: str, item: str) -> Split:
        """Its own usage is the quantity, the cost is the price, and the usage of all is the share."""
        sharings = [own.sharing for run in self.runs if (own := run.settlement.schedule_9.components.get(item))]
        amounts = [
            run.lines[key].amount if (key := (participant, item, "")) in run.lines else ZERO for run in self.runs
        ]
        if len(sharings) < 2 or not all(sharing.total_weight for sharing in sharings):
            return Split(price=amounts[1] - amounts[0])
        old, new = sharings
        before, after = (sharing.weights.get(participant, ZERO) for sharing in sharings)
        return Split(
            (after - before) * old.amount / old.total_weight,
            after * (new.amount - old.amount) / old.total_weight,
            after * new.amount * (1 / new.total_weight - 1 / old.total_weight),
        )

    def contracts_behind(self, key: LineKey) -> list[tuple[Contract, int]]:
        found = set()
        for run in self.runs:
            for edc, line, is_remainder in run.reconciled.get(key, []):
                lines = run.settlement.reconciliation[edc].contracts if is_remainder else [line]
                sign = -1 if is_remainder else 1
                found |= {((edc, own.ref, own.participant), sign) for own in lines if own.line_item == key[1]}
        return sorted(found)

    def changed_days(self, contract: Contract, item: str) -> list[tuple[date, Decimal]]:
        old, new = (run.contract_days(*contract) for run in self.runs)
        changes = []
        for day in sorted(old.keys() | new.keys()):
            if item == PSI_ITEM or old.get(day) != new.get(day):
                before, after = (
                    day_amount(run, days[day], item) if day in days else ZERO
                    for run, days in zip(self.runs, (old, new), strict=True)
                )
                if before != after:
                    changes.append((day, after - before))
        return changes

    def _contract(self, contract: Contract, item: str) -> Split:
        if (contract, item) not in self._contracts:
            changes = self.changed_days(contract, item)
            quantity = sum((self._quantity(contract, item, day, change) for day, change in changes), ZERO)
            price = sum((change for _, change in changes), ZERO) - quantity
            self._contracts[contract, item] = Split(quantity, money.round_to(price, 20))
        return self._contracts[contract, item]

    def _quantity(self, contract: Contract, item: str, day: date, change: Decimal) -> Decimal:
        old, new = (run.contract_days(*contract).get(day) for run in self.runs)
        if item == PSI_ITEM:
            kwh = (new.kwh if new else 0) - (old.kwh if old else 0)
            return money.from_scaled(kwh, 9) * (self.runs[0].settlement.schedule_9.reconciliation_rate or ZERO)
        if old is None or new is None or _starts_or_ends(old, new):
            return change
        if day not in self._days:
            self._days[day] = _hourly_quantity_effects(*(run.day(day) for run in self.runs))
        return self._days[day].get(contract, {}).get(item, ZERO)


def _starts_or_ends(old: ContractDay, new: ContractDay) -> bool:
    """A day that is reconciled in one run only has no price to move from."""
    return any(not one.amounts and not one.kwh and other.kwh for one, other in ((old, new), (new, old)))


def _hourly_quantity_effects(old: DayWorking, new: DayWorking) -> dict[Contract, dict[str, Decimal]]:
    """Each hour's change of Δ and of contract load, at that hour's old price."""
    effects: dict[Contract, dict[str, Decimal]] = {}
    for edc in old.residuals.keys() & new.residuals.keys():
        before, after = old.load(edc), new.load(edc)
        rows = {contract.id: row for row, contract in enumerate(after.territory.contracts)}
        was, now = before.kept.astype(object), after.kept.astype(object)
        for row, contract in enumerate(before.territory.contracts):
            if contract.id in rows:
                delta = after.kwh.values[rows[contract.id]] * now - before.kwh.values[row] * was
                load = after.schedules.values[rows[contract.id]] * now - before.schedules.values[row] * was
                if np.any(delta) or np.any(load):
                    moved = [money.from_scaled(v, 21) for v in delta], [money.from_scaled(v, 18) for v in load]
                    effects[edc, contract.id, str(contract.lse)] = {
                        item: _at_old_prices(old, edc, row, item, *moved) for item in HOURLY_ITEMS
                    }
    return effects


def _at_old_prices(
    old: DayWorking, edc: str, row: int, item: str, delta: list[Decimal], load: list[Decimal]
) -> Decimal:
    reconciliation = old.reconciliation(edc)
    if item in PRICED_ITEMS:
        pricing = reconciliation.pricing(row, item)
        terms = [*zip(delta, pricing.on_delta, strict=True), *zip(load, pricing.on_load or (), strict=False)]
        return sum((mwh * price for mwh, price in terms if price), ZERO)
    service = item.removeprefix("recon_")
    rates = reconciliation.rates[service][1].values.sum(axis=0).tolist()
    total = sum((mwh * rate for mwh, rate in zip(delta, rates, strict=True)), ZERO)
    return service_sign(service) * total.scaleb(-12)
