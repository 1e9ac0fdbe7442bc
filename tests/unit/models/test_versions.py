"""What each rules version reads of the stored facts."""

import numpy as np
import pytest

from models.blocks import NOT_AGREED, Block, Feed
from models.decoding import STILL_READ_BY_VERSION_1, decode_records
from models.documents import distinct, documents_in, documents_under
from models.events import INPUT_TOPICS, TOPIC_OF
from tests.support.settling import record
from tests.unit.models.samples import FRAMES, HOUR, SINCE_VERSION_2

SCHEDULE = {"type": "load_schedule", "contract": "C", **HOUR, "mwh": 5}
CONTRACT = {"type": "contract", "id": "C", "edc": "E", "lse": "L"}
AGGREGATE = {"type": "pnode", "id": "A", "kind": "aggregate"}
RATE = {"type": "billing_rate", "service": "regulation", "area": "RTO", "rate": "0.3"}


def stored(event, frame=b""):
    """The event's blocks after a trip through their stored form, that form's versions, and why it was rejected."""
    topic = np.array([list(INPUT_TOPICS).index(TOPIC_OF[event["type"]])])
    decoded = decode_records([frame + record(event)], topic, np.array([7]), topic)
    pieces = [piece for block in decoded.blocks for piece in block.encode()]
    return list(map(Block.decode, pieces)), {piece[0] for piece in pieces}, [reason for _, reason in decoded.rejects]


def read(event, version, frame=b""):
    blocks, _, _ = stored(event, frame)
    under = [block.under(version) for block in blocks]
    assert documents_under(documents_in(blocks), version) == distinct(documents_in(under))
    return [(block.feed, block.day, row) for block in under for row in block.rows.to_pylist()]


@pytest.mark.parametrize(
    "event", [*SINCE_VERSION_2, RATE | {"month": "2025-11"}, RATE | HOUR | {"service": "schedule_9_3"}]
)
def test_what_version_1_rejected_is_read_by_version_2_alone_and_stored_as_format_2(event):
    assert read(event, 1) == []
    assert read(event, 2)
    assert stored(event)[1:] == ({2}, [])


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("event", [SCHEDULE, CONTRACT, RATE | HOUR])
def test_a_framed_record_is_the_plain_one_to_version_2_and_nothing_to_version_1(event, frame):
    assert read(event, 2, frame) == read(event, 2) != []
    assert read(event, 1, frame) == []
    assert (stored(event)[1], stored(event, frame)[1]) == ({1}, {2})


@pytest.mark.parametrize(
    ("event", "new"),
    [
        (SCHEDULE, {"agreed": False}),
        (SCHEDULE, {"submitted_at": "2026-07-01T00:00:00Z"}),
        (CONTRACT, {"pricing_point": "P"}),
        (AGGREGATE, {"nodes": {"1": "0.3333", "2": "0.6666"}}),
    ],
)
def test_version_1_ignores_a_new_field(event, new):
    assert read(event | new, 1) == read(event, 1) == read(event, 2) != read(event | new, 2)
    assert stored(event | new)[1] == {2}


@pytest.mark.parametrize(
    ("event", "junk"),
    [
        (SCHEDULE, {"agreed": "yes"}),
        (SCHEDULE, {"submitted_at": "yesterday", "agreed": False}),
        (CONTRACT, {"pricing_point": []}),
        (AGGREGATE, {"nodes": {"1": "0.5"}}),
        (AGGREGATE, {"nodes": {f"{n:040}": "0.0002" for n in range(5001)}}),
    ],
)
def test_junk_in_a_new_field_rejects_the_record_for_version_2_alone(event, junk):
    (reason,) = stored(event | junk)[2]

    assert read(event | junk, 1) == read(event, 1)
    assert read(event | junk, 2) == []
    assert next(iter(junk)) in reason
    assert reason.endswith(STILL_READ_BY_VERSION_1)
    assert stored(event | junk, FRAMES[0]) == ([], set(), [reason.removesuffix(STILL_READ_BY_VERSION_1)])


@pytest.mark.parametrize(
    ("event", "unread"),
    [
        (RATE | {"day": "2025-11-02"}, {"month": "2025-12"}),
        (RATE | HOUR, {"month": "November"}),
        ({"type": "pnode", "id": 1, "kind": "load", "edc": "E"}, {"nodes": 3}),
        (CONTRACT, {"$rules": "1"}),
    ],
)
def test_a_field_that_does_not_apply_changes_nothing_under_either_version(event, unread):
    assert read(event | unread, 1) == read(event | unread, 2) == read(event, 1) != []
    assert stored(event | unread)[1:] == ({1}, [])


def test_ids_that_look_like_new_types_and_fields_are_left_alone():
    event = CONTRACT | {"id": "market_figure", "pricing": "nodal", "nodes": {"pricing_point": "0.5", "$rules": "0.5"}}

    assert read(event, 1) == read(event, 2) != []


def test_a_months_rate_covers_every_hour_and_a_disputed_schedule_says_so():
    rates = read(RATE | {"month": "2025-11"}, 2)
    ((feed, _, schedule),) = read(SCHEDULE | {"agreed": False}, 2)

    assert [value for _, _, row in rates for value in row["values"]] == [300_000_000_000] * 721
    assert (feed, schedule["flags"]) == (Feed.LOAD_SCHEDULE, NOT_AGREED)
