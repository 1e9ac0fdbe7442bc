"""Meter corrections, both pools and the pass-through."""

from collections import Counter, defaultdict

from tests.support.reference import dates
from tests.support.reference.averages import LOAD, generator_meters
from tests.support.reference.load import is_on_500_kv_system
from tests.support.reference.numbers import number, rounded, shared

_ALLOCATION = "meter_correction_allocation"
_TIES = ("internal_tie", "external_tie")


def _price_parts(facts, name, meter):
    """The averages that make up the meter's price, each with its sign."""
    pnode = str(meter.get("pnode"))
    generation, bus, interface = ("generation", pnode), ("transfer_bus", name), ("transfer_interface", name)
    has_generator = generator_meters(facts.last("meter"), pnode)
    return {
        "internal_tie": {LOAD: 1},
        "external_tie": {LOAD: 1},
        "generator": {generation: 1},
        "pseudo_tie_import": {bus: 1},
        "dynamic_import": {interface: 1},
        "dynamic_export": {interface: 1},
        "unit_export": {interface: 1, generation if facts.version >= 2 and has_generator else bus: -1},
    }[meter["kind"]]


def _is_admitted(facts, event):
    if event["month"] != facts.month:
        return False
    meter = facts.last("meter").get(str(event["meter"]))
    if meter is None:
        return True  # Late or not, it blocks the close.
    if facts.version >= 2 and not dates.is_possible(event):
        return False
    submitted = dates.instant(event["submitted_at"])
    day, due = dates.day_of(submitted), dates.correction_due(facts.month, facts.version, facts.holidays)
    facts.meet("a deadline day end", day == due < submitted.date())
    facts.meet("a PJM business day", due < day < dates.first_of(facts.month, 2))
    if day <= due:
        return True
    facts.meet("a late withdrawal", event.get("withdrawn"))
    if "claim" not in event:
        return False
    start = facts.last("participant").get(meter.get("party"), {}).get("fiscal_year_start", 1)
    holds = dates.claim_holds(event["claim"], facts.month, start)
    last_month_to_discover = str(dates.first_of(facts.month, 24))[:7]
    facts.meet("a claim's two years", holds and event["claim"]["discovered_on"].startswith(last_month_to_discover))
    facts.meet("Whose accounting period", holds != dates.claim_holds(event["claim"], facts.month, 1))
    return holds


def _sides(facts, meter):
    """Who pays MWh x price and who is paid it, each as (name, role)."""
    kind, high_voltage = meter["kind"], is_on_500_kv_system(facts, meter, facts.last("edc"))
    party = (meter.get("party"), "edc" if kind in _TIES else "owner")
    east, everyone = ("mid_atlantic", "pool"), ("all_lses", "pool")
    other = east if high_voltage else (meter.get("counterparty"), "edc")
    return {
        "internal_tie": (party, other),
        "external_tie": (east if high_voltage else party, everyone),
        "generator": (other, party),
        "pseudo_tie_import": (everyone, party),
        "dynamic_import": (everyone, party),
        "dynamic_export": (party, everyone),
        "unit_export": (party, everyone),
    }[kind]


def _monthly_loads(territories):
    """EDC -> LSE -> load."""
    loads = defaultdict(Counter)
    for each in territories:
        loads[each.edc][each.edc] += sum(each.bus_load.values()) - sum(each.contract_load.values())
        for name, load in each.contract_load.items():
            loads[each.edc][each.contracts[name]["lse"]] += load
    return loads


def _allocate(facts, lines, ref, amount, weights):
    if not amount:
        return {}
    shares = shared(amount, dict(sorted(weights.items())))
    if shares is None:
        facts.blocks.add(f"nobody to share {ref}")
        return {}
    facts.meet("a negative load or usage", min(weights.values()) < 0)
    facts.doubts |= {("negative_weight", name) for name, weight in weights.items() if weight < 0}
    facts.meet("reconciled load change allocations", facts.series["load_reconciliation"])
    for name, share in shares.items():
        lines[name, _ALLOCATION, ref] += share
    return shares


def _has_changed(facts, name):
    """Whether the meter's sides or price are not the same on all of its days."""
    states = set()
    for noon in facts.hours[12::24]:
        if meter := facts.on("meter", noon).get(name):
            roles = [meter.get(field) for field in ("kind", "party", "counterparty", "pnode", "interface")]
            states.add((*roles, is_on_500_kv_system(facts, meter, facts.on("edc", noon))))
    return len(states) > 1


def _amount(facts, name, mwh, terms, prices):
    """What a correction comes to, or None where it is nothing or cannot be priced."""
    if (meter := facts.last("meter").get(name)) is None:
        facts.blocks.add(f"correction of unknown meter {name}")
        return None
    parts = _price_parts(facts, name, meter)
    if not mwh:
        facts.meet("a correction of 0 MWh", not parts.keys() <= prices.keys())
        return None
    facts.gaps.update(f"{key}" for key in parts if any(hour.cost is None for hour in terms[key]))
    if not parts.keys() <= prices.keys():
        facts.blocks.add(f"no price for {name}")
        return None
    exact = mwh * sum(sign * prices[key] for key, sign in parts.items())
    facts.meet("a unit export priced against", meter["kind"] == "unit_export" and ("transfer_bus", name) not in parts)
    facts.meet("a correction's sign", mwh < 0)
    facts.meet("When is money rounded", rounded(exact) != exact)
    if _has_changed(facts, name):
        facts.meet("Which entry holds")
        facts.doubts.add(("meter_changed", name))
    return rounded(exact)


def correction_lines(facts, territories, terms, prices):
    lines, pools, as_edc = Counter(), Counter(), Counter()
    corrections = facts.standing(
        "meter_correction", "meter", lambda e: _is_admitted(facts, e), lambda e: number(e.get("mwh", 0))
    )
    for name, mwh in corrections.items():
        if (amount := _amount(facts, name, mwh, terms, prices)) is None:
            continue
        for (who, role), owed in zip(_sides(facts, facts.last("meter")[name]), (amount, -amount), strict=True):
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
        if not edc.get("allocate_to_lses"):
            continue
        others = {contract["lse"] for contract in facts.ever("contract") if contract["edc"] == name} - {name}
        if others <= set(edc.get("concurring_lses", ())):
            facts.meet("an EDC pass through", as_edc[name])
            lines[name, _ALLOCATION, "pass_through_reversal"] -= as_edc[name]
            _allocate(facts, lines, f"pass_through:{name}", as_edc[name], loads[name])
        else:
            facts.meet("Who has to concur", as_edc[name])
    return lines
