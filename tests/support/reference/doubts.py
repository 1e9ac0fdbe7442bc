"""Version 2's warnings about input that an analyst would question. None of them changes an amount."""

from datetime import date

from tests.support.reference import dates
from tests.support.reference.load import EDC_FIELDS, is_on_500_kv_system
from tests.support.reference.reconciliation import residual_load

CODES = (
    "contracts_above_territory",
    "generator_in_other_territory",
    "kv500_not_applicable",
    "kv500_outside_mid_atlantic",
    "meter_changed",
    "negative_loss_factor",
    "negative_weight",
    "no_loss_factors",
    "nodal_above_bus_load",
    "not_an_edc",
    "not_an_interface",
    "residual_pricing_too_early",
    "scaling_far_off",
    "tie_to_itself",
    "zone_pricing_ended",
)
_RESIDUAL_PRICING_BEGAN = date(2015, 6, 1)


def _of_meter(facts, meter, hour):
    kind, edcs, pnodes = meter["kind"], facts.on("edc", hour), facts.on("pnode", hour)
    is_ordinary = not is_on_500_kv_system(facts, meter, edcs)
    if meter.get("kv500") and kind in EDC_FIELDS and is_ordinary:
        yield "kv500_outside_mid_atlantic"
    if meter.get("kv500") and kind in ("pseudo_tie_import", "dynamic_import", "dynamic_export"):
        yield "kv500_not_applicable"
    if kind == "internal_tie" and meter["party"] == meter.get("counterparty"):
        yield "tie_to_itself"
    needed = EDC_FIELDS.get(kind, ()) if is_ordinary else ("party",) * (kind == "internal_tie")
    if any(meter[field] not in edcs for field in needed):
        yield "not_an_edc"
    if kind == "generator" and is_ordinary:
        territory = pnodes.get(str(meter["pnode"]), {}).get("edc")
        if territory not in (None, meter["counterparty"]):
            yield "generator_in_other_territory"
    if pnodes.get(meter.get("interface"), {}).get("kind") in ("load", "generator"):
        yield "not_an_interface"


def _of_territory(facts, territory):
    edc, has_load = territory.edc, territory.bus_load or territory.contracts
    if has_load and facts.series["loss_factor"] and edc not in facts.series["loss_factor"]:
        yield "no_loss_factors", edc
    if (territory.de_rating or 0) > 1:
        yield "negative_loss_factor", edc
    if not 0.5 <= territory.scale <= 2:
        yield "scaling_far_off", edc
    if territory.bus_load and sum(territory.contract_load.values()) > max(sum(territory.bus_load.values()), 0):
        yield "contracts_above_territory", edc
    for bus, residual in residual_load(facts, territory, {}).items():
        if residual < min(territory.bus_load[bus], 0):
            yield "nodal_above_bus_load", bus
    is_residual_era = dates.day_of(territory.hour) >= _RESIDUAL_PRICING_BEGAN
    for name, contract in territory.contracts.items():
        pricing = contract.get("pricing", "residual")
        if pricing == "zone" and is_residual_era:
            yield "zone_pricing_ended", name
        if pricing == "residual" and not is_residual_era:
            yield "residual_pricing_too_early", name


def doubts(facts, territories):
    """Each warning as (code, subject)."""
    if facts.version == 1:
        return set()
    found = facts.doubts | {doubt for territory in territories for doubt in _of_territory(facts, territory)}
    for noon in facts.hours[12::24]:
        for name, meter in facts.on("meter", noon).items():
            found |= {(code, name) for code in _of_meter(facts, meter, noon)}
    return found
