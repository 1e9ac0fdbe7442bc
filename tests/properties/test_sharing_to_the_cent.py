from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from settlement.rules import rulebook
from settlement.sharing import share
from tests.support.reference.numbers import shared

dollars = st.integers(-(10**16), 10**16).map(lambda cents: Decimal(f"{cents}e-2"))
weight = st.integers(-1, 3).map(Decimal) | st.integers(-(10**30), 10**33).map(lambda units: Decimal(f"{units}e-18"))
weights = st.dictionaries(st.text("aB19", min_size=1, max_size=2), weight, max_size=8)


@given(dollars, weights)
def test_shares_are_those_of_the_largest_remainders(amount, weights):
    expected = shared(Fraction(amount), {name: Fraction(weights[name]) for name in sorted(weights)})

    sharing = share(amount, weights)

    assert sharing.shares == (expected or {})
    blocks = [finding for finding in sharing.findings("pool", "load", rulebook()) if finding.severity == "block"]
    assert bool(blocks) == (expected is None and amount != 0)


@given(dollars, weights)
def test_shares_add_up_and_each_is_within_a_cent_of_exact(amount, weights):
    weights = {**weights, "somebody": Decimal(1)}
    total = sum(Fraction(each) for each in weights.values() if each > 0)

    shares = share(amount, weights).shares

    assert sum(map(Fraction, shares.values())) == amount
    for name, each in weights.items():
        exact = Fraction(amount) * max(Fraction(each), 0) / total
        assert abs(Fraction(shares.get(name, 0)) - exact) < Fraction(1, 100)


@given(dollars, weights)
def test_a_credit_mirrors_the_charge_whatever_the_order_of_the_weights(amount, weights):
    credit = share(-amount, dict(reversed(weights.items()))).shares

    assert {name: -part for name, part in credit.items()} == share(amount, weights).shares
