"""Receipts, tilings, cuts and control totals, with no broker."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from models.blocks import Block
from models.decoding import decode_records
from processors.close import cuts
from processors.days.control_totals import are_comparable, as_recorded, totals_of_day
from processors.days.tiling import Tiling
from processors.intake.receipts import Fingerprint, Tally
from processors.kafka.record_batch import LastRecord
from processors.kafka.topics import source_of

LMP = ("lmp", 0)
SOURCE = source_of(*LMP)


def blocks(*totals, offsets=None, pnode="1"):
    events = [{"type": "lmp", "pnode": pnode, "start": "2025-11-03T12:00:00Z", "total": total} for total in totals]
    sources = np.full(len(totals), SOURCE)
    offsets = np.array(offsets or range(len(totals)))
    return decode_records([json.dumps(event).encode() for event in events], sources, offsets, sources >> 16).blocks


def fingerprint(offset, session="a", checksum=1):
    return Fingerprint(SOURCE, offset, offset + 1, checksum, session)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 6))), st.integers(0, 40))
def test_a_tiling_holds_a_cut_only_if_every_offset_before_it_has_a_receipt(stretches, cut):
    tiling = Tiling()
    for first, length in [*stretches, (cut, 0)]:
        tiling.add(first, first + length)
    read = {offset for first, length in stretches for offset in range(first, first + length)}
    assert tiling.holds(0, cut) == (read >= set(range(cut)))
    while gap := tiling.first_gap():
        assert read.isdisjoint(range(*gap))
        tiling.add(*gap)
    assert tiling.holds(0, cut)


def test_what_is_forgotten_becomes_a_gap_as_far_as_the_log_reaches():
    tiling = Tiling([(0, 10)])
    tiling.forget(4, log_end=7)
    assert tiling.first_gap() == (4, 7)


def test_the_last_record_of_every_session_must_be_found_in_the_log():
    tiling = Tiling()
    for taken in (fingerprint(3), fingerprint(5), fingerprint(6, "b"), fingerprint(7, "c", checksum=None)):
        tiling.expect(taken)
    assert [each.offset for each in tiling.to_confirm()] == [5, 6, 7]
    tiling.confirm()
    # A transaction's marker says nothing of the records before it, so the last record is looked for too.
    assert [each.offset for each in tiling.to_confirm()] == [6, 7]
    assert not tiling.has_changed_session


def test_a_receipt_has_a_fingerprint_for_each_leader_epoch_and_covers_markers():
    tally = Tally()
    tally.start({LMP: 2})
    tally.advance({LMP: 4, ("rates", 0): 9}, {LMP: LastRecord(3, 0, 1000, b"x")})
    tally.advance({LMP: 5}, {})
    tally.advance({LMP: 6}, {LMP: LastRecord(5, 1, 2000, b"x")})
    receipt = tally.receipt()
    assert [(read.first, read.end) for read in receipt.stretches] == [(2, 2), (2, 4), (4, 5), (5, 6)]
    before, after = receipt.fingerprints
    assert ((before.offset, before.end), (after.offset, after.end)) == ((3, 5), (5, 6))
    assert before.checksum != after.checksum
    assert tally.receipt() is None


def test_control_totals_ignore_offsets_order_and_repeats_but_no_value():
    totals = totals_of_day(blocks(10, 20))
    assert totals_of_day(blocks(20, 10, offsets=[70, 5])) == totals
    assert totals_of_day(blocks(10, 20) + blocks(10)) == totals
    assert all(totals_of_day(other) != totals for other in (blocks(10), blocks(10, 21), blocks(10, 20, pnode="2")))


def test_a_run_with_no_control_totals_or_those_of_another_version_must_be_checked_another_way():
    recorded = (as_recorded(totals_of_day(blocks(10))), {}, {"lmp": "0:1:00"})
    assert list(map(are_comparable, recorded)) == [True, False, False]


def test_a_cut_takes_the_rows_before_it_and_spans_cover_them():
    given_blocks = blocks(1, 2, 3, offsets=[5, 6, 90_000])
    spans = cuts.spans_of(given_blocks)
    assert spans == {SOURCE: [(5, 7), (90_000, 90_001)]}
    assert [cuts.lies_before(spans, {SOURCE: end}) for end in (90_000, 90_001)] == [False, True]
    assert cuts.before(given_blocks, {SOURCE: 6})[0].column("offset").tolist() == [5]


def test_a_block_that_has_lost_all_its_rows_can_be_stored():
    (encoded,) = cuts.before(blocks(1), {})[0].encode()
    assert len(Block.decode(encoded)) == 0
