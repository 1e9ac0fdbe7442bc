"""Monthly meter corrections: which are admitted, at what price, and who is on each side.

Operating Agreement 3.6.1 to 3.6.4, and the table in Manual 28, 12.1.2.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

from models import money
from models.documents import Document
from models.money import ZERO
from models.monthly_events import MeterCorrection
from models.registry_events import Meter
from settlement import deadlines
from settlement.arrays.weighted_sums import AverageKind
from settlement.facts.registry import RegistryView
from settlement.facts.revisions import Standing, Version, highest, versions_by_fact
from settlement.findings import Finding
from settlement.prices.averages import REGION, Average, Averages
from settlement.statement import Line

LINE_ITEM = "meter_correction"
# PJM's Power Meter asks again from this size up.
_LARGE_MWH = 50_000


class Pool(Enum):
    MID_ATLANTIC = "mid_atlantic"
    ALL_LSES = "all_lses"


class Side(NamedTuple):
    who: str | Pool
    # +1 for the side that pays for a positive correction at a positive price.
    sign: int
    # It is on this side as an EDC, and so may pass the amount on to its LSEs.
    as_edc: bool = False


def sides(meter: Meter) -> tuple[Side, Side]:
    party = str(meter.party)
    counterparty = Pool.MID_ATLANTIC if meter.kv500 else str(meter.counterparty)
    match meter.kind:
        case "internal_tie":
            return Side(party, 1, as_edc=True), Side(counterparty, -1, as_edc=True)
        case "external_tie":
            return Side(Pool.MID_ATLANTIC if meter.kv500 else party, 1, as_edc=True), Side(Pool.ALL_LSES, -1)
        case "generator":
            return Side(party, -1), Side(counterparty, 1, as_edc=True)
        case "pseudo_tie_import" | "dynamic_import":
            return Side(party, -1), Side(Pool.ALL_LSES, 1)
        case _:
            return Side(party, 1), Side(Pool.ALL_LSES, -1)


def price_terms(meter: Meter) -> list[tuple[int, AverageKind, str]]:
    """The averages that make up a meter's price, each with its sign."""
    match meter.kind:
        case "internal_tie" | "external_tie":
            return [(1, "load", REGION)]
        case "generator":
            return [(1, "generation", str(meter.pnode))]
        case "pseudo_tie_import":
            return [(1, "transfer_bus", meter.id)]
        case "dynamic_import" | "dynamic_export":
            return [(1, "transfer_interface", meter.id)]
        case _:
            return [(1, "transfer_interface", meter.id), (-1, "transfer_bus", meter.id)]


@dataclass(frozen=True, slots=True)
class Correction:
    meter: Meter
    mwh: Decimal
    standing: Standing[MeterCorrection]


@dataclass(frozen=True, slots=True)
class PricedCorrection:
    correction: Correction
    terms: list[tuple[int, Average]]
    price: Decimal
    # MWh × price in cents, before a side's sign.
    amount: Decimal

    def lines(self) -> Iterator[Line]:
        meter, mwh = self.correction.meter, self.correction.mwh
        for who, sign, _ in sides(meter):
            if isinstance(who, str):
                yield Line(who, LINE_ITEM, meter.id, sign * mwh, self.price, sign * self.amount)


def admitted_corrections(
    documents: Iterable[Document], registry: RegistryView, holidays: Collection[date]
) -> tuple[list[Correction], list[Finding]]:
    """Each meter's highest admitted revision."""
    corrections: list[Correction] = []
    findings: list[Finding] = []
    for name, versions in sorted(versions_by_fact(documents, MeterCorrection, lambda event: event.meter).items()):
        meter = registry.meters.get(name)
        if meter is None:
            latest = highest(versions)
            if latest.conflict or not latest.event.withdrawn:
                message = f"meter {name} has a correction, but is not in the registry for {latest.event.month}"
                findings.append(Finding("block", "unregistered_meter_correction", name, message))
            continue
        party = registry.participants.get(meter.party or "")
        admitted = _admit(versions, party.fiscal_year_start if party else 1, holidays, findings)
        if not admitted:
            continue
        standing = highest(admitted, value=lambda event: event.mwh)
        event = standing.event
        if standing.conflict:
            message = f"meter {name} has two different corrections at revision {event.revision}: publish a higher one"
            findings.append(Finding("block", "conflict", name, message))
        elif event.mwh and not event.withdrawn:
            corrections.append(Correction(meter, event.mwh, standing))
            if event.mwh.copy_abs() >= _LARGE_MWH:
                message = f"the correction of {money.plain(event.mwh)} MWh is unusually large: check it"
                findings.append(Finding("warning", "large_correction", name, message))
    return corrections, findings


def _admit(
    versions: list[Version[MeterCorrection]],
    fiscal_year_start: int,
    holidays: Collection[date],
    findings: list[Finding],
) -> list[Version[MeterCorrection]]:
    judged = [(version, deadlines.refusal(version.event, fiscal_year_start, holidays)) for version in versions]
    admitted = [version for version, refusal in judged if refusal is None]
    in_time = {(version.event.revision, version.event.mwh, version.event.withdrawn) for version in admitted}
    for version, refusal in judged:
        event = version.event
        if refusal and (event.revision, event.mwh, event.withdrawn) not in in_time:
            what = "withdrawal" if event.withdrawn else f"correction of {money.plain(event.mwh or ZERO)} MWh"
            message = f"the {what} (revision {event.revision}) is not billed: {refusal}"
            findings.append(Finding("warning", "late_correction", event.meter, message))
    return admitted


@money.exact
def priced(correction: Correction, averages: Averages) -> PricedCorrection | None:
    """None where an average that it needs has no LMP at all."""
    terms, price = [], ZERO
    for sign, kind, subject in price_terms(correction.meter):
        average = averages.get((kind, subject))
        if average is None or (part := average.price) is None:
            return None
        terms.append((sign, average))
        price += sign * part
    return PricedCorrection(correction, terms, price, money.to_cents(correction.mwh * price))


@money.exact
def interchange_adjustment(corrections: Iterable[Correction]) -> dict[str, Decimal]:
    """Inadvertent energy (Operating Agreement 3.6.4): MWh by control area, imports positive. "" is no named area."""
    totals: dict[str, Decimal] = {}
    for correction in corrections:
        meter = correction.meter
        if meter.kind not in ("internal_tie", "generator"):
            sign = -1 if meter.kind in ("dynamic_export", "unit_export") else 1
            area = meter.control_area or ""
            totals[area] = totals.get(area, ZERO) + sign * correction.mwh
    return dict(sorted(totals.items()))
