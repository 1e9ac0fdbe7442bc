"""Sharing an amount to the cent, by the largest remainders."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal

from models import money
from models.money import ZERO
from models.units import CENT_PLACES, MWH_PLACES
from settlement.findings import Finding
from settlement.rules import Rulebook
from settlement.statement import Line

# Every weight is exact at this many decimals.
_WEIGHT_PLACES = 24


@dataclass(frozen=True)
class Sharing:
    amount: Decimal
    # Only the positive weights: a negative one counts as zero.
    weights: dict[str, Decimal]
    total_weight: Decimal
    shares: dict[str, Decimal]
    # Who got one of the cents left over by rounding down.
    rounded_up: frozenset[str]
    # Who would have had a share, had its weight not been below zero.
    negative: tuple[str, ...] = ()

    @property
    @money.exact
    def rate(self) -> Decimal | None:
        return self.amount / self.total_weight if self.total_weight else None

    def lines(self, line_item: str, ref: str, rate: Decimal | None = None) -> list[Line]:
        rate = self.rate if rate is None else rate
        return [Line(name, line_item, ref, self.weights[name], rate, share) for name, share in self.shares.items()]

    def findings(self, subject: str, basis: str, book: Rulebook) -> Iterator[Finding]:
        if self.amount and not self.weights:
            message = f"${self.amount:,.2f} is to be shared by {basis}, and nobody has any"
            yield Finding("block", "nobody_to_share", subject, message)
        for name in self.negative if self.amount and book.warns_of_doubtful_input else ():
            message = f"{name} has less than none of {basis}, so it has no share in {subject}"
            yield Finding("warning", "negative_weight", name, message)


@money.exact
def share(amount: Decimal, weights: Mapping[str, Decimal]) -> Sharing:
    """Each gets its exact share of the absolute amount, rounded down. Of equal remainders the lower id comes first."""
    positive = {name: weight for name, weight in sorted(weights.items()) if weight > 0}
    scaled = {name: money.to_scaled(weight, _WEIGHT_PLACES) for name, weight in positive.items()}
    cents, total = abs(money.to_scaled(amount, CENT_PLACES)), sum(scaled.values())
    parts = {name: divmod(cents * weight, total) for name, weight in scaled.items()}
    left_over = cents - sum(whole for whole, _ in parts.values())
    rounded_up = frozenset(sorted(parts, key=lambda name: -parts[name][1])[:left_over])
    sign = -1 if amount < 0 else 1
    shares = {
        name: money.from_scaled(sign * (whole + (name in rounded_up)), CENT_PLACES)
        for name, (whole, _) in parts.items()
    }
    negative = tuple(sorted(name for name, weight in weights.items() if money.round_to(weight, MWH_PLACES) < 0))
    return Sharing(amount, positive, sum(positive.values(), ZERO), shares, rounded_up, negative)


@money.exact
def share_at_rate(amount: Decimal, total_weight: Decimal, weights: Mapping[str, Decimal]) -> Sharing:
    """For a few among many: each gets amount × its weight / the published total weight, rounded once."""
    positive = {name: weight for name, weight in sorted(weights.items()) if weight > 0}
    shares = {name: money.to_cents(amount * weight / total_weight) for name, weight in positive.items()}
    return Sharing(amount, positive, total_weight, shares, frozenset())
