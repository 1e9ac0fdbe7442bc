"""Each limit from both sides, by the models and by the scanner."""

import numpy as np
import pytest

from models import decoding, limits
from models.documents import documents_in
from models.events import INPUT_TOPICS, TOPIC_OF, BadRecordError, parse_event
from tests.support.settling import record

START = "2025-11-02T05:00:00Z"


def hourly(kind, **fields):
    ids = dict.fromkeys(("pnode", "contract", "edc"), "1")
    return {"type": kind, **ids, "start": START, "submitted_at": START, **fields}


def energy(**fields):
    return hourly("bus_energy", **{"mwh": 1, **fields})


def monthly(kind, **fields):
    return {"type": kind, "meter": "M", "participant": "P", "month": "2025-11", "submitted_at": START, **fields}


def prices(intervals, **more):
    """With every component, each as long as a real price gets."""
    parts = dict.fromkeys(("total", "energy", "congestion", "loss"), ["-1234.567891"] * intervals)
    return {"type": "lmp_5min", "pnode": 1, "start": "2025-11-01T04:00:00Z", **parts, **more}


def nested(levels):
    return [nested(levels - 1)] if levels else 0


def nodal(count):
    return {
        "type": "contract",
        "id": 1,
        "edc": 1,
        "lse": 1,
        "pricing": "nodal",
        "nodes": dict.fromkeys(range(count), 0) | {0: 1},
    }


def edc(lses):
    return {"type": "edc", "id": 1, "zone": 1, "concurring_lses": list(lses)}


def magnitude(build, places, limit):
    """The largest number that does not round up to the limit, and the next."""
    return lambda past: build(f"-{limit - 1}.{'9' * places}{4 + past}")


# Each takes 0 for the last event that is accepted, and 1 for the first that is not.
EDGES = {
    "RECORD_BYTES": lambda past: energy(x="x" * (limits.RECORD_BYTES - len(record(energy(x=""))) + past)),
    "NESTING": lambda past: energy(x=nested(limits.NESTING - 1 + past)),
    "LIST_LENGTH": lambda past: energy(mwh=[1] * (limits.LIST_LENGTH + past)),
    "FIVE_MINUTE_LIST_LENGTH": lambda past: prices(limits.FIVE_MINUTE_LIST_LENGTH + past),
    "FIVE_MINUTE_RECORD_BYTES": lambda past: prices(
        1, x="x" * (limits.FIVE_MINUTE_RECORD_BYTES - len(record(prices(1, x=""))) + past)
    ),
    "FIGURE": magnitude(
        lambda value: {"type": "market_figure", "month": "2025-11", "name": "load_weighted_lmp", "value": value},
        12,
        limits.FIGURE,
    ),
    "ID_LENGTH": lambda past: energy(pnode="p" * (limits.ID_LENGTH + past)),
    "SERVICE_LENGTH": lambda past: hourly(
        "billing_rate", service="s" * (limits.SERVICE_LENGTH + past), area="Z", rate=1
    ),
    "NAME_LENGTH": lambda past: {"type": "participant", "id": 1, "name": "é" * (limits.NAME_LENGTH + past)},
    "NUMBER_LENGTH": lambda past: energy(mwh="0." + "1" * (limits.NUMBER_LENGTH - 2 + past)),
    "REGISTRY_LIST_LENGTH of nodes": lambda past: nodal(limits.REGISTRY_LIST_LENGTH + past),
    "REGISTRY_LIST_LENGTH of LSEs": lambda past: edc(range(limits.REGISTRY_LIST_LENGTH + past)),
    "FIRST_DAY of an hour": lambda past: energy(start=f"1997-01-01T0{5 - past}:00:00Z"),
    "FIRST_DAY of a day": lambda past: {"type": "participant", "id": 1, "from": ["1997-01-01", "1996-12-31"][past]},
    "FIRST_DAY of a month": lambda past: monthly("psi_cost", amount=1, month=["1997-01", "1996-12"][past]),
    "LAST_DAY of an hour": lambda past: energy(start=f"2100-01-01T0{4 + past}:00:00Z"),
    "LAST_DAY of a list": lambda past: energy(start="2099-12-31T23:00:00-05:00", mwh=[1] * (1 + past)),
    "LAST_DAY of a day": lambda past: {"type": "participant", "id": 1, "until": ["2099-12-31", "2100-01-01"][past]},
    "LAST_DAY of a month": lambda past: monthly("psi_cost", amount=1, month=["2099-12", "2100-01"][past]),
    "REVISION": lambda past: energy(revision=limits.REVISION - 1 + past),
    "MWH of an hour": magnitude(lambda n: energy(mwh=n), 6, limits.MWH),
    "MWH of a correction": magnitude(lambda n: monthly("meter_correction", mwh=n), 6, 10_000_000),
    "KWH": magnitude(lambda n: hourly("load_reconciliation", kwh=n), 6, limits.KWH),
    "LMP of the total": magnitude(lambda n: hourly("lmp", total=n), 6, limits.LMP),
    "LMP of a component": magnitude(lambda n: hourly("lmp", total=1, loss=n), 6, limits.LMP),
    "FACTOR": magnitude(lambda n: hourly("loss_factor", factor=n), 12, limits.FACTOR),
    "RATE": magnitude(lambda n: hourly("billing_rate", service="reactive", area="Z", rate=n), 12, limits.RATE),
    "COST": magnitude(lambda n: monthly("psi_cost", amount=n), 2, limits.COST),
    "USAGE": magnitude(lambda n: monthly("psi_usage", ftr_mwh=n), 6, limits.USAGE),
}


def decode(events):
    decoding.load_scanner()
    topics = np.array([list(INPUT_TOPICS).index(TOPIC_OF[event["type"]]) for event in events])
    return decoding.decode_records([record(event) for event in events], topics, np.arange(len(events)), topics)


@pytest.mark.parametrize("edge", EDGES)
def test_a_record_at_a_limit_is_accepted_and_one_past_it_is_rejected(edge):
    within, past = EDGES[edge](0), EDGES[edge](1)

    assert parse_event(record(within)).type == within["type"]
    with pytest.raises(BadRecordError):
        parse_event(record(past))
    assert [index for index, _ in decode([within, past]).rejects] == [1]


def test_every_limit_has_an_edge_here():
    assert {edge.split()[0] for edge in EDGES} == set(filter(str.isupper, vars(limits))) - {"FINAL_REVISION"}


def test_a_registry_event_that_would_outgrow_a_record_once_stored_is_rejected():
    # Integer ids are stored as strings, and so gain two quotes each.
    fits, outgrows = (edc(range(10**digits, 10**digits + 5000)) for digits in (48, 49))
    assert len(record(outgrows)) < limits.RECORD_BYTES

    decoded = decode([fits, outgrows])

    assert [len(document.event.concurring_lses) for document in documents_in(decoded.blocks)] == [5000]
    assert [(index, "the limit is" in reason) for index, reason in decoded.rejects] == [(1, True)]
