"""Monthly meter corrections: which are admitted, at what price, and who is on each side.

Operating Agreement 3.6.1 to 3.6.4, and the table in Manual 28, 12.1.2.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.documents import Document
from models.meter_kinds import AverageKind, Pool
from models.money import ZERO
from models.monthly_events import MeterCorrection
from models.outputs import RuleSettings
from models.registry_events import Meter
from settlement import deadlines
from settlement.facts.registry_view import RegistryView
from settlement.facts.revisions import Standing, Version, highest, versions_by_fact
from settlement.findings import Finding
from settlement.prices.averages import REGION, Average, Averages
from settlement.statement import Line

LINE_ITEM = "meter_correction"
# PJM's Power Meter asks again from this size up.
_LARGE_MWH = 50_000


class Side(NamedTuple):
    who: str | Pool
    # +1 for the side that pays for a positive correction at a positive price.
    sign: int
    # It is on this side as an EDC, and so may pass the amount on to its LSEs.
    as_edc: bool = False


def sides(meter: Meter) -> list[Side]:
    return [
        Side(who if isinstance(who, Pool) else str(getattr(meter, who)), sign, as_edc)
        for who, sign, as_edc in meter.of_kind.sides_of(meter.kv500)
    ]


def is_party_to(meter: Meter, participants: Collection[str]) -> bool:
    return any(isinstance(side.who, str) and side.who in participants for side in sides(meter))


def price_terms(meter: Meter, registry: RegistryView) -> list[tuple[int, AverageKind, str]]:
    """The averages that make up a meter's price, each with its sign and its id."""
    ids: dict[AverageKind, str] = {"load": REGION, "generation": str(meter.pnode)}
    terms = []
    for sign, kind in meter.of_kind.averages:
        # Operating Agreement 3.6.1: an export is priced against its unit's generation, where that is metered.
        is_against_unit = kind == "transfer_bus" and sign < 0 and registry.rulebook.unit_export_uses_generation
        average: AverageKind = "generation" if is_against_unit and meter.pnode in registry.generator_meters else kind
        terms.append((sign, average, ids.get(average, meter.id)))
    return terms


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
    documents: Iterable[Document], registry: RegistryView, settings: RuleSettings
) -> tuple[list[Correction], list[Finding]]:
    """Each meter's highest admitted revision. In the member's view, only of meters to which a member is party."""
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
        if settings.members and not is_party_to(meter, settings.members):
            continue
        admitted = _admit(versions, meter, registry, settings, findings)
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


def refusal(
    correction: MeterCorrection, meter: Meter, registry: RegistryView, settings: RuleSettings
) -> tuple[str, str] | None:
    """The finding's code and the reason, if the correction is not admitted."""
    book = registry.rulebook
    if book.refuses_impossible_dates and (reason := deadlines.impossible_date(correction)):
        return "impossible_date", reason
    party = registry.participants.get(meter.party or "")
    reason = deadlines.refusal(correction, party.fiscal_year_start if party else 1, settings.holidays, book)
    return ("late_correction", reason) if reason else None


def _admit(
    versions: list[Version[MeterCorrection]],
    meter: Meter,
    registry: RegistryView,
    settings: RuleSettings,
    findings: list[Finding],
) -> list[Version[MeterCorrection]]:
    judged = [(version, refusal(version.event, meter, registry, settings)) for version in versions]
    admitted = [version for version, refused in judged if refused is None]
    in_time = {(version.event.revision, version.event.mwh, version.event.withdrawn) for version in admitted}
    for version, refused in judged:
        event = version.event
        if refused and (event.revision, event.mwh, event.withdrawn) not in in_time:
            code, reason = refused
            what = "withdrawal" if event.withdrawn else f"correction of {money.plain(event.mwh or ZERO)} MWh"
            message = f"the {what} (revision {event.revision}) is not billed: {reason}"
            findings.append(Finding("warning", code, event.meter, message))
    return admitted


@money.exact
def price_of(meter: Meter, averages: Averages, registry: RegistryView) -> Decimal | None:
    """None where an average that it needs has no LMP at all."""
    price = ZERO
    for sign, kind, subject in price_terms(meter, registry):
        average = averages.get((kind, subject))
        if average is None or (part := average.price) is None:
            return None
        price += sign * part
    return price


@money.exact
def priced(correction: Correction, averages: Averages, registry: RegistryView) -> PricedCorrection | None:
    if (price := price_of(correction.meter, averages, registry)) is None:
        return None
    terms = [(sign, averages[kind, subject]) for sign, kind, subject in price_terms(correction.meter, registry)]
    return PricedCorrection(correction, terms, price, money.to_cents(correction.mwh * price))


@money.exact
def interchange_adjustment(corrections: Iterable[Correction]) -> dict[str, Decimal]:
    """Inadvertent energy (Operating Agreement 3.6.4): MWh by control area, imports positive. "" is no named area."""
    totals: dict[str, Decimal] = {}
    for correction in corrections:
        meter = correction.meter
        if sign := meter.of_kind.interchange_sign:
            area = meter.control_area or ""
            totals[area] = totals.get(area, ZERO) + sign * correction.mwh
    return dict(sorted(totals.items()))
