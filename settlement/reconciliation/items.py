"""The reconciliation items that are billed at a rate. One more item is one more row, or one registry event."""

from dataclasses import dataclass
from datetime import date

from models.hourly_events import rate_subject
from models.registry_events import Edc, RateArea, ReconciliationItem
from settlement.facts.registry_view import RegistryView

RTO = "RTO"


@dataclass(frozen=True)
class RateItem:
    """Each hour's amount is `sign` × reconciled MWh × the rate of the contract's area."""

    # The `service` of its billing rates.
    service: str
    title: str
    section: str
    bli: str
    # The number was seen in third-party PJM settlement software. None was checked against a PJM bill.
    confirmed: bool = False
    area: RateArea = "rto"
    sign: int = 1
    # The MWh are not de-rated for losses.
    with_losses: bool = False
    # The operating days on which PJM bills it, both included.
    first_day: date = date.min
    last_day: date = date.max
    since_version: int = 1

    @property
    def line_item(self) -> str:
        return f"recon_{self.service}"

    def is_in_force(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day

    def areas(self, edc: Edc) -> list[str]:
        """The areas whose rates add up to an EDC's rate."""
        region = [] if edc.region in (None, RTO) else [str(edc.region)]
        by_area: dict[RateArea, list[str]] = {
            "rto": [RTO],
            "zone": [str(edc.zone)],
            "reserve_zone": [edc.reserve_zone],
            "region": region,
            "rto_and_region": [RTO, *region],
        }
        return by_area[self.area]

    def rate_subjects(self, edc: Edc) -> list[str]:
        return [rate_subject(self.service, area) for area in self.areas(edc)]

    def is_optional_in(self, area: str) -> bool:
        """A region's part of a rate may be absent altogether."""
        return self.area == "rto_and_region" and area != RTO


_UNSEEN = "Manual 28 (section not confirmed)"
RATE_ITEMS = (
    RateItem("loss_credit", "Transmission loss credit", "Manual 28, 8.5", "2420", confirmed=True, sign=-1),
    RateItem("regulation", "Regulation", "Manual 28, 4.4", "1460", confirmed=True),
    RateItem(
        "day_ahead_scheduling_reserve",
        "Day-ahead scheduling reserve",
        "Manual 28, 19.4",
        "1475",
        last_day=date(2022, 9, 30),
    ),
    RateItem("condensing", "Synchronous condensing", "Manual 28, 5.4", "1480", confirmed=True),
    RateItem(
        "synchronized_reserve", "Synchronized reserve", "Manual 28, 6.4", "1470", confirmed=True, area="reserve_zone"
    ),
    RateItem("operating_reserve", "Operating reserve", "Manual 28, 5.4", "1478", area="rto_and_region"),
    RateItem("reactive", "Reactive services", "Manual 28, 5.4", "1490", confirmed=True, area="zone"),
    RateItem(
        "secondary_reserve",
        "Secondary reserve",
        _UNSEEN,
        "1471",
        area="reserve_zone",
        first_day=date(2022, 10, 1),
        since_version=2,
    ),
    RateItem(
        "non_synchronized_reserve", "Non-synchronized reserve", _UNSEEN, "1472", area="reserve_zone", since_version=2
    ),
    RateItem("inadvertent", "Inadvertent interchange", _UNSEEN, "1430", confirmed=True, since_version=2),
    RateItem(
        "schedule_9_1",
        "Schedule 9-1 (control area administration)",
        "Manual 27, 2.5",
        "1440",
        confirmed=True,
        with_losses=True,
        since_version=2,
    ),
    RateItem(
        "schedule_9_3",
        "Schedule 9-3 (market support)",
        "Manual 27, 2.5",
        "1440",
        confirmed=True,
        with_losses=True,
        since_version=2,
    ),
    RateItem(
        "schedule_1a",
        "Schedule 1A (transmission owner scheduling)",
        "Manual 27 (section not confirmed)",
        "1450",
        confirmed=True,
        area="zone",
        with_losses=True,
        since_version=2,
    ),
)


def rate_items(registry: RegistryView, day: date) -> dict[str, RateItem]:
    """By service, in an order that is the same on every day. Items outside their dates are among them.

    A registry entry with the id of a row in the table takes that row's place on its own days only.
    """
    items = {item.service: item for item in RATE_ITEMS if item.since_version <= registry.rulebook.version}
    for service, entry in registry.items.items():
        defined = _defined(entry, items.get(service))
        if service not in items or defined.is_in_force(day):
            items[service] = defined
    return items


def _defined(entry: ReconciliationItem, row: RateItem | None) -> RateItem:
    return RateItem(
        entry.id,
        title=entry.name or (row.title if row else entry.id),
        section=f"the registry's reconciliation_item {entry.id}",
        bli=entry.bli or (row.bli if row else ""),
        area=entry.area,
        sign=entry.sign,
        with_losses=entry.with_losses,
        first_day=entry.first_day or date.min,
        last_day=entry.last_day or date.max,
    )
