"""A month to date, and what one more correction would do. Nothing here bills."""

from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from msgspec import structs

from models.blocks import REGISTRY_DAY, Block, Feed
from models.documents import Document
from models.errors import CloseBlockedError, InputError
from models.events import BadRecordError, event_bytes, event_from
from models.fact_store import FactStore
from models.market_calendar import Month, midnight
from models.monthly_events import Claim, MeterCorrection
from models.outputs import RuleSettings
from processors.close.run_events import ChangedLine, changed_lines
from settlement import deadlines
from settlement.close import Settlement, close_month, operating_day, registry_of, settle_facts
from settlement.findings import Finding, in_order
from settlement.meter_corrections.corrections import PricedCorrection
from trueup.runs.nearest import nearest


@dataclass(frozen=True)
class _FactsThrough:
    facts: FactStore
    last_day: date

    def days(self) -> list[date]:
        return [day for day in self.facts.days() if day <= self.last_day]

    def blocks(self, day: date) -> list[Block]:
        return self.facts.blocks(day) if day <= self.last_day else []

    def source_name(self, source: int) -> str:
        return self.facts.source_name(source)


@dataclass(frozen=True)
class Estimate:
    """Settling `facts` again with the settlement's settings gives the same statement, so it can be a run folder."""

    settlement: Settlement
    facts: FactStore
    through: date

    @property
    def label(self) -> str:
        month = self.settlement.month
        return f"an estimate of {month} through {self.through} ({self.through.day} of {len(month.days)} days)"


def estimate(facts: FactStore, month: Month, holidays: tuple[date, ...], through: date | None = None) -> Estimate:
    """Through the last day that has load, and no later than `through`. Missing hours are left out."""
    if through and Month.of(through) != month:
        raise InputError(f"{through} is not in {month}")
    registry, held = registry_of(facts), set(facts.days()) - {REGISTRY_DAY}
    candidates = (day for day in reversed(month.days) if day in held and day <= (through or day))
    last = next(
        (day for day in candidates if operating_day(facts, registry, day).facts(Feed.BUS_ENERGY).present.any()), None
    )
    if last is None:
        raise InputError(
            f"{month} has no bus_energy{f' up to {through}' if through else ''}, so there is nothing to estimate"
        )
    so_far, rules = _FactsThrough(facts, last), RuleSettings(allow_gaps=True, holidays=holidays)
    whole = settle_facts(so_far, month, rules)
    # The days to come are not gaps.
    to_date = close_month(month, whole.totals.days[: last.day], whole.registry, rules)
    findings = [f for f in whole.findings if f.severity == "block"] + [
        f for f in to_date.findings if f.severity != "block"
    ]
    findings.append(Finding("note", "estimate", str(month), f"an estimate from the facts through {last}: not a bill"))
    if whole.schedule_9.cost and last < month.last_day:
        findings.append(Finding("note", "estimate", "psi_cost", "Schedule 9 lines share the whole month's psi_cost"))
    return Estimate(replace(whole, findings=in_order(findings)), so_far, last)


@dataclass(frozen=True)
class WhatIf:
    # None for a correction of 0 MWh, which takes the standing one back.
    priced: PricedCorrection | None
    replaces: PricedCorrection | None
    # The revision that the event would need.
    revision: int
    changes: list[ChangedLine]
    # What the correction adds to the month's findings.
    findings: list[Finding]
    due: date
    is_late: bool
    # Why a late one would be refused even with a claim, discovered and ended on the day of filing.
    claim_refusal: str | None


def what_if(base: Settlement, meter: str, mwh: Decimal, filed_on: date) -> WhatIf:
    """The lines that would change if the meter's correction for the month were `mwh`, and it were admitted."""
    month, entries = base.month, base.registry.in_month(base.month)
    if meter not in entries.meters:
        raise InputError(
            f"{month} has no meter {meter!r}. The nearest: {', '.join(nearest(meter, entries.meters)) or 'none'}."
        )
    _require_unblocked(base, f"{month} is blocked as it is")
    events = (document.event for document in base.totals.documents)
    revision = 1 + max((e.revision for e in events if isinstance(e, MeterCorrection) and e.meter == meter), default=0)
    fields = {"meter": meter, "month": str(month), "mwh": mwh, "submitted_at": midnight(month.last_day).isoformat()}
    try:
        event = event_from({"type": "meter_correction", "revision": revision, **fields})
    except BadRecordError as error:
        raise InputError(str(error)) from None
    assert isinstance(event, MeterCorrection)

    first, *rest = base.totals.days
    first = structs.replace(first, documents=[*first.documents, Document(0, 0, event_bytes(event).decode())])
    # Allowing gaps moves no amount. It turns what would block the close into findings that can be shown.
    rules = base.settings.model_copy(update={"allow_gaps": True})
    after = close_month(month, [first, *rest], base.registry, rules)
    _require_unblocked(after, "this correction would block the close")

    party = entries.participants.get(entries.meters[meter].party or "")
    filed = event.model_copy(update={"submitted_at": midnight(filed_on), "claim": Claim(discovered_on=filed_on)})
    due, known = deadlines.correction_due(month, rules.holidays), {(f.code, f.subject) for f in base.findings}
    priced, replaces = (next((p for p in s.corrections if p.correction.meter.id == meter), None) for s in (after, base))
    changes = changed_lines(after.statement.lines, {line.key: line.amount for line in base.statement.lines})
    about_it = ("large_correction", "plain_average", "missing_price_mwh", "missing_price_lmp")
    return WhatIf(
        priced,
        replaces,
        revision,
        sorted(changes, key=lambda change: -change.delta.copy_abs()),
        [f for f in after.findings if f.code in about_it and (f.code, f.subject) not in known],
        due,
        filed_on > due,
        deadlines.refusal(filed, party.fiscal_year_start if party else 1, rules.holidays),
    )


def _require_unblocked(settlement: Settlement, what: str) -> None:
    if settlement.blocked:
        raise CloseBlockedError(f"{what}: {settlement.findings[0].message}")
