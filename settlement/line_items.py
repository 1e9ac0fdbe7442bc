"""The line items: their names, where PJM states each rule, and their billing line item (BLI) numbers."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from settlement.reconciliation.items import RATE_ITEMS, RateItem


class LineItem(NamedTuple):
    title: str
    section: str
    bli: str
    # The number was seen in third-party PJM settlement software. No number here was checked against a PJM bill.
    confirmed: bool


def _of_rate_item(item: RateItem) -> LineItem:
    return LineItem(f"{item.title} reconciliation", item.section, item.bli, item.confirmed)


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
    **{item.line_item: _of_rate_item(item) for item in RATE_ITEMS},
    "recon_psi": LineItem("PJM Settlement reconciliation", "Manual 27, 2.5", "1443", False),
}


def line_items_with(rate_items: Iterable[RateItem]) -> dict[str, LineItem]:
    """With the items that a registry defines or redefines."""
    return LINE_ITEMS | {item.line_item: _of_rate_item(item) for item in rate_items}


def bli_numbers(overrides: Mapping[str, str], items: Mapping[str, LineItem] = LINE_ITEMS) -> dict[str, str]:
    return {name: overrides.get(name, item.bli) for name, item in items.items()}
