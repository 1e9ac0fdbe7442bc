"""Meters of every kind, with their buses, readings and corrections."""

from tests.support.months.draft import EDCS, hours_of, intervals_of
from tests.support.reference import VERSIONS, dates

_IN_LOAD = ("internal_tie", "external_tie", "generator")
_TRANSFERS = ("pseudo_tie_import", "dynamic_import", "dynamic_export", "unit_export")


def add_to(draft):
    for pnode in ("901", "902"):
        territory = {"edc": draft.random.choice(EDCS)} if draft.chance(40) else {}
        draft.register("pnode", pnode, kind="generator", **territory)
        draft.prices(pnode, five_minute_percent=60)
        draft.series("bus_energy", {"mwh": "mwh"}, pnode=pnode)
    draft.register("pnode", "NY", kind="interface")
    draft.prices("NY", five_minute_percent=60)
    for number, kind in enumerate(_IN_LOAD + _TRANSFERS + _IN_LOAD):
        _add_meter(draft, f"M{number}", kind)
    if draft.chance(25):
        draft.register("pnode", "UNPRICED", kind="interface")
        _add_idle_import(draft, "IDLE", "UNPRICED", corrected_by=0)
    if draft.chance(25):
        _add_idle_import(draft, "STOPPED", "NY", corrected_by=draft.number("mwh"))


def _add_idle_import(draft, name, interface, corrected_by):
    """Its readings are all zero, and so give no weighted average."""
    draft.register("meter", name, kind="dynamic_import", party="GEN", interface=interface)
    draft.add("meter_reading", meter=name, start=draft.hours[0].isoformat(), mwh=[0] * len(draft.hours))
    submitted_at = draft.accounted_at.isoformat()
    draft.add("meter_correction", meter=name, month=draft.month, mwh=corrected_by, submitted_at=submitted_at)


def _add_meter(draft, name, kind):
    days = draft.some_days()
    entries = {0: _meter_fields(draft, kind)}
    if len(days) > 1 and draft.chance(20):
        entries[1] = _meter_fields(draft, kind)
    for first, fields in entries.items():
        draft.register("meter", name, days[first:], **fields)
    # No estimate stands in for a generator meter at a load bus.
    at_load_bus = any(fields.get("pnode") == "E2a" for fields in entries.values())
    may_lack_hours = kind in _IN_LOAD and (draft.gaps or not at_load_bus)
    options = {"sparse": 3 * (may_lack_hours and draft.chance(40)), "revised": draft.adjustment, "meter": name}
    hours = hours_of(days)
    if draft.since_version_2(35):
        moved = draft.random.randrange(1, len(hours))
        draft.series("meter_reading_5min", {"mw": "mwh"}, intervals_of(hours[moved:]), **options)
        hours = hours[: moved + draft.random.choice([0, 0, 9])]
    draft.series("meter_reading", {"mwh": "mwh"}, hours, **options)
    if draft.since_version_2(15):
        draft.series("check_reading", {"mwh": "mwh"}, hours, meter=name)
    for revision in range(draft.random.choice([0, 1, 1, 1, 2, 3])):
        _add_correction(draft, name, revision)


def _meter_fields(draft, kind):
    party, counterparty = draft.random.sample(EDCS, 2)
    fields = {"kind": kind, "kv500": draft.chance(35), "party": party}
    if kind in ("internal_tie", "generator"):
        fields["counterparty"] = counterparty
    else:
        fields["control_area"] = draft.random.choice(["NYISO", "MISO"])
    if not kind.endswith("_tie"):
        fields["party"] = draft.random.choice(["GEN", "L1", party, counterparty])
    if kind == "generator":
        fields["pnode"] = draft.random.choice(["901", "901", "902", "E2a"])
    if kind in ("pseudo_tie_import", "unit_export"):
        fields["pnode"] = draft.random.choice(["901", "902"])
    if kind in ("dynamic_import", "dynamic_export", "unit_export"):
        fields["interface"] = "NY"
    return fields


def _add_correction(draft, meter, revision):
    due = dates.correction_due(draft.month, draft.random.choice(VERSIONS))
    fields = {
        "mwh": draft.between(-500, 500, 3) if draft.size == "tiny" else draft.number("mwh"),
        "revision": revision,
        "withdrawn": draft.chance(10),
        "submitted_at": draft.around(dates.midnight(due + dates.DAY)),
    }
    if draft.chance(40):
        found = dates.first_of(draft.month, draft.random.choice([0, 3, 14, 14, 25, 25])) - dates.DAY * draft.chance(50)
        fields["claim"] = {"discovered_on": str(found)}
        if draft.chance(70):
            fields["claim"]["error_ended_on"] = str(dates.first_of(draft.month, draft.random.randint(-2, 24)))
        if draft.chance(80):
            fields["submitted_at"] = draft.around(dates.midnight(found + dates.DAY))
    draft.add("meter_correction", meter=meter, month=draft.month, **fields)
