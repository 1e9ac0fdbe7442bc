"""A month to date. Nothing here bills."""

from dataclasses import dataclass, replace
from datetime import date

from models.blocks import Block, Feed
from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import Settlement, close_month, operating_day, registry_of, settle_facts
from settlement.facts.registry import Registry
from settlement.findings import Finding, in_order
from settlement.rules import rulebook

# A member may have no bus loads: its month has come as far as any of its own MWh.
_MEMBERS_FEEDS = (
    Feed.METER_READING,
    Feed.METER_READING_5MIN,
    Feed.LOAD_SCHEDULE,
    Feed.LOAD_RECONCILIATION,
)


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


def estimate(
    facts: FactStore, month: Month, settings: RuleSettings, version: int, through: date | None = None
) -> Estimate:
    """Through the last day that has load, and no later than `through`. Missing hours are left out."""
    if through and Month.of(through) != month:
        raise InputError(f"{through} is not in {month}")
    registry = registry_of(facts, rulebook(version, member_view=bool(settings.members)))
    last = _last_day(facts, registry, month, through)
    so_far, settings = _FactsThrough(facts, last), settings.model_copy(update={"allow_gaps": True})
    whole = settle_facts(so_far, month, settings, version)
    # The days to come are not gaps.
    to_date = close_month(month, whole.totals.days[: last.day], whole.registry, settings)
    findings = [finding for finding in whole.findings if finding.severity == "block"]
    findings += (finding for finding in to_date.findings if finding.severity != "block")
    findings.append(Finding("note", "estimate", str(month), f"an estimate from the facts through {last}: not a bill"))
    if whole.schedule_9.cost and last < month.last_day:
        findings.append(Finding("note", "estimate", "psi_cost", "Schedule 9 lines share the whole month's psi_cost"))
    if settings.members and whole.allocations.lines and last < month.last_day:
        message = "allocations hold the member's load to date against the whole month's published pool_load"
        findings.append(Finding("note", "estimate", "pool_load", message))
    return Estimate(replace(whole, findings=in_order(findings)), so_far, last)


def _last_day(facts: FactStore, registry: Registry, month: Month, through: date | None) -> date:
    days = sorted((day for day in facts.days() if month.first_day <= day <= (through or month.last_day)), reverse=True)

    def last_with(*feeds: Feed) -> date | None:
        for day in days:
            standing = operating_day(facts, registry, day)
            if any(standing.facts(feed).present.any() for feed in feeds):
                return day
        return None

    if registry.rulebook.member_view:
        # A tie's correction and Schedule 9 need no hourly facts at all.
        return last_with(*_MEMBERS_FEEDS) or last_with(Feed.BUS_ENERGY) or through or month.last_day
    if last := last_with(Feed.BUS_ENERGY):
        return last
    raise InputError(
        f"{month} has no bus_energy{f' up to {through}' if through else ''}, so there is nothing to estimate"
    )
