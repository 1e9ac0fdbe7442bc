from decimal import Decimal

import pytest

from models.events import BadRecordError, event_bytes, event_from, parse_event
from tests.support.settling import record

READING = {"type": "meter_reading", "meter": "T1", "start": "2025-11-02T05:00:00Z", "mwh": 1}
LMP = {"type": "lmp", "pnode": 1, "start": "2025-11-02T05:00:00Z"}
RATE = {"type": "billing_rate", "service": "regulation", "area": "RTO", "rate": 1}
FIGURE = {"type": "market_figure", "month": "2025-11", "value": 1}
NODAL = {"type": "contract", "id": "C", "edc": "E", "lse": "L", "pricing": "nodal"}


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (None, "tombstone"),
        (b"", "not JSON"),
        (b"\xff", "not UTF-8"),
        (b"[1]", "not a JSON object"),
        (b'{"type":"lmp","type":"lmp"}', "appears twice"),
        (b'{"type":"lmp","total":NaN}', "not a finite number"),
        ({}, "type: missing"),
        ({"type": "invoice"}, "'invoice' is unknown"),
        (READING | {"start": "2025-11-02T05:00:00"}, "has no offset"),
        (READING | {"start": "2025-11-02T05:30:00Z"}, "not on the hour"),
        (READING | {"start": "2025-02-29T05:00:00Z"}, "not a real time"),
        (READING | {"mwh": None}, "mwh: missing"),
        (READING | {"mwh": ""}, "not a finite number"),
        (READING | {"mwh": True}, "must be a number"),
        (READING | {"mwh": [1, "x"]}, "item 2 of the list"),
        (READING | {"mwh": []}, "1 to 745 hours"),
        (READING | {"meter": ""}, "meter: is empty"),
        (READING | {"meter": "a\nb"}, "control character"),
        (READING | {"revision": -1}, "revision"),
        (READING | {"agreed": "no"}, "agreed"),
        (LMP | {"total": [1, 2], "loss": 1}, "loss: has 1 hours, but total has 2"),
        (LMP | {"total": [None], "loss": [1]}, "whose total is null"),
        (RATE, "either start or day"),
        (RATE | {"day": "2025-11-02", "rate": [1, 2]}, "one rate"),
        (RATE | {"month": "2025-11", "rate": [1, 2]}, "a month takes one rate"),
        (RATE | {"month": "2025-11", "service": "Black Start"}, "small letters"),
        (RATE | {"month": "2025-11", "service": "recon_regulation"}, "leave out recon_"),
        ({"type": "reconciliation_item", "id": "energy"}, "not priced by a billing rate"),
        ({"type": "reconciliation_item", "id": "x", "sign": 2}, "sign"),
        (FIGURE | {"name": "pool_amount"}, "needs mid_atlantic, all_lses or"),
        (FIGURE | {"name": "psi_rate", "id": "psi_3"}, "psi_2a to psi_2f"),
        (FIGURE | {"name": "load_weighted_lmp", "id": "x"}, "takes none"),
        (LMP | {"type": "lmp_5min", "total": 1, "start": "2025-11-02T05:01:00Z"}, "five-minute mark"),
        (READING | {"type": "meter_reading_5min"}, "mw: missing"),
        (LMP | {"type": "adjusted_rate", "congestion": 1}, "loss: missing"),
        (LMP | {"type": "adjusted_rate", "congestion": [1, 1], "loss": [1, None]}, "loss: is null"),
        (NODAL, "nodes: missing"),
        (NODAL | {"nodes": {"a": "0.5", "b": "0.4"}}, "add up to 0.9"),
        (NODAL | {"nodes": {"a": 2, "b": -1}}, "negative"),
        ({"type": "pnode", "id": 1, "kind": "load"}, "edc: missing"),
        ({"type": "meter", "id": 1, "kind": "unit_export", "party": "G"}, "pnode and interface: missing"),
        ({"type": "participant", "id": 1, "from": "2025-02-01", "until": "2025-01-31"}, "is before from"),
    ],
)
def test_a_bad_record_is_refused_with_its_reason(bad, reason):
    with pytest.raises(BadRecordError, match=reason):
        parse_event(record(bad) if isinstance(bad, dict) else bad)


@pytest.mark.parametrize(
    ("written", "read"),
    [(b"0.30000000000000004", "0.3"), (b"-0.0000005", "-0.000001"), (b'"0.00000049"', "0"), (b"1.5e3", "1500")],
)
def test_numbers_are_read_exactly_and_further_digits_round_away_from_zero(written, read):
    assert parse_event(record(READING).replace(b":1}", b":%s}" % written)).mwh == (Decimal(read),)


def test_a_binary_float_is_refused():
    with pytest.raises(BadRecordError, match="binary float"):
        event_from(READING | {"mwh": 0.1})


def test_spellings_of_one_event_give_the_same_bytes():
    plain = READING | {"meter": "7"}
    other = READING | {"meter": 7, "start": "2025-11-02T01:00:00-04:00", "mwh": ["1.00"], "revision": 1, "new": {}}

    assert event_bytes(event_from(plain)) == event_bytes(event_from(other))


def test_thirds_are_accepted_as_nodal_shares():
    assert len(event_from(NODAL | {"nodes": dict.fromkeys("abc", "0.333333333333")}).nodes) == 3
