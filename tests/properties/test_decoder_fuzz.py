"""The decoder over valid, mutated, truncated and random records. TRUEUP_TEST_BATCHES=2000 makes it a long run."""

import os
import pickle
import random
import re
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pytest

from models import decoding
from models.blocks import REGISTRY_DAY, Block
from models.events import INPUT_TOPICS, TOPIC_OF, BadNewFieldError, BadRecordError, event_bytes, parse_event, unframed
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RuleSettings
from models.packing import pack_events
from models.record_buffer import RecordBuffer
from models.versions import ReadBy
from settlement.close import settle_facts
from tests.support.months import random_month
from tests.support.released import released_environment
from tests.support.settling import blocks_of, record
from tests.unit.models.samples import FRAMES, SINCE_VERSION_2

BATCHES = range(int(os.environ.get("TRUEUP_TEST_BATCHES", "12")))
TOPICS = list(INPUT_TOPICS)
HOUR = {"start": "2025-11-02T05:00:00Z"}
COMMON = [
    {"type": "lmp", "pnode": 48592, **HOUR, "total": 31.204417, "energy": 30.5, "congestion": -0.4, "loss": 1.104417},
    {"total": ["1.5", None, -2], "start": "2025-11-01T23:00:00-04:00", "pnode": "a b", "type": "lmp", "revision": 0},
    {"type": "meter_reading", "meter": "T1", **HOUR, "mwh": "7", "agreed": False},
    {"type": "meter_reading", "meter": 7, **HOUR, "mwh": [0], "submitted_at": "2024-02-29T23:59:59.25+05:30"},
    {"type": "bus_energy", "pnode": 1, **HOUR, "mwh": 0.30000000000000004, "note": "new", "withdrawn": False},
    {"type": "load_schedule", "contract": "C", **HOUR, "mwh": -9999999.9999994, "revision": 12},
    {"type": "loss_factor", "edc": "E1", **HOUR, "factor": ["0.0234567890125"] * 25},
    {"type": "load_reconciliation", "contract": "C", **HOUR, "kwh": -5, "submitted_at": "2026-01-05T10:00:00Z"},
    {"type": "load_schedule", "contract": "C", **HOUR, "mwh": 1, "agreed": False, "submitted_at": HOUR["start"]},
    {"type": "billing_rate", "service": "regulation", "area": "RTO", **HOUR, "rate": ["0.123456789012", None]},
    {"type": "billing_rate", "area": 7, "service": "x_2", **HOUR, "rate": -1, "month": "2025-10"},
    *(event for event in SINCE_VERSION_2 if "start" in event),
]
VALUES = [
    text.encode()
    for text in r"""
    null true false 0 -0 -0.0 00 1. .5 +1 1e3 1E-7 1e999999 1e99999999999999999999 NaN -Infinity "NaN" "" "-" "1_0" "٣"
    0.0000005 -0.0000005 0.00000049 0.9999999999995 0.9999999999994 999999.9999995 -999999.9999994 9999999.9999995
    9999999 10000000 9999999999.999999 999999999999999999 1000000000000000000 18446744073709551617 "007" "1.50" "1e2"
    [] [null] [[1]] [1,] [1,2] [null,"2"] {} {"a":1} {"E1a":1} {"E1a":0,"E1b":1} {"discovered_on":"2099-12-31"}
    "\u0000" "\ud800" "\u0041" "é" "a:b" "=1" "E1" "E1a" "901" "M0" "C0" "RTO" "remainder" "lmp" "bus_energy" "meter"
    "nodal" "zone" "load" "generator" "unit_export" "2025-11" "1997-01" "2099-12" "2025-11-02" "1997-01-01" "2099-12-31"
    "1997-01-01T05:00:00Z" "1997-01-01T04:00:00Z" "2099-12-31T23:00:00-05:00" "2100-01-01T04:00:00Z"
    "0001-01-01T00:00:00+23:00" "9999-12-31T23:00:00-23:00" "2025-02-29T00:00:00Z" "2024-02-29T00:00:00Z"
    "2025-11-02T24:00:00Z" "2025-11-02T05:00:60Z" "2025-11-02t05:00:00z" "2025-11-02T05:00:00"
    "2025-11-02T05:30:00+00:30" "2025-11-02T05:05:00Z" "2025-11-02T05:06:00Z" "2099-12-31T23:55:00-05:00"
    "lmp_5min" "meter_reading_5min" "adjusted_rate" "check_reading" "billing_rate" "document" "aggregate"
    "regulation" "regulatio" "regulations" "reactive" "recon_x" "recon" "psi" "losses" "energy" "_a" "a_" "A" "a1" "1a"
    1.1234565 1.12345649 1.1234567890123
    "2025-11-02T05:00:00.000Z" "2025-11-02T05:00:00.0000001Z" "2025-11-02T05:00:00+24:00" "2025-11-02T05:00:00-00:00"
    """.split()  # noqa: SIM905
]
NAMES = [name.encode() for name in sorted({*(key for event in COMMON for key in event), "day", "from", "until", "x"})]
NAMES += [
    b"kv500",
    b"priced_at",
    b"fallback",
    b"region_total",
    b"nodes",
    b"claim",
    b"pricing_point",
    b"lmp",
    b"typ\\u0065",
]
_VALUE = re.compile(rb'(?<=[:,\[])("[^"]*"(?!:)|[-0-9.]+|null|true|false)|(?<=:)\[[^\]]*\]')


