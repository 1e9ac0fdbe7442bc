"""Participants, EDCs and their load buses."""

from tests.support.months.draft import EDCS, LSES, hours_of


def add_to(draft):
    for name in (*EDCS, *LSES, "GEN"):
        draft.add("participant", id=name, fiscal_year_start=draft.random.choice([1, 1, 6, 10]))
    for day in draft.days[:2]:
        draft.add("day_accounted", day=str(day), at=draft.accounted_at.isoformat())
    draft.prices("ZONE", five_minute_percent=20)
    for edc in EDCS:
        _add_edc(draft, edc)
    _add_load_bus(draft, "passing", draft.random.choice(EDCS), draft.some_days())
    _add_load_bus(draft, "moving", "E1", draft.days)
    move = {"days": draft.days[1:], "kind": "load", "edc": draft.random.choice(EDCS)}
    draft.register("pnode", "moving", **move)
    if draft.chance(20):
        draft.register("pnode", "moving", **move, revision=2, withdrawn=True)
    if draft.chance(20):
        draft.add("loss_factor", edc="UNKNOWN", start=draft.hours[0].isoformat(), factor="0.5")


def _add_edc(draft, edc):
    for days in [draft.days] + [draft.days[2:]] * draft.chance(25):
        draft.register("edc", edc, days, **_edc_fields(draft, edc))
    if draft.chance(75):
        draft.series("loss_factor", {"factor": "factor"}, edc=edc)
    if draft.since_version_2(50):
        draft.series("ehv_losses", {"mwh": "mwh"}, edc=edc)
    for bus in (f"{edc}a", f"{edc}b"):
        _add_load_bus(draft, bus, edc, draft.days)
    if draft.version >= 2:
        factors = draft.random.choice([("0.25", "0.75"), ("0.333333333333", "0.666666666667")])
        draft.register("pnode", f"{edc}ab", kind="aggregate", nodes={f"{edc}a": factors[0], f"{edc}b": factors[1]})


def _edc_fields(draft, edc):
    fields = {
        "zone": "Z2" if edc == "E3" else "Z1",
        "mid_atlantic": edc == "E1" or draft.chance(45),
        "fully_metered": edc == "E1" or draft.chance(70),
        "reserve_zone": draft.random.choice(["RTO", "MAD"]),
        "allocate_to_lses": draft.chance(60),
        "concurring_lses": list(LSES[draft.chance(30) :]),
    }
    if draft.chance(70):
        fields["region"] = draft.random.choice(["EAST", "WEST"])
    return fields


def _add_load_bus(draft, bus, edc, days):
    borrowed = {"priced_at": "ZONE"} if draft.chance(15) else {}
    draft.register("pnode", bus, days, kind="load", edc=edc, **borrowed)
    draft.series("bus_energy", {"mwh": "mwh"}, hours_of(days), pnode=bus)
    draft.prices(bus, five_minute_percent=10)
