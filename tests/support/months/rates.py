"""Billing rates, items that the registry defines, Schedule 9, and the figures that PJM publishes."""

from tests.support.months.draft import EDCS, LSES

_RTO, _RESERVE_ZONES, _ZONES = ("RTO",), ("RTO", "MAD"), ("Z1", "Z2")
_AREAS = {
    "loss_credit": _RTO,
    "regulation": _RTO,
    "day_ahead_scheduling_reserve": _RTO,
    "condensing": _RTO,
    "synchronized_reserve": _RESERVE_ZONES,
    "reactive": _ZONES,
    "operating_reserve": ("RTO", "EAST"),
}
_AREAS_SINCE_VERSION_2 = {
    "secondary_reserve": _RESERVE_ZONES,
    "non_synchronized_reserve": _RESERVE_ZONES,
    "inadvertent": _RTO,
    "schedule_9_1": _RTO,
    "schedule_9_3": _RTO,
    "schedule_1a": _ZONES,
    "new_charge": ("RTO", "MAD", "Z1", "EAST"),
}
_USAGE = (
    "invoices",
    "transmission_mwh",
    "ftr_mwh",
    "ftr_obligation_bid_hours",
    "ftr_option_bid_hours",
    "market_mwh",
    "bid_segments",
    "capacity_mw_days",
)


def add_to(draft):
    services = _AREAS | _AREAS_SINCE_VERSION_2 if draft.version >= 2 else _AREAS
    for service, areas in services.items():
        for area in areas:
            _add_rate(draft, service=service, area=area)
    if draft.since_version_2(85):
        _define_item(draft, "new_charge")
    if draft.since_version_2(25):
        _define_item(draft, "regulation")
    if draft.since_version_2(50):
        # A whole-market close bills nothing by these.
        draft.add("market_figure", month=draft.month, name="load_weighted_lmp", value=draft.number("lmp"))
        draft.series("adjusted_rate", {"congestion": "lmp", "loss": "lmp"}, draft.hours[:3], pnode="E1_RESID_AGG")
    if draft.month >= "2022-01" and draft.chance(85):
        _add_schedule_9(draft)


def _add_rate(draft, **identity):
    if draft.since_version_2(25):
        draft.add("billing_rate", **identity, month=draft.month, rate=draft.number("rate"))
    elif draft.chance(30):
        for day in draft.days:
            draft.add("billing_rate", **identity, day=str(day), rate=draft.number("rate"))
    elif draft.chance(80):
        draft.series("billing_rate", {"rate": "rate"}, **identity)


def _define_item(draft, service):
    area = draft.random.choice(["rto", "zone", "reserve_zone", "region", "rto_and_region"])
    fields = {"area": area, "sign": draft.random.choice([1, -1]), "with_losses": draft.chance(50)}
    draft.register("reconciliation_item", service, draft.some_days(), **fields)


def _add_schedule_9(draft):
    most = {"huge": 10**12 - 1, "tiny": 1}.get(draft.size, 2_000_000)
    for revision in (1, 2):
        draft.add("psi_cost", month=draft.month, amount=draft.between(-most // 9, most, 2), revision=revision)
    low, high, places = (1, 3, 0) if draft.size == "coarse" else (0, 500 * most, 6)
    for name in [*EDCS, *LSES] + ["TRADER"] * draft.chance(40):
        usage = {field: draft.between(low, high, places) for field in _USAGE if name == "E1" or draft.chance(70)}
        draft.add("psi_usage", participant=name, month=draft.month, **usage)
