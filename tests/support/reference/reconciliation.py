"""Residual and zone prices, and the reconciliation items."""

from collections import Counter, defaultdict

from tests.support.reference.numbers import average, number, rounded

_COMPONENTS = {"recon_energy": "energy", "recon_congestion": "congestion", "recon_losses": "loss"}
# In the form of `reconciliation_item` events. Version 1 has no rate for the last six.
_ITEMS = {
    "loss_credit": {"sign": -1},
    "regulation": {},
    "day_ahead_scheduling_reserve": {},
    "condensing": {},
    "synchronized_reserve": {"area": "reserve_zone"},
    "operating_reserve": {"area": "rto_and_region"},
    "reactive": {"area": "zone"},
    "secondary_reserve": {"area": "reserve_zone"},
    "non_synchronized_reserve": {"area": "reserve_zone"},
    "inadvertent": {},
    "schedule_9_1": {"with_losses": True},
    "schedule_9_3": {"with_losses": True},
    "schedule_1a": {"area": "zone", "with_losses": True},
}


def bus_shares(facts, contract, hour):
    """A nodal contract's share of each bus. An aggregate's share is spread over its buses."""
    shares = Counter()
    for node, share in contract["nodes"].items():
        entry = facts.on("pnode", hour).get(str(node), {})
        factors = entry.get("nodes") if entry.get("kind") == "aggregate" else None
        facts.meet("How is an aggregate priced", factors)
        for bus, factor in (factors or {node: 1}).items():
            shares[str(bus)] += number(share, 12) * number(factor, 12)
    return shares


def residual_load(facts, territory, deltas):
    load = dict(territory.bus_load)
    for name, contract in territory.contracts.items():
        if contract.get("pricing") == "nodal":
            placed = territory.contract_load.get(name, 0) + deltas.get(name, 0)
            for bus, share in bus_shares(facts, contract, territory.hour).items():
                if bus in load:
                    load[bus] -= placed * share
    return load


def _mean(facts, weights, hour, part):
    """A bus with no total LMP is out of both sums. A missing component leaves no price."""
    pairs = [
        (weight, facts.lmp(bus, hour, part)) for bus, weight in weights.items() if facts.lmp(bus, hour) is not None
    ]
    if not pairs:
        return None
    if any(price is None for _, price in pairs):
        facts.meet("An LMP component")
        return None
    facts.meet("residual or zone weights add up to zero", not sum(weight for weight, _ in pairs))
    return average(pairs)


def _priced(facts, territory, zone_load, deltas, name, part):
    """The contract's amount for one component in the hour, or None where a price is missing."""
    contract, hour, delta = territory.contracts[name], territory.hour, deltas.get(name, 0)
    pricing = contract.get("pricing", "residual")
    if pricing != "residual":
        if not delta:
            return 0
        weights = bus_shares(facts, contract, hour) if pricing == "nodal" else zone_load
        if pricing == "nodal":
            facts.meet("nodal pricing starts on a day", not contract.get("from", "06-01").endswith("06-01"))
            if any(facts.lmp(bus, hour) is None for bus in weights):
                return None
        price = _mean(facts, weights, hour, part)
        return None if price is None else delta * price
    nodal_load_moved = any(territory.contracts[other].get("pricing") == "nodal" for other in deltas)
    facts.meet("residual energy component revised", nodal_load_moved and part == "energy")
    is_revised = nodal_load_moved and part != "energy"
    if not delta and not is_revised:
        return 0
    facts.meet("not fully metered have a residual", not territory.entry.get("fully_metered", True))
    original = _mean(facts, residual_load(facts, territory, {}), hour, part)
    if original is None:
        return None
    revised = _mean(facts, residual_load(facts, territory, deltas), hour, part) if is_revised else original
    return delta * revised + territory.contract_load.get(name, 0) * (revised - original)


def _areas(item, edc):
    return {
        "rto": {"RTO"},
        "zone": {edc["zone"]},
        "reserve_zone": {edc.get("reserve_zone", "RTO")},
        "region": {edc.get("region")},
        "rto_and_region": {"RTO", edc.get("region")},
    }[item.get("area", "rto")]


def _rated(facts, territory):
    """Each rate-based line item, with the hour's amount for one reconciled MWh with losses."""
    published, hour = facts.series["billing_rate"], territory.hour
    items = facts.nearest("reconciliation_item", hour) | _ITEMS | facts.on("reconciliation_item", hour)
    for service, item in items.items():
        areas = [area for area in _areas(item, territory.entry) if (service, area) in published]
        rates = [published[service, area].get(hour) for area in areas]
        facts.meet("no rate all month", not rates)
        is_out_of_date = "id" in item and service not in facts.on("reconciliation_item", hour)
        facts.meet("outside a registry item's dates", rates and is_out_of_date)
        if None in rates:
            facts.meet("A rate")
            facts.gaps.add(f"rate of {service}")
        per_mwh = item.get("sign", 1) * sum(rate for rate in rates if rate is not None)
        yield f"recon_{service}", per_mwh * (1 if item.get("with_losses") else territory.de_rating)


def reconciliation_lines(facts, territories, psi_rate):
    zone_loads = defaultdict(dict)
    for each in territories:
        zone_loads[each.entry["zone"], each.hour].update(each.bus_load)
    sums = Counter()
    for each in territories:
        kwh = {name: facts.value("load_reconciliation", name, each.hour) for name in each.contracts}
        if each.de_rating is None or not any(kwh.values()):
            continue
        facts.meet("reconciled kWh de-rated", each.de_rating != 1)
        facts.meet("Which month's Schedule 9 rates", psi_rate)
        deltas = {name: value / 1000 * each.de_rating for name, value in kwh.items() if value}
        zone_load = zone_loads[each.entry["zone"], each.hour]
        rated = [("recon_psi", psi_rate), *_rated(facts, each)]
        for name, contract in each.contracts.items():
            owner = (each.edc, contract["lse"], name)
            for item, part in _COMPONENTS.items():
                amount = _priced(facts, each, zone_load, deltas, name, part)
                if amount is None:
                    facts.gaps.add(f"{part} price for {name}")
                else:
                    sums[owner, item] += amount
            if name in deltas:
                facts.meet("a contract that changes hands", contract["lse"] != facts.last("contract")[name]["lse"])
                for item, per_mwh in rated:
                    sums[owner, item] += kwh[name] / 1000 * per_mwh
    lines = Counter()
    for ((edc, lse, name), item), amount in sums.items():
        facts.meet("the other side of a reconciliation", rounded(amount))
        lines[lse, item, name] += rounded(amount)
        lines[edc, item, "remainder"] -= rounded(amount)
    return lines
