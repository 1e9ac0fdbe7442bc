from datetime import date

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from models.blocks import Feed, by_feed
from models.market_calendar import hour_text, hours_of
from settlement.arrays.exact_sums import sum_products
from settlement.facts.hourly_facts import Ids, fold
from tests.support.settling import blocks_of

HOURS = hours_of(date(2025, 11, 2))
small = st.integers(0, 2)
versions = st.lists(st.tuples(st.sampled_from("ab"), small, small, st.none() | small), min_size=1, max_size=12)


@given(versions)
def test_the_highest_revision_stands_and_different_values_at_it_conflict(said):
    events = [
        {"type": "bus_energy", "pnode": bus, "start": hour_text(HOURS[hour]), "revision": revision}
        | ({"withdrawn": True} if mwh is None else {"mwh": mwh})
        for bus, hour, revision, mwh in said
    ]

    facts = fold(by_feed(blocks_of(events))[Feed.BUS_ENERGY])

    for bus, hour in {version[:2] for version in said}:
        own = [version[2:] for version in said if version[:2] == (bus, hour)]
        top = {mwh for revision, mwh in own if revision == max(each for each, _ in own)}
        series = facts.take(Ids([bus]))
        assert facts.conflicts[facts.find(Ids([bus]))[0], hour] == (len(top) > 1)
        assert (series.values[0, hour] / 10**6 if series.present[0, hour] else None) in top
    assert not facts.present[:, 3:].any()


@given(st.lists(st.tuples(*[st.none() | st.integers(0, 1)] * 3), min_size=1, max_size=4))
@example([(None, 0, None), (None, 1, None), (None, None, 0)])
def test_lmps_at_one_revision_conflict_when_any_two_give_a_component_differently(components):
    events = [
        {"type": "lmp", "pnode": 1, "start": hour_text(HOURS[0]), "total": 9}
        | dict(zip(("energy", "congestion", "loss"), parts, strict=True))
        for parts in components
    ]

    facts = fold(by_feed(blocks_of(events))[Feed.LMP])

    assert facts.conflicts[0, 0] == any({0, 1} <= set(column) for column in zip(*components, strict=True))


@st.composite
def matrices(draw):
    rows, columns = draw(st.sampled_from([(0, 3), (1, 1), (3, 25), (300, 2)]))
    pair = []
    for _ in range(2):
        most = 2 ** draw(st.integers(0, 63)) - 1
        pool = draw(st.lists(st.sampled_from([most, -most]) | st.integers(-most, most), min_size=1, max_size=5))
        pair.append(np.random.default_rng(draw(small)).choice(np.array(pool, np.int64), (rows, columns)))
    return pair


@given(matrices())
def test_sums_of_products_are_those_of_python_integers(pair):
    left, right = pair
    products = left.astype(object) * right.astype(object)

    assert sum_products("bh,bh->b", left, right).tolist() == products.sum(axis=1).tolist()
    assert sum_products("bh,bh->h", left, right).tolist() == products.sum(axis=0).tolist()
    wide = right[:2].astype(object) * (10**40 + 7)
    assert sum_products("ch,ih->ci", left, wide).tolist() == (left.astype(object) @ wide.T).tolist()
