"""One run's terms subtracted from another's: what quantity, price and allocation share did to an amount.

The order is fixed: quantities move first, at the old price and share; then prices; then shares.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.money import ZERO
from settlement.statement import LineKey
from settlement.terms.amounts import AnyTerm, DailyTerms, Pooled, Share, Term
from settlement.terms.lines import line_terms
from trueup.analysis.differences.pairs import paired
from trueup.analysis.differences.quantities import DailyPair, quantity_effects
from trueup.analysis.differences.revised_facts import RevisedFacts
from trueup.runs.settled_run import SettledRun

# The fast path's totals are cut far below these decimals, and what is left there is no effect of a price.
_EFFECT_PLACES = 20
_Pair = tuple[AnyTerm | None, AnyTerm | None]


class Split(NamedTuple):
    quantity: Decimal = ZERO
    price: Decimal = ZERO
    share: Decimal = ZERO

    def times(self, factor: Decimal) -> "Split":
        return Split(self.quantity * factor, self.price * factor, self.share * factor)

    def in_cents(self, delta: Decimal, *, is_shared: bool) -> "Split":
        """The largest effect takes up what rounding leaves. Where nothing else moved, a shared cent has moved."""
        if not any(self):
            return Split(share=delta) if is_shared else Split(price=delta)
        cents = [money.to_cents(effect) for effect in self]
        largest = max(range(len(self)), key=lambda n: abs(self[n]))
        cents[largest] += delta - sum(cents)
        return Split(*cents)


def _added(splits: Iterable[Split]) -> Split:
    return Split(*(sum(effects, ZERO) for effects in zip(*splits, strict=True)))


def _pairs(old: Iterable[AnyTerm], new: Iterable[AnyTerm]) -> list[_Pair]:
    return paired(old, new, key=lambda term: (type(term).__name__, term.key))


class Effects:
    def __init__(self, old: SettledRun, new: SettledRun, facts: RevisedFacts) -> None:
        self._old, self._new, self._facts = old, new, facts
        self._pools: dict[tuple[Pooled, Pooled], Split] = {}
        # By the key of a contract's daily terms: what the change of its MWh did.
        self._quantity_effects: dict[tuple[str, ...], Decimal] = {}

    def of_lines(self, keys: Iterable[LineKey]) -> list[Split]:
        """Unrounded. Ask for all the lines at once, so that each day's facts are read once."""
        lines = [_pairs(line_terms(self._old, key), line_terms(self._new, key)) for key in keys]
        daily = self._daily_pairs([pair for pairs in lines for pair in pairs], set(self._pools))
        distinct = {old.key: (old, new) for old, new in daily}
        self._quantity_effects |= quantity_effects(self._old, distinct.values(), self._facts)
        return [_added(map(self._subtract, pairs)) for pairs in lines]

    def _subtract(self, pair: _Pair) -> Split:
        match pair:
            case Term() as old, Term() as new:
                return _subtract_terms(old, new)
            case DailyTerms() as old, DailyTerms() as new:
                quantity = self._quantity_effects[old.key]
                return Split(quantity, money.round_to(new.amount - old.amount - quantity, _EFFECT_PLACES))
            case Share() as old, Share() as new:
                moved = self._subtract_pools(old.of, new.of).times(old.fraction)
                return _added([moved, Split(share=(new.fraction - old.fraction) * new.of.total)])
            case None, term if term:
                return _of_new_term(term)
            case term, None if term:
                return _of_new_term(term).times(Decimal(-1))
        raise TypeError("only terms of one type are paired")

    def _subtract_pools(self, old: Pooled, new: Pooled) -> Split:
        if (old, new) not in self._pools:
            self._pools[old, new] = _added(map(self._subtract, _pairs(old.terms, new.terms)))
        return self._pools[old, new]

    def _daily_pairs(self, pairs: list[_Pair], opened: set[tuple[Pooled, Pooled]]) -> Iterator[DailyPair]:
        """Those whose hours are yet to be subtracted."""
        for old, new in pairs:
            if isinstance(old, DailyTerms) and isinstance(new, DailyTerms) and old.key not in self._quantity_effects:
                yield old, new
            elif isinstance(old, Share) and isinstance(new, Share) and (old.of, new.of) not in opened:
                opened.add((old.of, new.of))
                yield from self._daily_pairs(_pairs(old.of.terms, new.of.terms), opened)


def _subtract_terms(old: Term, new: Term) -> Split:
    with_new_quantity = old._replace(quantity=new.quantity)
    with_new_price = with_new_quantity._replace(price=new.price)
    return Split(
        quantity=with_new_quantity.amount - old.amount,
        price=with_new_price.amount - with_new_quantity.amount,
        share=new.amount - with_new_price.amount,
    )


def _of_new_term(term: AnyTerm) -> Split:
    """It has no price to move from, so it is all quantity. But a shared cost that comes is all price."""
    if isinstance(term, Term) and term.total_quantity:
        return Split(price=term.amount)
    return Split(quantity=term.amount)
