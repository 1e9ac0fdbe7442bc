"""Load by bus, EDC and contract, for one hour."""

from fractions import Fraction

from tests.support.reference.averages import generator_meters

# The fields in which an ordinary meter of each kind names an EDC.
EDC_FIELDS = {"internal_tie": ("party", "counterparty"), "external_tie": ("party",), "generator": ("counterparty",)}


def is_on_500_kv_system(facts, meter, edcs):
    """From version 2, a `kv500` meter between EDCs outside the Mid-Atlantic is an ordinary one."""
    if not meter.get("kv500"):
        return False
    if facts.version == 1 or meter["kind"] not in EDC_FIELDS:
        return True
    named = [edcs.get(meter.get(field)) for field in EDC_FIELDS[meter["kind"]]]
    return any(edc is None or edc.get("mid_atlantic") for edc in named)


def _sign(facts, meter, edc, hour):
    """How a meter's reading enters the EDC's metered load."""
    kind = meter["kind"]
    is_party, is_counterparty = meter.get("party") == edc, meter.get("counterparty") == edc
    if is_on_500_kv_system(facts, meter, facts.on("edc", hour)):
        return int(kind == "internal_tie" and is_party)
    if kind == "internal_tie":
        return is_party - is_counterparty
    if kind == "external_tie":
        return int(is_party)
    if kind == "generator":
        return int(is_counterparty)
    facts.meet("Which meters make up", is_party)
    return 0


def _has_unmetered_generator(facts, edc, hour):
    for bus, node in facts.on("pnode", hour).items():
        if node["kind"] == "generator" and node.get("edc") == edc:
            readings = [facts.reading(name, hour) for name in generator_meters(facts.on("meter", hour), bus)]
            if not readings or None in readings:
                return True
    return False


def _metered(facts, edc, hour):
    """The EDC's load by its revenue meters, or None where they do not give it."""
    signs = {name: _sign(facts, meter, edc, hour) for name, meter in facts.on("meter", hour).items()}
    readings = {name: facts.reading(name, hour) for name in signs if signs[name]}
    if not readings or None in readings.values():
        facts.meet("What if a reading is missing", readings)
        return None
    if facts.version >= 2 and _has_unmetered_generator(facts, edc, hour):
        facts.meet("an unmetered generator stop the scaling")
        facts.meet("When do 500 kV losses count", edc in facts.series["ehv_losses"])
        return None
    ehv_losses = facts.value("ehv_losses", edc, hour)
    if ehv_losses is None and edc in facts.series["ehv_losses"]:
        facts.meet("An hour of `ehv_losses`")
        facts.gaps.add(f"500 kV losses of {edc}")
    return sum(signs[name] * reading for name, reading in readings.items()) + (ehv_losses or 0)


class Territory:
    """One EDC in one hour. Without a needed loss factor it has no load."""

    def __init__(self, facts, edc, hour):
        self.edc, self.hour, self.entry = edc, hour, facts.on("edc", hour)[edc]
        self.contracts = {name: each for name, each in facts.on("contract", hour).items() if each["edc"] == edc}
        self.buses = [
            name for name, node in facts.on("pnode", hour).items() if node["kind"] == "load" and node["edc"] == edc
        ]
        self.bus_load, self.contract_load, self.scale = {}, {}, 1
        has_factors = edc in facts.series["loss_factor"]
        facts.meet("no loss factor all month", not has_factors)
        factor = facts.value("loss_factor", edc, hour) if has_factors else 0
        # What is left of a MWh after losses.
        self.de_rating = None if factor is None else 1 - Fraction(factor)
        estimates = self._present(facts, "bus_energy", self.buses, "A bus's `bus_energy`")
        schedules = self._present(facts, "load_schedule", self.contracts, "A schedule")
        if any(facts.lmp(bus, hour) is None for bus in self.buses):
            facts.meet("A bus's LMP")
            facts.gaps.add(f"lmp in {edc}")
        if self.de_rating is None:
            if self.buses or self.contracts:
                facts.meet("A loss factor")
                facts.gaps.add(f"loss factor of {edc}")
            return
        metered = _metered(facts, edc, hour) if self.entry.get("fully_metered", True) else None
        estimated = sum(estimates.values())
        if metered is not None and estimated:
            self.scale = metered / estimated
        self.bus_load = {bus: mwh * self.scale * self.de_rating for bus, mwh in estimates.items()}
        self.contract_load = {name: mwh * self.de_rating for name, mwh in schedules.items()}

    def _present(self, facts, kind, names, choice):
        values = {name: facts.value(kind, name, self.hour) for name in names}
        facts.gaps.update(f"{kind} of {name}" for name in values if values[name] is None)
        facts.meet(choice, None in values.values())
        return {name: value for name, value in values.items() if value is not None}
