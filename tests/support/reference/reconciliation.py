"""Residual and zone prices, and the eleven reconciliation items."""

from collections import Counter, defaultdict

from tests.support.reference.numbers import average, number, rounded

_COMPONENTS = {"recon_energy": "energy", "recon_congestion": "congestion", "recon_losses": "loss"}


def _nodes(contract):
    return {str(node): number(share, 12) for node, share in contract["nodes"].items()}


def _residual(territory, deltas):
    load = dict(territory.bus_load)
    for name, contract in territory.contracts.items():
        if contract.get("pricing") == "nodal":
            placed = territory.contract_load.get(name, 0) + deltas.get(name, 0)
            for node, share in _nodes(contract).items():
                if node in load:
                    load[node] -= placed * share
    return load


def _mean(facts, weights, hour, part):
    """A bus with no total LMP is out of both sums; a missing component leaves no price."""
    pairs = [
        (weight, facts.lmp(bus, hour, part)) for bus, weight in weights.items() if facts.lmp(bus, hour) is not None
    ]
    return None if not pairs or any(price is None for _, price in pairs) else average(pairs)


def _priced(facts, territory, zone_load, deltas, name, part):
    """The contract's amount for one component in the hour, or None where a price is missing."""
    contract, hour, delta = territory.contracts[name], territory.hour, deltas.get(name, 0)
    pricing = contract.get("pricing", "residual")
    if pricing != "residual":
        if not delta:
            return 0
        weights = _nodes(contract) if pricing == "nodal" else zone_load
        if pricing == "nodal" and any(facts.lmp(node, hour) is None for node in weights):
            return None
        price = _mean(facts, weights, hour, part)
        return None if price is None else delta * price
    moved = part != "energy" and any(territory.contracts[other].get("pricing") == "nodal" for other in deltas)
    if not delta and not moved:
        return 0
    original = _mean(facts, _residual(territory, {}), hour, part)
    revised = _mean(facts, _residual(territory, deltas), hour, part) if moved else original
    if original is None:
        return None
    return delta * revised + territory.contract_load.get(name, 0) * (revised - original)


def _rated(facts, territory):
    """Line item -> the hour's rate."""
    edc = territory.entry
    areas = {
        "loss_credit": ["RTO"],
        "regulation": ["RTO"],
        "day_ahead_scheduling_reserve": ["RTO"],
        "condensing": ["RTO"],
        "synchronized_reserve": [edc.get("reserve_zone", "RTO")],
        "operating_reserve": {"RTO", edc.get("region")},
        "reactive": [edc["zone"]],
    }
    published = facts.hourly["billing_rate"]
    for service, names in areas.items():
        rates = [published[service, a].get(territory.hour) for a in names if (service, a) in published]
        if None in rates:
            facts.gaps.add(f"rate of {service}")
        known = sum(rate for rate in rates if rate is not None)
        yield f"recon_{service}", -known if service == "loss_credit" else known


def reconciliation_lines(facts, territories, psi_rate):
    zone_loads = defaultdict(dict)
    for each in territories:
        zone_loads[each.entry["zone"], each.hour].update(each.bus_load)
    sums = Counter()
    for each in territories:
        kwh = {name: facts.value("load_reconciliation", name, each.hour) for name in each.contracts}
        if each.kept is None or not any(kwh.values()):
            continue
        deltas = {name: value / 1000 * each.kept for name, value in kwh.items() if value}
        zone_load = zone_loads[each.entry["zone"], each.hour]
        for name, contract in each.contracts.items():
            owner = (each.edc, contract["lse"], name)
            for item, part in _COMPONENTS.items():
                amount = _priced(facts, each, zone_load, deltas, name, part)
                if amount is None:
                    facts.gaps.add(f"{part} price for {name}")
                else:
                    sums[owner, item] += amount
            if name in deltas:
                sums[owner, "recon_psi"] += kwh[name] / 1000 * psi_rate
                for item, rate in _rated(facts, each):
                    sums[owner, item] += deltas[name] * rate
    lines = Counter()
    for ((edc, lse, name), item), amount in sums.items():
        lines[lse, item, name] += rounded(amount)
        lines[edc, item, "remainder"] -= rounded(amount)
    return lines
