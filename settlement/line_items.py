"""The line items: their names, where PJM states each rule, and their billing line item (BLI) numbers."""

from collections.abc import Mapping
from typing import NamedTuple


class LineItem(NamedTuple):
    title: str
    section: str
    bli: str
    # The number was seen in third-party PJM settlement software. No number here was checked against a PJM bill.
    confirmed: bool


_SCHEDULE_9 = "Manual 27, 2.2.1.5"
LINE_ITEMS = {
    "meter_correction": LineItem("Meter correction", "Operating Agreement 3.6.1; Manual 28, 12.1", "1250", False),
    "meter_correction_allocation": LineItem(
        "Meter correction allocation", "Operating Agreement 3.6.2 to 3.6.4; Manual 28, 12.1.2", "1250", False
    ),
    "psi_1": LineItem("PJM Settlement: invoices", _SCHEDULE_9, "1313", False),
    "psi_2a": LineItem("PJM Settlement: transmission use", _SCHEDULE_9, "1313", False),
    "psi_2b": LineItem("PJM Settlement: FTR MWh", _SCHEDULE_9, "1313", False),
    "psi_2c": LineItem("PJM Settlement: FTR bid hours", _SCHEDULE_9, "1313", False),
    "psi_2d": LineItem("PJM Settlement: market MWh", _SCHEDULE_9, "1313", False),
    "psi_2e": LineItem("PJM Settlement: bid segments", _SCHEDULE_9, "1313", False),
    "psi_2f": LineItem("PJM Settlement: capacity", _SCHEDULE_9, "1313", False),
    "recon_energy": LineItem("Spot market energy reconciliation", "Manual 28, 3.7", "1400", True),
    "recon_congestion": LineItem("Transmission congestion reconciliation", "Manual 28, 7.3", "1410", True),
    "recon_losses": LineItem("Transmission losses reconciliation", "Manual 28, 8.3", "1420", True),
    "recon_loss_credit": LineItem("Transmission loss credit reconciliation", "Manual 28, 8.5", "2420", True),
    "recon_regulation": LineItem("Regulation reconciliation", "Manual 28, 4.4", "1460", True),
    "recon_synchronized_reserve": LineItem("Synchronized reserve reconciliation", "Manual 28, 6.4", "1470", True),
    "recon_day_ahead_scheduling_reserve": LineItem(
        "Day-ahead scheduling reserve reconciliation", "Manual 28, 19.4", "1475", False
    ),
    "recon_operating_reserve": LineItem("Operating reserve reconciliation", "Manual 28, 5.4", "1478", False),
    "recon_condensing": LineItem("Synchronous condensing reconciliation", "Manual 28, 5.4", "1480", True),
    "recon_reactive": LineItem("Reactive services reconciliation", "Manual 28, 5.4", "1490", True),
    "recon_psi": LineItem("PJM Settlement reconciliation", "Manual 27, 2.5", "1443", False),
}


def bli_numbers(overrides: Mapping[str, str]) -> dict[str, str]:
    return {name: overrides.get(name, item.bli) for name, item in LINE_ITEMS.items()}
