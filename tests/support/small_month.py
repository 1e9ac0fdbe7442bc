"""A month small enough to work out by eye: two EDCs with one bus each, a tie between them, and one contract.

EAST has 30 MWh an hour at $40 and WEST 10 MWh at $20, so the load-weighted average is (1200 + 200) / 40 = $35.
"""

from models.market_calendar import Month, hour_text

REGISTRY = [
    *({"type": "participant", "id": name} for name in ("EAST", "WEST", "LSE")),
    *({"type": "edc", "id": name, "zone": name, "fully_metered": False} for name in ("EAST", "WEST")),
    {"type": "pnode", "id": "1", "kind": "load", "edc": "EAST"},
    {"type": "pnode", "id": "2", "kind": "load", "edc": "WEST"},
    {"type": "meter", "id": "TIE", "kind": "internal_tie", "party": "EAST", "counterparty": "WEST"},
    {"type": "meter", "id": "OUT", "kind": "external_tie", "party": "EAST"},
    {"type": "contract", "id": "C", "edc": "EAST", "lse": "LSE"},
]


def every_hour(month, kind, **fields):
    hours = Month.parse(month).hours
    series = {name: [value] * len(hours) for name, value in fields.items() if name in ("total", "mwh")}
    return {"type": kind, "start": hour_text(hours.start), **fields, **series}


def hourly(month):
    return [
        every_hour(month, "lmp", pnode="1", total="40"),
        every_hour(month, "lmp", pnode="2", total="20"),
        every_hour(month, "bus_energy", pnode="1", mwh="30"),
        every_hour(month, "bus_energy", pnode="2", mwh="10"),
        every_hour(month, "load_schedule", contract="C", mwh="10"),
    ]


def correction(month, mwh, revision=1, meter="TIE", **more):
    in_time = f"{Month.parse(month) + 1}-05T12:00:00Z"
    return {
        "type": "meter_correction",
        "meter": meter,
        "month": month,
        "mwh": mwh,
        "revision": revision,
        "submitted_at": in_time,
    } | more


def posted(lines, month):
    """Each charge or allocation of the month as (run, participant, ref, amount, previous, delta)."""
    fields = ("run", "participant", "ref", "amount", "previous", "delta")
    return [tuple(line[name] for name in fields) for line in lines if line["month"] == month]
