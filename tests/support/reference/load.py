"""Load by bus, EDC and contract, for one hour."""

from fractions import Fraction


def _sign(meter, edc):
    """How a meter's reading enters the EDC's metered load."""
    kind, high_voltage = meter["kind"], meter.get("kv500", False)
    if kind == "internal_tie" and meter.get("party") == edc:
        return 1
    if high_voltage:
        return 0
    if kind == "external_tie":
        return int(meter.get("party") == edc)
    if meter.get("counterparty") == edc:
        return {"internal_tie": -1, "generator": 1}.get(kind, 0)
    return 0


def _metered(facts, edc, hour):
    signs = {name: _sign(meter, edc) for name, meter in facts.on("meter", hour).items()}
    readings = {name: facts.value("meter_reading", name, hour) for name in signs if signs[name]}
    if not readings or None in readings.values():
        return None
    return sum(signs[name] * reading for name, reading in readings.items())


class Territory:
    """One EDC in one hour. Without a needed loss factor it has no load."""

    def __init__(self, facts, edc, hour):
        self.edc, self.hour, self.entry = edc, hour, facts.on("edc", hour)[edc]
        self.contracts = {k: c for k, c in facts.on("contract", hour).items() if c["edc"] == edc}
        self.buses = [
            name for name, node in facts.on("pnode", hour).items() if node["kind"] == "load" and node["edc"] == edc
        ]
        self.bus_load, self.contract_load = {}, {}
        factor = facts.value("loss_factor", edc, hour) if edc in facts.hourly["loss_factor"] else 0
        self.kept = None if factor is None else 1 - Fraction(factor)
        estimates = self._present(facts, "bus_energy", self.buses)
        schedules = self._present(facts, "load_schedule", self.contracts)
        if any(facts.lmp(bus, hour) is None for bus in self.buses):
            facts.gaps.add(f"lmp in {edc}")
        if self.kept is None:
            if self.buses or self.contracts:
                facts.gaps.add(f"loss factor of {edc}")
            return
        metered = _metered(facts, edc, hour) if self.entry.get("fully_metered", True) else None
        estimated = sum(estimates.values())
        scale = metered / estimated if metered is not None and estimated else 1
        self.bus_load = {bus: mwh * scale * self.kept for bus, mwh in estimates.items()}
        self.contract_load = {name: mwh * self.kept for name, mwh in schedules.items()}

    def _present(self, facts, kind, names):
        values = {name: facts.value(kind, name, self.hour) for name in names}
        facts.gaps.update(f"{kind} of {name}" for name in values if values[name] is None)
        return {name: value for name, value in values.items() if value is not None}
