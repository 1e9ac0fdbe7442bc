from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from models.blocks import Block, DamagedBlockError, Feed, joined
from models.market_calendar import hours_of
from models.packing import pack_columns
from tests.support.settling import blocks_of

READING = {"type": "meter_reading", "meter": "T1", "start": "2025-11-01T23:00:00-04:00", "mwh": list(range(28))}


def test_a_list_is_cut_at_each_eastern_midnight():
    hours = {block.day.day: block.hour_counts().tolist() for block in blocks_of([READING])}

    assert hours == {1: [1], 2: [25], 3: [2]}


def test_a_five_minute_list_is_cut_at_midnight_too_and_the_long_day_has_300_intervals():
    intervals = {**READING, "type": "meter_reading_5min", "start": "2025-11-01T23:55:00-04:00", "mw": list(range(303))}

    blocks = [block for block in blocks_of([READING, intervals]) if block.feed is Feed.METER_READING_5MIN]

    assert [(block.day.day, *block.hour_counts()) for block in blocks] == [(1, 1), (2, 300), (3, 2)]
    assert blocks[1].column("hour")[0] == blocks[1].feed.periods(date(2025, 11, 2)).start


def test_any_damaged_byte_or_lost_ending_of_a_stored_block_is_noticed():
    (encoded,) = blocks_of([READING])[0].encode()

    for at in range(len(encoded)):
        for damaged in (encoded[:at], encoded[:at] + bytes([encoded[at] ^ 1]) + encoded[at + 1 :]):
            with pytest.raises(DamagedBlockError):
                Block.decode(damaged)


def test_a_block_that_does_not_compress_is_stored_in_pieces_below_a_megabyte():
    values = np.random.default_rng(1).integers(-(10**12), 10**12, (3000, 24 * 4))
    ids, start = pa.array(map(str, range(3000))), hours_of(date(2025, 11, 10)).start
    (block,) = pack_columns(Feed.LMP, ids, start, values, counts=24, sources=0, offsets=np.arange(3000))

    pieces = list(block.encode())

    assert len(pieces) > 1
    assert max(map(len, pieces)) < 900_000
    assert joined([Block.decode(piece) for piece in pieces]).rows.equals(block.rows)
