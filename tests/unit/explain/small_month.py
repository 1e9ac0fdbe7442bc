"""PJM's four-bus example as one day of a month, small enough to work out on paper.

Buses A, B, C and D have 20, 15, 35 and 30 MWh at $35, $40, $25 and $45 in every hour: $35.25 on average. L1 has B's
15 MWh at its node, L2 has 60 MWh of residual load, and the EDC, E, has the other 25. A correction of 10 MWh at the
external tie T costs E $352.50, which goes back to E, L1 and L2 as 88.125, 52.875 and 211.50; E gets the odd cent.
"""

import csv
import io
import json

from click.testing import CliRunner

from models.errors import TrueupError
from tests.support.settling import jsonl
from trueup.cli import _trueup

DAY = "2025-11-05"
START = f"{DAY}T00:00:00-05:00"
BUSES = {"A": (20, 35), "B": (15, 40), "C": (35, 25), "D": (30, 45)}
IN_TIME = "2025-12-01T12:00:00Z"


def registry(first=DAY, last=DAY):
    days = {"from": first, "until": last}
    return [
        *({"type": "participant", "id": name, "name": f"{name} Power"} for name in ("E", "L1", "L2", "IDLE")),
        {"type": "edc", "id": "E", "zone": "Z", "fully_metered": False, **days},
        *({"type": "pnode", "id": bus, "kind": "load", "edc": "E", **days} for bus in BUSES),
        {"type": "meter", "id": "T", "kind": "external_tie", "party": "E", "control_area": "MISO", **days},
        {"type": "contract", "id": "N", "edc": "E", "lse": "L1", "pricing": "nodal", "nodes": {"B": 1}, **days},
        {"type": "contract", "id": "R", "edc": "E", "lse": "L2", **days},
    ]


def lmp(bus, total, start=START, hours=1, **more):
    parts = {"total": total, "congestion": total - 30, "loss": 0}
    return {"type": "lmp", "pnode": bus, "start": start, **{name: [v] * hours for name, v in parts.items()}, **more}


def energy(bus, mwh, start=START, hours=1, **more):
    return {"type": "bus_energy", "pnode": bus, "start": start, "mwh": [mwh] * hours, **more}


def schedule(contract, mwh, start=START, hours=1, **more):
    return {"type": "load_schedule", "contract": contract, "start": start, "mwh": [mwh] * hours, **more}


def hourly(start=START, hours=24):
    return [
        *(energy(bus, mwh, start, hours) for bus, (mwh, _) in BUSES.items()),
        *(lmp(bus, price, start, hours) for bus, (_, price) in BUSES.items()),
        schedule("N", 15, start, hours),
        schedule("R", 60, start, hours),
    ]


def correction(mwh, **more):
    return {"type": "meter_correction", "meter": "T", "month": "2025-11", "mwh": mwh, "submitted_at": IN_TIME, **more}


def reconciled(contract, kwh, start=START, **more):
    event = {"type": "load_reconciliation", "contract": contract, "start": start, "kwh": kwh}
    return {**event, "submitted_at": IN_TIME, **more}


def usage(participant, amount, **more):
    fields = ("invoices", "transmission_mwh", "ftr_mwh", "ftr_obligation_bid_hours", "market_mwh", "bid_segments")
    event = {"type": "psi_usage", "participant": participant, "month": "2025-11", "capacity_mw_days": amount}
    return {**event, **dict.fromkeys(fields, amount), **more}


EVENTS = [*registry(), *hourly(), correction(10)]
RECONCILED = [reconciled("N", -1000), reconciled("R", 1000)]
SCHEDULE_9 = [{"type": "psi_cost", "month": "2025-11", "amount": 1000}, usage("L1", 100), usage("L2", 300)]


def trueup(*arguments, status=0):
    """Runs a command in this process. An error's message is in `.error`."""
    result = CliRunner().invoke(_trueup, [str(argument) for argument in arguments])
    failure = result.exception
    if failure and not isinstance(failure, TrueupError | SystemExit):
        raise failure
    result.error = str(failure) if isinstance(failure, TrueupError) else result.stderr
    assert getattr(failure, "exit_status", result.exit_code) == status, (result.output, failure)
    return result


def as_json(*arguments, status=0):
    return json.loads(trueup(*arguments, "--json", status=status).stdout)


def node(folder, line, *flags):
    return as_json("explain", line, "--from", folder, *flags)["lines"][0]["explanation"]


def values(node, role):
    return {child["path"][-1]: child["value"] for child in node["children"] if child["role"] == role}


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def written(folder, events, name="events"):
    path = folder / f"{name}.jsonl"
    path.write_bytes(jsonl(events))
    return path


def settled(folder, events, name="run", *flags, month="2025-11", status=0):
    trueup("settle", written(folder, events, name), "--month", month, "--out", folder / name, *flags, status=status)
    return folder / name
