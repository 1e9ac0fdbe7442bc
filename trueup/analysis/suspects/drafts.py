"""The corrections that the suspects call for, as a file for a person to review. Nothing is filed."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from xml.etree import ElementTree

from models import limits
from models.alerts import SuspectMonth, SuspectRecord
from models.csv_text import csv_bytes
from models.market_calendar import EASTERN, Month
from trueup.analysis.suspects.review import Review

_POWER_METER = "http://www.pjm.com/soa/schemas/external/pm/v1"
_COLUMNS = ("meter", "month", "mwh", "revision", "submitted_at", "discovered_on", "error_ended_on", "note")
# A filed correction this close to the estimate, as a share of it, needs no other.
_CLOSE_ENOUGH = Decimal("0.05")


@dataclass(frozen=True)
class Draft:
    """A meter has one correction a month, so it is the sum over the meter's suspects."""

    meter: str
    month: Month
    mwh: Decimal
    revision: int
    # Past its deadline, it needs a claim.
    is_claim: bool
    error_ended_on: date | None
    note: str


@dataclass
class Drafts:
    drafts: list[Draft] = field(default_factory=list)
    # What has no draft, and why.
    left_out: list[str] = field(default_factory=list)

    def for_power_meter(self) -> "Drafts":
        kept = Drafts(left_out=list(self.left_out))
        for draft in self.drafts:
            if re.fullmatch("[0-9]+", draft.meter):
                kept.drafts.append(draft)
            else:
                reason = "Power Meter takes only meter account numbers, so use a .csv file"
                kept.left_out.append(f"{draft.meter}, {draft.month}: {reason}")
        return kept


def drafts_of(review: Review, today: date) -> Drafts:
    result = Drafts()
    parts: dict[tuple[str, Month], list[tuple[SuspectRecord, SuspectMonth]]] = defaultdict(list)
    for _, record in review.entries:
        if record.meter is None:
            result.left_out.append(f"one of {len(record.meters)} meters from {record.meters[0]}: it is not known which")
        else:
            for month in record.months:
                parts[record.meter, month.month].append((record, month))
    for (meter, period), found in sorted(parts.items()):
        mwh = sum((Decimal(month.mwh) for _, month in found), Decimal(0))
        filed = review.filed.get((meter, period))
        filed_mwh = filed.mwh if filed and not filed.withdrawn else None
        if not mwh:
            result.left_out.append(f"{meter}, {period}: the month's errors add up to 0 MWh")
        elif abs(mwh) >= limits.MWH:
            result.left_out.append(f"{meter}, {period}: {mwh:,f} MWh is more than a correction may be")
        elif filed_mwh is not None and abs(filed_mwh - mwh) <= _CLOSE_ENOUGH * abs(mwh):
            result.left_out.append(f"{meter}, {period}: {filed_mwh.normalize():,f} MWh has been filed already")
        else:
            due = found[0][1]
            notes = [record.seen for record, _ in found]
            if filed_mwh is not None:
                notes.append(f"It would replace the {filed_mwh.normalize():f} MWh that has been filed.")
            if today > due.claim_by:
                notes.append(f"The time to claim ended on {due.claim_by}.")
            ends = [record.until for record, _ in found]
            ended_on = max(datetime.fromisoformat(end).date() for end in ends if end) if all(ends) else None
            revision = filed.revision + 1 if filed else 1
            result.drafts.append(Draft(meter, period, mwh, revision, today > due.file_by, ended_on, " ".join(notes)))
    return result


def as_sheet(drafts: list[Draft], now: datetime) -> bytes:
    """A correction that is still in time has no `submitted_at`, so that it is dated when it is published."""
    now = now.astimezone(EASTERN).replace(microsecond=0)
    rows = []
    for draft in drafts:
        claim = [now.isoformat(), str(now.date()), str(draft.error_ended_on or "")] if draft.is_claim else ["", "", ""]
        rows.append([draft.meter, str(draft.month), f"{draft.mwh:f}", str(draft.revision), *claim, draft.note])
    return csv_bytes(_COLUMNS, rows)


def as_power_meter_upload(drafts: list[Draft]) -> bytes:
    """The schema gives a `meterAccount` one month, and wants at least one `meterAccount`."""
    root = ElementTree.Element("pm:SubmittedMeterValues", {"xmlns:pm": _POWER_METER})
    for draft in drafts:
        account = ElementTree.SubElement(root, "meterAccount")
        ElementTree.SubElement(account, "meterAccountID").text = draft.meter
        value = ElementTree.SubElement(account, "correctionValue")
        ElementTree.SubElement(value, "date").text = str(draft.month)
        ElementTree.SubElement(value, "mw").text = f"{draft.mwh:f}"
    ElementTree.indent(root)
    upload: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    return upload + b"\n"
