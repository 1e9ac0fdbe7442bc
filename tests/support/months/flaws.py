"""Ways to spoil a random month so that its close is blocked. Each gives the month's events with one flaw."""


def _first(built, event_type, **fields):
    return next(e for e in built.events if e["type"] == event_type and fields.items() <= e.items())


def _two_values(built):
    estimate = _first(built, "bus_energy", pnode="E1a")
    return built.events + [estimate | {"revision": 99, "mwh": mwh, "withdrawn": False} for mwh in (1, 2)]


def _node_of_another_edc(built):
    moved = {"revision": 99, "edc": "E1", "pricing": "nodal", "nodes": {"E3a": 1}}
    return [*built.events, _first(built, "contract", id="C0") | moved]


def _late_correction_of_an_unknown_meter(built):
    late = {"meter": "UNKNOWN", "withdrawn": False, "submitted_at": "2099-01-01T00:00:00Z"}
    return [*built.events, _first(built, "meter_correction") | late]


def _component_that_nobody_uses(built):
    cost = {"type": "psi_cost", "month": built.month, "amount": 1000, "revision": 99}
    return [event for event in built.events if event["type"] != "psi_usage"] + [cost]


# By the code of the finding that blocks the close.
FLAWS = {
    "conflict": _two_values,
    "dangling_reference": _node_of_another_edc,
    "unregistered_meter_correction": _late_correction_of_an_unknown_meter,
    "nobody_to_share": _component_that_nobody_uses,
}
