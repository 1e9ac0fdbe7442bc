"""The compiled steps of the fold, against the numpy ones that define them."""

from datetime import date

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from models.blocks import HOURLY_SCHEMA, MISSING, WITHDRAWN, Block, Feed
from settlement.facts import compiled_fold_steps, fold_steps

LONG_DAY = date(2025, 11, 2)
# Ids that differ only beyond the 8th byte, beyond the 16th, or by a zero byte at their end.
STEMS = st.sampled_from(["", "a", "a" * 7, "a" * 8, "é" * 8, "a" * 16, "a" * 24])
IDS = st.builds(str.__add__, STEMS, st.text("ab\0", max_size=2))
NUMBERS = st.sampled_from([MISSING, 0, 1, -(10**17)])


def block_of(feed, rows):
    first_hour = feed.periods(LONG_DAY).start
    defaults = {"id": "a", "revision": 0, "flags": 0, "submitted": 0, "source": 0, "offset": 0}
    rows = [defaults | row | {"hour": first_hour + row["hour"]} for row in rows]
    return Block(feed, LONG_DAY, pa.RecordBatch.from_pylist(rows, schema=HOURLY_SCHEMA))


@st.composite
def blocks(draw):
    feed = draw(st.sampled_from([Feed.BUS_ENERGY, Feed.ADJUSTED_RATE, Feed.LMP, Feed.LMP_5MIN]))
    hours = st.lists(st.lists(NUMBERS, min_size=feed.width, max_size=feed.width), min_size=1, max_size=3)
    row = {
        "id": st.sampled_from("ab"),
        "hour": st.sampled_from([0, 1, len(feed.periods(LONG_DAY)) - 3]),
        "revision": st.sampled_from([0, 0, 2**40]),
        "flags": st.sampled_from([0, 0, 0, WITHDRAWN]),
        "source": st.integers(0, 1),
        "offset": st.integers(0, 2),
        "values": hours.map(lambda each: [number for hour in each for number in hour]),
    }
    whole = block_of(feed, draw(st.lists(st.fixed_dictionaries(row), max_size=14)))
    return Block(feed, LONG_DAY, whole.rows.slice(draw(st.integers(0, min(2, len(whole))))))


def on_both(step, *arguments):
    defined, compiled = (getattr(steps, step)(*arguments) for steps in (fold_steps, compiled_fold_steps))
    assert [part.tolist() for part in compiled] == [part.tolist() for part in defined]
    return defined


@given(st.lists(IDS, max_size=30), st.integers(0, 2))
@example(["a" * 16 + "b", "a" * 17, "a" * 16 + "b", "a", "a\0"], 0)
def test_ids_get_the_same_numbers(ids, skipped):
    on_both("numbered", pa.array(ids, pa.string())[skipped:])


def test_more_ids_than_the_first_table_holds_get_the_same_numbers():
    ids = [str(number) for number in range(compiled_fold_steps._FIRST_TABLE_SIZE)]

    different, _ = on_both("numbered", pa.array(ids + ids[::-1]))

    assert len(different) == len(ids)


@given(blocks(), st.randoms(), st.sampled_from([1.0, 0.7]))
def test_the_same_values_stand_and_conflict(block, random, share_counting):
    ids, subjects = on_both("numbered", block.rows.column("id"))
    row, cell = on_both("rows_and_cells", block, subjects)
    counting = np.array([random.random() < share_counting for _ in row], bool)
    hours = len(block.feed.periods(LONG_DAY))

    standing, _ = on_both("standing_values", block, row, cell, counting, (len(ids) + 1) * hours)

    for parts in {1, block.feed.width}:
        on_both("taken", block.values(), standing.reshape(-1, hours), parts)


def test_losers_that_differ_in_a_component_which_the_winner_lacks_conflict():
    components = [[9, MISSING, 2, MISSING], [9, MISSING, 3, MISSING], [9, MISSING, MISSING, 1]]
    block = block_of(Feed.LMP, [{"hour": 0, "values": values} for values in components])

    standing, conflicts = on_both("standing_values", block, np.arange(3), np.zeros(3, np.int64), np.ones(3, bool), 1)

    assert (standing.tolist(), conflicts.tolist()) == ([2], [True])


@pytest.mark.parametrize(("hour", "values"), [(-1, [1]), (25, [1]), (24, [1, 1])])
def test_an_hour_of_another_day_is_refused_before_anything_is_written_there(hour, values):
    block = block_of(Feed.BUS_ENERGY, [{"hour": hour, "values": values}])

    with pytest.raises(IndexError, match="an hour of another day"):
        compiled_fold_steps.rows_and_cells(block, np.zeros(1, np.int64))
