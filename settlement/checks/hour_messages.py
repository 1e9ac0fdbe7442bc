"""What each mark on a subject's hours says, as a finding."""

from typing import NamedTuple

from settlement.findings import Severity


class Wording(NamedTuple):
    severity: Severity
    # The finding's code, where it is not the mark's.
    code: str | None
    message: str


def _warning(message: str, code: str | None = None) -> Wording:
    return Wording("warning", code, message)


# These block the close, unless gaps are allowed.
GAPS = {
    "missing_bus_energy": "load bus {subject} has no bus_energy for {hours}",
    "missing_lmp": "load bus {subject}{at} has no LMP for {hours}",
    "missing_schedule": "contract {subject} has no load_schedule for {hours}",
    "missing_loss_factor": "EDC {subject} has loss factors in the month, but none for {hours}",
    "missing_ehv_losses": "EDC {subject} has ehv_losses in the month, but none for {hours}",
    "missing_rate": "the rate {subject} has other hours, but is missing where load is reconciled, for {hours}",
    "missing_components": "the reconciliation of contract {subject} lacks LMP components for {hours}",
    "missing_contract_price": (
        "contract {subject}{at} has no LMP with components (name its pnode in pricing_point; PJM publishes zones and "
        "aggregates in Data Miner's rt_da_monthly_lmps, and buses in rt_hrl_lmps) for {hours}"
    ),
}
FINDINGS = {
    "not_scaled": _warning(
        "EDC {subject} is fully metered, but its load stands as estimated (it has no meters, a reading is missing, "
        "or its buses add up to zero) for {hours}"
    ),
    "unmetered_generator": _warning(
        "generator {subject} has no revenue meter, or no reading of it, so its EDC's load is not scaled to meters "
        "(Manual 28, 3.5) for {hours}"
    ),
    "scaling_far_off": _warning(
        "the metered load of EDC {subject} is less than half of its buses' estimates, or more than twice, and they "
        "are scaled to it: check its meters' signs, for {hours}"
    ),
    "negative_loss_factor": _warning("EDC {subject} has a loss factor below zero, which adds to its load, for {hours}"),
    "ehv_losses_outside_mid_atlantic": _warning(
        "EDC {subject} is not mid_atlantic, but has a share of the 500 kV losses, which is used, for {hours}"
    ),
    "contracts_above_territory": _warning(
        "the contracts in {subject} schedule more than its whole load, which leaves the EDC less than none, for {hours}"
    ),
    "nodal_above_bus_load": _warning(
        "the nodal contracts at bus {subject} schedule more than its load, so its residual load is negative for {hours}"
    ),
    "plain_residual_price": _warning(
        "the residual load of {subject} adds up to zero, so its price is its buses' plain average for {hours}"
    ),
    "plain_zone_price": _warning(
        "the load of zone {subject} adds up to zero, so its price is its buses' plain average for {hours}"
    ),
    "refused_meter_reading": _warning(
        "an hourly adjustment of meter {subject} was not agreed, or came after the day's accounting, so the earlier "
        "value stands; {mwh} MWh may be filed as a monthly correction, for {hours}"
    ),
    "refused_load_schedule": _warning(
        "a revised schedule of contract {subject} was not agreed, or came after the day's accounting, so the earlier "
        "value stands (Operating Agreement 3.6.2); it differs by {mwh} MWh, for {hours}"
    ),
    "refused_load_reconciliation": _warning(
        "a reconciliation of contract {subject} came after the end of {due} and is not billed; it differs by "
        "{mwh} MWh, for {hours}"
    ),
    "early_meter_reading": _warning(
        "an hourly adjustment of meter {subject} was submitted before {month} began, so the earlier value stands; "
        "it differs by {mwh} MWh, for {hours}",
        code="impossible_date",
    ),
    "early_load_reconciliation": _warning(
        "a reconciliation of contract {subject} was submitted before {month} began and is not billed; it differs by "
        "{mwh} MWh, for {hours}",
        code="impossible_date",
    ),
    "early_day_accounted": _warning(
        "day_accounted says that {subject} was accounted before it began, which bars every adjustment of its {hours}",
        code="impossible_date",
    ),
    "hourly_reading_differs": _warning(
        "the hourly reading of meter {subject} is not the mean of its twelve five-minute readings, which are used, "
        "for {hours}"
    ),
    "partial_five_minute_readings": _warning(
        "meter {subject} has only some of its twelve five-minute readings and no hourly one, so it has no reading "
        "for {hours}"
    ),
    "partial_five_minute_prices": _warning(
        "pnode {subject} has only some of its twelve five-minute LMPs, so its meters are not weighted by interval "
        "for {hours}"
    ),
    "item_not_in_force": _warning(
        "the item {subject} has a rate outside the dates on which PJM bills it, and is billed all the same, for {hours}"
    ),
    "unregistered_billing_rate": _warning(
        "{subject} has rates, but is no reconciliation item, so they are not billed: check the name, or register a "
        "reconciliation_item, for {hours}"
    ),
    "unused_billing_rate": _warning("no EDC is in the area of the rate {subject}, so it is not billed, for {hours}"),
    "lmp_differs": _warning(
        "the published LMP of {subject} is not the price that its buses give, which is used, for {hours}",
        code="figure_differs",
    ),
    "adjusted_rate_differs": _warning(
        "the published adjusted_rate of {subject} is not the one that its buses give, which is used, for {hours}",
        code="figure_differs",
    ),
    "unregistered_loss_factor": _warning("{subject} has loss factors, but is not a registered EDC for {hours}"),
    "unregistered_ehv_losses": _warning("{subject} has ehv_losses, but is not a registered EDC for {hours}"),
    "no_adjusted_rate": Wording(
        "note",
        None,
        "{subject} has no adjusted_rate (PJM posts the adjusted distribution reconciliation rates publicly, and "
        "reports them in MSRS), so it is taken as 0 for {hours}",
    ),
    "unused_bus_energy": Wording(
        "note",
        None,
        "the bus_energy of {subject} is not used, as it is a region total beside its parts or is not a load or "
        "generator bus, for {hours}",
    ),
}
