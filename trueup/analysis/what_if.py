"""What one more correction, or several, would do to a settled month. Nothing here bills."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.documents import Document, documents_in
from models.errors import CloseBlockedError, InputError
from models.events import BadRecordError, event_bytes, event_from
from models.fact_store import FactStore
from models.market_calendar import Month, midnight
from models.money import ZERO
from models.monthly_events import Claim, MeterCorrection
from models.registry_events import Meter
from settlement import deadlines
from settlement.close import Settlement, settle_corrections
from settlement.facts.revisions import highest, versions_by_fact
from settlement.findings import Finding, in_order
from settlement.meter_corrections.corrections import PricedCorrection, is_party_to, refusal
from settlement.statement import Line, LineKey, Statement
from trueup.runs.nearest import nearest


class Proposal(NamedTuple):
    """A meter's correction for the month. 0 MWh take the standing one back."""

    meter: str
    mwh: Decimal
    # Without one, a late correction is judged as a claim that is discovered on the day of filing.
    claim: Claim | None = None


@dataclass(frozen=True)
class Tried:
    meter: str
    # None for a correction of 0 MWh.
    priced: PricedCorrection | None
    replaces: PricedCorrection | None
    # The revision that the event would need.
    revision: int
    # Why it would be refused, even as a claim.
    refusal: str | None


class ChangedAmount(NamedTuple):
    key: LineKey
    previous: Decimal
    amount: Decimal
    delta: Decimal


@dataclass(frozen=True)
class WhatIf:
    corrections: list[Tried]
    # The largest first.
    changes: list[ChangedAmount]
    # What the corrections add to the month's findings.
    findings: list[Finding]
    due: date
    is_late: bool


def holds_only_corrections(facts: FactStore) -> bool:
    blocks = [block for day in facts.days() for block in facts.blocks(day)]
    documents = list(documents_in(blocks))
    only_documents = bool(documents) and len(documents) == sum(map(len, blocks))
    return only_documents and all(isinstance(document.event, MeterCorrection) for document in documents)


def proposals_in(facts: FactStore, month: Month) -> list[Proposal]:
    """Each meter's highest revision among a file's corrections for the month, whenever it was submitted."""
    documents = documents_in(facts.blocks(month.first_day))
    proposals = []
    for meter, versions in sorted(versions_by_fact(documents, MeterCorrection, lambda event: event.meter).items()):
        standing = highest(versions, value=lambda event: event.mwh)
        event = standing.event
        if standing.conflict:
            raise InputError(f"meter {meter} has two different corrections to try at revision {event.revision}")
        proposals.append(Proposal(meter, ZERO if event.withdrawn else event.mwh or ZERO, event.claim))
    return proposals


@money.exact
def what_if(base: Settlement, proposals: Sequence[Proposal], filed_on: date) -> WhatIf:
    """The lines that would change if these corrections were admitted, under the settlement's own rules and view."""
    meters = [_meter(base, proposal.meter) for proposal in proposals]
    _require_unblocked(base.findings, f"{base.month} is blocked as it is")
    # Most of a month's documents are Schedule 9 usage, which takes longer to parse than all the rest of this.
    relevant = [
        each for each in base.totals.documents if "meter_correction" in each.json or "market_figure" in each.json
    ]
    filed = versions_by_fact(relevant, MeterCorrection, lambda event: event.meter)
    events = [
        _in_time(base.month, proposal, 1 + max((v.event.revision for v in filed.get(proposal.meter, [])), default=0))
        for proposal in proposals
    ]
    documents = [*relevant, *(Document(0, 0, event_bytes(event).decode()) for event in events)]
    # Allowing gaps moves no amount. It turns what would block the close into findings that can be shown.
    settings = base.settings.model_copy(update={"allow_gaps": True})
    after = settle_corrections(documents, base.averages, base.totals, base.registry, settings)
    _require_unblocked(after.findings, "this correction would block the close")

    entries = base.registry.in_month(base.month)
    priced, standing = _by_meter(after.priced), _by_meter(base.corrections)
    tried = []
    for proposal, meter, event in zip(proposals, meters, events, strict=True):
        claim = proposal.claim or Claim(discovered_on=filed_on)
        as_filed = event.model_copy(update={"submitted_at": midnight(filed_on), "claim": claim})
        _, reason = refusal(as_filed, meter, entries, settings) or (None, None)
        tried.append(Tried(meter.id, priced.get(meter.id), standing.get(meter.id), event.revision, reason))

    known = {(finding.code, finding.subject) for finding in base.findings}
    findings = [finding for finding in in_order(after.findings) if (finding.code, finding.subject) not in known]
    before = [*(line for correction in base.corrections for line in correction.lines()), *base.allocations.lines]
    due = deadlines.correction_due(base.month, settings.holidays, base.rules.book)
    return WhatIf(tried, _changes(base, before, after.lines), findings, due, is_late=filed_on > due)


def _meter(base: Settlement, name: str) -> Meter:
    meters, members = base.registry.in_month(base.month).meters, base.settings.members
    if name not in meters:
        known = ", ".join(nearest(name, meters)) or "none"
        raise InputError(f"{base.month} has no meter {name!r}. The nearest: {known}.")
    if members and not is_party_to(meters[name], members):
        raise InputError(
            f"meter {name} is not one of {', '.join(members)}. In a member's view another's correction shows only in "
            "the pool_amount that PJM publishes."
        )
    return meters[name]


def _in_time(month: Month, proposal: Proposal, revision: int) -> MeterCorrection:
    fields = {
        "type": "meter_correction",
        "meter": proposal.meter,
        "month": str(month),
        "mwh": proposal.mwh,
        "revision": revision,
        "submitted_at": midnight(month.last_day).isoformat(),
    }
    try:
        event = event_from(fields)
    except BadRecordError as error:
        raise InputError(str(error)) from None
    assert isinstance(event, MeterCorrection)
    return event


def _by_meter(corrections: Iterable[PricedCorrection]) -> dict[str, PricedCorrection]:
    return {priced.correction.meter.id: priced for priced in corrections}


def _changes(base: Settlement, old_lines: list[Line], new_lines: list[Line]) -> list[ChangedAmount]:
    def amounts(lines: list[Line]) -> dict[LineKey, Decimal]:
        members = base.settings.members
        statement = Statement(base.month, (line for line in lines if not members or line.participant in members))
        return {line.key: line.amount for line in statement.lines}

    old, new = amounts(old_lines), amounts(new_lines)
    both = ((key, old.get(key, ZERO), new.get(key, ZERO)) for key in sorted(old.keys() | new.keys()))
    changes = [ChangedAmount(key, was, now, now - was) for key, was, now in both if now != was]
    return sorted(changes, key=lambda change: -abs(change.delta))


def _require_unblocked(findings: Iterable[Finding], what: str) -> None:
    if blocks := in_order(finding for finding in findings if finding.severity == "block"):
        raise CloseBlockedError(f"{what}: {blocks[0].message}")