@pytest.fixture(scope="module", autouse=True)
def _scanner():
    decoding.load_scanner()


def mutated(text, chance):
    at = chance.randrange(len(text) + 1)
    match chance.randrange(10):
        case 0:
            return chance.choice([text[:at], text[at:]])
        case 1:
            return text[:at] + chance.randbytes(1) + text[at + 1 :]
        case 2:
            return text[:at] + bytes([chance.choice(b' \t\r\n\x00"\\,:{}[].-e0')]) + text[at:]
        case 3:
            return text[:at] + text[at + chance.randint(1, 12) :]
        case 4 | 5:
            return text[:-1] + b',"%s":%s}' % (chance.choice(NAMES), chance.choice(VALUES))
        case 6 if digits := list(re.finditer(rb"[0-9]", text)):
            at = chance.choice(digits).start()
            return text[:at] + b"%d" % chance.randrange(10) + text[at + 1 :]
    if not (values := list(_VALUE.finditer(text))):
        return text + text
    old = chance.choice(values)
    return text[: old.start()] + chance.choice(VALUES) + text[old.end() :]


def shortened(event):
    return {name: value[:3] if isinstance(value, list) else value for name, value in event.items()}


def batch_of(seed, events, size):
    """Records and their topics. A record that is cut in two has its halves side by side."""
    chance, batch = random.Random(seed), []
    while len(batch) < size:
        event = chance.choice(COMMON) if chance.random() < 0.5 else shortened(chance.choice(events))
        topic = TOPICS.index(TOPIC_OF[event["type"]]) if chance.random() < 0.97 else chance.randrange(len(TOPICS))
        text = record(event)
        for _ in range(chance.choice([0, 1, 1, 1, 2, 3])):
            text = mutated(text, chance)
        if chance.random() < 0.1:
            text = (
                mutated(chance.choice(FRAMES), chance) + text if chance.random() < 0.3 else chance.choice(FRAMES) + text
            )
        at = chance.randrange(len(text) + 1)
        odd = [[None], [b""], [chance.randbytes(at)], [text[:at], text[at:]], [text + b"\n" + text], [b"[" * 9000]]
        batch += [(each, topic) for each in (chance.choice(odd) if chance.random() < 0.08 else [text])]
    return [text for text, _ in batch], np.array([topic for _, topic in batch])


def decode(records, topics):
    return decoding.decode_records(records, np.full(len(records), 3), np.arange(len(records)), topics)


def by_the_models(records, topics):
    """For the index of each record that some rules version takes: its event, and those versions."""
    accepted = {}
    for index, text in enumerate(records):
        is_framed = bool(text) and text[0] < 2
        try:
            event, read_by = parse_event(unframed(text)), ReadBy.SINCE_VERSION_2 if is_framed else ReadBy.ALL
        except BadNewFieldError as error:
            event, read_by = None if is_framed else error.event, ReadBy.ONLY_VERSION_1
        except BadRecordError:
            continue
        if event and TOPIC_OF[event.type] == TOPICS[topics[index]]:
            accepted[index] = event, read_by
    return accepted


def rows_of(blocks):
    return sorted(
        (row["offset"], block.day, block.feed, *row.values()) for block in blocks for row in block.rows.to_pylist()
    )


def vouched(records):
    from models import scanner

    scanned = scanner.scan(RecordBuffer.of_records(records), np.full(len(records), -1), takes_frames=True)
    return scanned.columns[scanner.FEED] != scanner.NOT_VOUCHED


def test_the_scanner_vouches_for_the_common_shapes():
    compact = [record(event) for event in COMMON]
    spaced = [text.replace(b",", b", ").replace(b'":', b'": ') + b"\r\n" for text in compact]

    framed = [frame + text for frame in FRAMES for text in compact]

    assert vouched(compact + spaced + framed).all()


def test_a_rate_is_read_as_the_model_reads_it_whatever_its_service():
    services = [*VALUES, *(b'"%s"' % (b"a" * length) for length in (64, 65))]
    rate = b'{"type":"billing_rate","area":"RTO","start":"2025-11-02T05:00:00Z","rate":1,"service":%s%s}'
    records = [rate % (service, more) for service in services for more in (b"", b',"day":"2025-11-02"')]
    topics = np.full(len(records), TOPICS.index("rates"))
    accepted = by_the_models(records, topics)

    decoded = decode(records, topics)

    assert 10 < vouched(records).sum() <= len(accepted)
    assert rows_of(decoded.blocks) == rows_of(pack_events((event, 3, n) for n, (event, _) in accepted.items()))


