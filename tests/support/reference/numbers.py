"""Rounding and sharing."""

from fractions import Fraction


def rounded(value, places=2):
    """Half away from zero."""
    units = int(abs(value) * 10**places + Fraction(1, 2))
    return Fraction(units if value >= 0 else -units, 10**places)


def number(value, places=6):
    exact = Fraction(str(value))
    return exact if 10**places % exact.denominator == 0 else rounded(exact, places)


def shared(amount, weights):
    """Largest remainders, ties in the order of `weights`. None where no weight is positive."""
    positive = {name: weight for name, weight in weights.items() if weight > 0}
    if not positive:
        return None
    cents, total = abs(amount) * 100, sum(positive.values())
    exact = {name: cents * weight / total for name, weight in positive.items()}
    whole = {name: int(share) for name, share in exact.items()}
    by_remainder = sorted(exact, key=lambda name: whole[name] - exact[name])
    for name in by_remainder[: int(cents - sum(whole.values()))]:
        whole[name] += 1
    return {name: Fraction(part if amount > 0 else -part, 100) for name, part in whole.items()}


def average(pairs):
    """The weighted mean of (weight, price) pairs, or their plain mean where the weights cancel."""
    weight = sum(each for each, _ in pairs)
    if weight == 0:
        return sum(price for _, price in pairs) / len(pairs)
    return sum(each * price for each, price in pairs) / weight
