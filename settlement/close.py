"""One month, from its days' summaries to its statement. Workers, `settle` and `rerun` all end here."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date

from models import money
from models.blocks import REGISTRY_DAY
from models.documents import documents_in
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement import checks
from settlement.arrays.day_summary import DaySummary, summarise
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import Registry
from settlement.findings import Finding, in_order
from settlement.meter_corrections.allocations import Allocations, allocate
from settlement.meter_corrections.corrections import (
    Correction,
    PricedCorrection,
    admitted_corrections,
    price_terms,
    priced,
)
from settlement.month_totals import MonthTotals
from settlement.prices.averages import (
    REGION,
    Average,
    Averages,
    findings_behind,
    monthly_averages,
    plain_average_warning,
)
from settlement.reconciliation.lines import TerritoryLines, reconcile
from settlement.rules import Rulebook, Rules, rulebook
from settlement.schedule_9.recovery import Schedule9, schedule_9
from settlement.statement import Statement


@dataclass(frozen=True)
class Settlement:
    """The statement, and the working behind it."""

    month: Month
    settings: RuleSettings
    # Empty when the close is blocked.
    statement: Statement
    findings: list[Finding]
    registry: Registry
    totals: MonthTotals
    averages: Averages
    corrections: list[PricedCorrection]
    allocations: Allocations
    schedule_9: Schedule9
    reconciliation: dict[str, TerritoryLines]

    @property
    def rules(self) -> Rules:
        return self.registry.rulebook.in_month(self.month)

    @property
    def blocked(self) -> bool:
        return any(finding.severity == "block" for finding in self.findings)

    @property
    def load_weighted_price(self) -> str:
        """To 6 decimals, or empty where there is none."""
        return money.text(self.averages["load", REGION].price, 6)

    def with_findings(self, more: Sequence[Finding]) -> "Settlement":
        """With what the source of the facts has found besides."""
        if not more:
            return self
        result = replace(self, findings=in_order([*self.findings, *more]))
        return replace(result, statement=Statement(self.month, [])) if result.blocked else result

    @property
    def prices(self) -> list[Average]:
        """The averages that have MWh behind them or that a correction uses, by kind and id."""
        used = {(average.kind, average.id) for priced in self.corrections for _, average in priced.terms}
        listed = (
            (key, average) for key, average in sorted(self.averages.items()) if average.has_weights or key in used
        )
        return [average for _, average in listed if average.price is not None]


@money.exact
def close_month(month: Month, days: Sequence[DaySummary], registry: Registry, settings: RuleSettings) -> Settlement:
    totals = MonthTotals(month, days)
    entries = registry.in_month(month)
    averages = monthly_averages(totals)

    admitted, correction_findings = admitted_corrections(totals.documents, entries, settings.holidays)
    corrections = [result for correction in admitted if (result := priced(correction, averages))]
    allocations = allocate(corrections, totals.territories, entries)
    psi = schedule_9(month, totals.documents, entries)
    reconciliation = reconcile(totals.territories, psi.reconciliation_rate)

    lines = [line for correction in corrections for line in correction.lines()] + allocations.lines + psi.lines
    lines += [line for territory in reconciliation.values() for line in territory.contracts + territory.remainders]
    statement = Statement(month, lines)

    findings = [
        *checks.registry_findings(registry, totals),
        *checks.hourly_findings(totals, settings.allow_gaps),
        *_price_findings(admitted, averages, totals, settings.allow_gaps),
        *correction_findings,
        *allocations.findings,
        *psi.findings,
    ]
    if not any(finding.severity == "block" for finding in findings):
        findings += checks.balance_findings(statement, reconciliation, psi.billed)
    if any(finding.severity == "block" for finding in findings):
        statement = Statement(month, [])
    working = (registry, totals, averages, corrections, allocations, psi, reconciliation)
    return Settlement(month, settings, statement, in_order(findings), *working)


def _price_findings(
    corrections: list[Correction], averages: Averages, totals: MonthTotals, allow_gaps: bool
) -> Iterator[Finding]:
    if not averages["load", REGION].has_weights:
        yield Finding("block", "no_load", str(totals.month), f"no load bus has any bus_energy in {totals.month}")
    for average in averages.values():
        if average.has_weights:
            yield from plain_average_warning(average)
    for correction in corrections:
        for _, kind, subject in price_terms(correction.meter):
            needed = averages.get((kind, subject))
            if needed is None or needed.price is None:
                message = (
                    f"the correction of meter {correction.meter.id} cannot be priced: there is no LMP for {subject}"
                )
                yield Finding("block", "no_price", correction.meter.id, message)
            if needed:
                yield from findings_behind(needed, totals, allow_gaps)


def registry_of(facts: FactStore, book: Rulebook | None = None) -> Registry:
    return Registry(documents_in(facts.blocks(REGISTRY_DAY)), book)


def operating_day(facts: FactStore, registry: Registry, day: date) -> OperatingDay:
    return OperatingDay(day, facts.blocks(day), registry.on(day))


def summaries_of(facts: FactStore, registry: Registry, days: Sequence[date]) -> Iterator[DaySummary]:
    """Two days at a time: much of the fold runs outside Python's lock."""
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda day: summarise(operating_day(facts, registry, day)), days)


def settle_facts(facts: FactStore, month: Month, settings: RuleSettings, version: int | None = None) -> Settlement:
    """Under the given rules version, or the latest."""
    registry = registry_of(facts, rulebook(version, member_view=bool(settings.members)))
    return close_month(month, list(summaries_of(facts, registry, month.days)), registry, settings)