def test_no_truncated_record_is_accepted_or_harms_its_neighbours():
    for event in COMMON:
        text = record(event)
        records = [piece for at in range(1, len(text)) for piece in (text[:at], text[at:], text)]

        decoded = decode(records, np.full(len(records), TOPICS.index(TOPIC_OF[event["type"]])))

        assert [index for index, _ in decoded.rejects] == [n for n in range(len(records)) if n % 3 < 2]
        assert rows_of(decoded.blocks) == rows_of(
            pack_events((parse_event(text), 3, n) for n in range(2, len(records), 3))
        )


@pytest.mark.parametrize("seed", BATCHES)
def test_any_bytes_give_what_the_models_give_or_a_reject(seed):
    records, topics = batch_of(seed, random_month(seed, version=2).events, 1500)
    accepted = by_the_models(records, topics)

    decoded = decode(records, topics)

    assert 200 < vouched(records).sum() < len(accepted) < 1200
    sound = {index for index, (_, read_by) in accepted.items() if read_by is not ReadBy.ONLY_VERSION_1}
    assert [index for index, _ in decoded.rejects] == [n for n in range(len(records)) if n not in sound]
    assert all(0 < len(reason.encode()) < 2000 for _, reason in decoded.rejects)
    stored = [Block.decode(piece) for block in decoded.blocks for piece in block.encode()]
    expected = [
        block
        for marking in ReadBy
        for block in pack_events(
            ((event, 3, index) for index, (event, read_by) in accepted.items() if read_by is marking), marking
        )
    ]
    assert rows_of(stored) == rows_of(expected)
    for event, _ in accepted.values():
        assert parse_event(event_bytes(event)) == event


@pytest.mark.parametrize("seed", BATCHES[: len(BATCHES) // 2])
def test_whatever_is_accepted_settles_or_is_blocked_with_a_cause(seed):
    built = random_month(seed, version=2)
    # At a high revision the mutated events replace the month's own.
    records, topics = batch_of(seed, [{**event, "revision": 50 + n} for n, event in enumerate(built.events)], 400)
    facts = MemoryFacts()
    facts.add(blocks_of(built.events) + decode(records, topics).blocks)
    touched = sorted({Month.of(day) for day in facts.days() if day != REGISTRY_DAY})

    for month in {Month.parse(built.month), random.Random(seed).choice(touched)}:
        settlement = settle_facts(facts, month, RuleSettings(allow_gaps=True))

        assert settlement.blocked != bool(settlement.statement.lines)
        assert all(finding.message.encode() for finding in settlement.findings)


_AS_RELEASED = """
import pickle, sys
import numpy as np
from models.blocks import Block, DamagedBlockError
from models.decoding import decode_records

def opens(piece):
    try:
        return bool(Block.decode(piece))
    except DamagedBlockError:
        return False

records, topics, later_pieces = pickle.load(sys.stdin.buffer)
blocks = decode_records(records, np.full(len(records), 3), np.arange(len(records)), topics).blocks
pieces = [piece for block in blocks for piece in block.encode()]
pickle.dump((pieces, list(map(opens, later_pieces))), sys.stdout.buffer)
"""


def test_rules_version_1_reads_what_its_release_stored_and_that_release_opens_only_what_it_understands(tmp_path):
    records, topics = batch_of(0, random_month(0, version=2).events, 5000)
    pieces = [piece for block in decode(records, topics).blocks for piece in block.encode()]
    blocks = list(map(Block.decode, pieces))

    released = subprocess.run(
        [sys.executable, "-P", "-c", _AS_RELEASED],
        input=pickle.dumps((records, topics, pieces)),
        env=os.environ | released_environment(tmp_path),
        stdout=subprocess.PIPE,
        check=True,
    )

    its_pieces, opened = pickle.loads(released.stdout)
    assert rows_of(block.under(1) for block in blocks) == rows_of(map(Block.decode, its_pieces))
    assert opened == [rows_of([block.under(1)]) == rows_of([block]) for block in blocks]
    assert 10 < sum(opened) < len(opened) - 10


def test_the_scanner_reads_every_day_of_the_calendar_as_the_models_do():
    days = [date(1997, 1, 1) + timedelta(days=n) for n in range(0, 37_620, 29)]
    records = [record({**COMMON[2], "start": f"{day}T18:00:00-05:00"}) for day in days]

    decoded = decode(records, np.full(len(records), TOPICS.index("readings")))

    assert vouched(records).all()
    assert sorted(block.day for block in decoded.blocks) == days
    assert rows_of(decoded.blocks) == rows_of(pack_events((parse_event(text), 3, n) for n, text in enumerate(records)))
