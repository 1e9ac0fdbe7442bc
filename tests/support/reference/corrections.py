"""The monthly averages, meter corrections, both pools and the pass-through."""

from collections import Counter, defaultdict

from tests.support.reference import dates
from tests.support.reference.numbers import average, number, rounded, shared

_ALLOCATION = "meter_correction_allocation"
_TIES = ("internal_tie", "external_tie")


def _output(facts, bus, hour):
    readings = [
        facts.value("meter_reading", name, hour)
        for name, meter in facts.on("meter", hour).items()
        if meter["kind"] == "generator" and str(meter["pnode"]) == bus
    ]
    if readings and None not in readings:
        return sum(readings)
    return facts.value("bus_energy", bus, hour)


def hourly_terms(facts, territories):
    """(kind, id) -> its (MWh, LMP) pairs, None standing for a missing value."""
    terms = defaultdict(list)
    for each in territories:
        for bus in each.buses:
            terms["load", "RTO"].append((each.bus_load.get(bus), facts.lmp(bus, each.hour)))
    for hour in facts.hours:
        meters = facts.on("meter", hour)
        buses = {name for name, node in facts.on("pnode", hour).items() if node["kind"] == "generator"}
        buses |= {str(meter["pnode"]) for meter in meters.values() if meter["kind"] == "generator"}
        for bus in buses:
            terms["generation", bus].append((_output(facts, bus, hour), facts.lmp(bus, hour)))
        for name, meter in meters.items():
            reading = facts.value("meter_reading", name, hour)
            if meter["kind"] in ("pseudo_tie_import", "unit_export"):
                terms["transfer_bus", name].append((reading, facts.lmp(str(meter["pnode"]), hour)))
            if meter["kind"] in ("dynamic_import", "dynamic_export", "unit_export"):
                price = facts.lmp(str(meter["interface"]), hour)
                terms["transfer_interface", name].append((reading, price))
    return terms


def averages(terms):
    prices = {}
    for key, pairs in terms.items():
        whole = [pair for pair in pairs if None not in pair]
        if sum(mwh for mwh, _ in whole) > 0:
            prices[key] = average(whole)
        elif plain := [(1, lmp) for _, lmp in pairs if lmp is not None]:
            prices[key] = average(plain)
    return prices


def _price_parts(name, meter):
    bus, interface = ("transfer_bus", name), ("transfer_interface", name)
    return {
        "generator": {("generation", str(meter.get("pnode"))): 1},
        "pseudo_tie_import": {bus: 1},
        "dynamic_import": {interface: 1},
        "dynamic_export": {interface: 1},
        "unit_export": {interface: 1, bus: -1},
    }.get(meter["kind"], {("load", "RTO"): 1})


def _admitted(facts, event):
    if event["month"] != facts.month:
        return False
    if str(event["meter"]) not in facts.last("meter"):
        return True  # Late or not, it blocks the close.
    if dates.day_of(dates.instant(event["submitted_at"])) <= dates.correction_due(facts.month):
        return True
    party = facts.last("meter").get(str(event["meter"]), {}).get("party")
    start = facts.last("participant").get(party, {}).get("fiscal_year_start", 1)
    return "claim" in event and dates.claim_holds(event["claim"], facts.month, start)


def _sides(meter):
    """Who pays MWh x price and who is paid it, each as (name, role)."""
    kind, high_voltage = meter["kind"], meter.get("kv500", False)
    party = (meter.get("party"), "edc" if kind in _TIES else "owner")
    east, everyone = ("mid_atlantic", "pool"), ("all_lses", "pool")
    other = east if high_voltage else (meter.get("counterparty"), "edc")
    return {
        "internal_tie": (party, other),
        "external_tie": (east if high_voltage else party, everyone),
        "generator": (other, party),
        "pseudo_tie_import": (everyone, party),
        "dynamic_import": (everyone, party),
    }.get(kind, (party, everyone))


def _monthly_loads(territories):
    """EDC -> LSE -> load."""
    loads = defaultdict(Counter)
    for each in territories:
        loads[each.edc][each.edc] += sum(each.bus_load.values()) - sum(each.contract_load.values())
        for name, load in each.contract_load.items():
            loads[each.edc][each.contracts[name]["lse"]] += load
    return loads


def _allocate(facts, lines, ref, amount, weights):
    shares = shared(amount, dict(sorted(weights.items()))) if amount else {}
    if shares is None:
        facts.blocks.add(f"nobody to share {ref}")
    for name, share in (shares or {}).items():
        lines[name, _ALLOCATION, ref] += share
    return shares or {}


def correction_lines(facts, territories, terms, prices):
    lines, pools, as_edc = Counter(), Counter(), Counter()
    corrections = facts.standing(
        "meter_correction", "meter", lambda e: _admitted(facts, e), lambda e: number(e.get("mwh", 0))
    )
    for name, mwh in corrections.items():
        if (meter := facts.last("meter").get(name)) is None:
            facts.blocks.add(f"correction of unknown meter {name}")
            continue
        if not mwh:
            continue
        parts = _price_parts(name, meter)
        facts.gaps.update(f"{key}" for key in parts if any(None in pair for pair in terms[key]))
        if not parts.keys() <= prices.keys():
            facts.blocks.add(f"no price for {name}")
            continue
        amount = rounded(mwh * sum(sign * prices[key] for key, sign in parts.items()))
        for (who, role), owed in zip(_sides(meter), (amount, -amount), strict=True):
            if role == "pool":
                pools[who] += owed
            else:
                lines[who, "meter_correction", name] += owed
                as_edc[who] += owed if role == "edc" else 0

    loads, edcs = _monthly_loads(territories), facts.last("edc")
    east = {
        name: sum(loads[name].values())
        for name, edc in edcs.items()
        if edc.get("mid_atlantic") and edc.get("fully_metered", True)
    }
    as_edc.update(_allocate(facts, lines, "mid_atlantic", pools["mid_atlantic"], east))
    everyone = Counter()
    for territory in loads.values():
        everyone.update(territory)
    _allocate(facts, lines, "all_lses", pools["all_lses"], everyone)
    for name, edc in edcs.items():
        others = {c["lse"] for c in facts.ever("contract") if c["edc"] == name} - {name}
        if edc.get("allocate_to_lses") and others <= set(edc.get("concurring_lses", ())):
            lines[name, _ALLOCATION, "pass_through_reversal"] -= as_edc[name]
            _allocate(facts, lines, f"pass_through:{name}", as_edc[name], loads[name])
    return lines
