"""One month, from its days' summaries to its statement. Workers, `settle` and `rerun` all end here."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property

from models import money
from models.blocks import REGISTRY_DAY
from models.documents import Document, documents_in
from models.fact_store import FactStore, Held, as_held, decoded
from models.helper_process import HelperProcess, has_second_core
from models.market_calendar import Month
from models.outputs import RuleSettings
from models.registry_events import Meter
from models.units import PRICE_PLACES
from settlement.arrays.day_summary import DaySummary, summarise
from settlement.bill_months import BillMonths
from settlement.checks.balance import balance_findings
from settlement.checks.corrections import correction_doubts, price_findings
from settlement.checks.hours import hourly_findings, load_findings
from settlement.checks.published import figure_findings, own_figures
from settlement.checks.registry import registry_findings
from settlement.facts.hourly_facts import load_compiled_steps
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding, in_order
from settlement.line_items import LineItem, line_items_with
from settlement.member.figures import Figures
from settlement.member.needs import Needs
from settlement.member.pools import allocate_published
from settlement.member.schedule_9 import schedule_9_published
from settlement.meter_corrections.allocations import Allocations, allocate
from settlement.meter_corrections.corrections import PricedCorrection, admitted_corrections, price_of, priced
from settlement.month_totals import MonthTotals
from settlement.prices.averages import REGION, Average, Averages, average_warnings, monthly_averages
from settlement.reconciliation.items import rate_items
from settlement.reconciliation.lines import TerritoryLines, reconcile
from settlement.rules import Rulebook, Rules, rulebook
from settlement.schedule_9.recovery import Schedule9, schedule_9
from settlement.statement import Line, Statement

# From this many registry entries times days, a helper process saves more time than it takes to start.
_WORTH_A_HELPER = 200_000
_early_helpers: list[HelperProcess] = []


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
        return _blocks(self.findings)

    @property
    def load_weighted_price(self) -> str:
        """To 6 decimals, or empty where there is none."""
        return money.text(self.averages["load", REGION].price, PRICE_PLACES)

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
        listed = (average for key, average in sorted(self.averages.items()) if average.has_weights or key in used)
        return [average for average in listed if average.price is not None]

    def price_of(self, meter: Meter) -> Decimal | None:
        """What a correction of the meter would be billed at."""
        return price_of(meter, self.averages, self.registry.in_month(self.month))

    @cached_property
    def figures(self) -> Figures:
        return Figures.of(self.totals.documents)

    @cached_property
    def line_items(self) -> dict[str, LineItem]:
        """With those that the month's registry defines."""
        return line_items_with(rate_items(self.registry.in_month(self.month), self.month.last_day).values())

    @cached_property
    def bill_months(self) -> BillMonths:
        return BillMonths.of(self.month, self.corrections, self.allocations)


@dataclass(frozen=True)
class MeterCorrections:
    """The month's corrections and their allocation."""

    priced: list[PricedCorrection]
    allocations: Allocations
    lines: list[Line]
    findings: list[Finding]


@money.exact
def close_month(month: Month, days: Sequence[DaySummary], registry: Registry, settings: RuleSettings) -> Settlement:
    rules, members = registry.rulebook.in_month(month), settings.members
    if rules.book.member_view != bool(members):
        raise ValueError("the days were summarised for another view than the settings ask for")
    totals, entries = MonthTotals(month, days), registry.in_month(month)
    figures = Figures.of(totals.documents)
    averages = monthly_averages(totals, rules, figures.value("load_weighted_lmp"))
    meters = settle_corrections(totals.documents, averages, totals, registry, settings)
    findings = [
        *registry_findings(registry, totals),
        *hourly_findings(totals, registry, settings),
        *load_findings(totals, averages, rules),
        *(
            warning
            for average in averages.values()
            if average.has_weights
            for warning in average_warnings(average, rules.book)
        ),
    ]

    if members:
        needs = Needs(members, registry, totals, meters.priced, meters.allocations)
        psi = schedule_9_published(rules, totals.documents, figures, members, is_reconciled=needs.is_reconciled())
        findings = [*needs.among(findings), *needs.doubts(psi.usage)]
        averages = {key: average for key, average in averages.items() if key[0] == "load" or needs.has(average.id)}
    else:
        psi = schedule_9(rules, totals.documents, entries)
        ours = own_figures(month, averages, meters.allocations, psi)
        findings += figure_findings(figures, ours, has_psi_cost=psi.cost is not None)
    findings += meters.findings + psi.findings

    reconciliation = reconcile(totals.territories, rate_items(entries, month.last_day), psi.reconciliation_rate)
    lines = meters.lines + psi.lines
    lines += [line for territory in reconciliation.values() for line in territory.contracts + territory.remainders]
    statement = Statement(month, (line for line in lines if not members or line.participant in members))
    if not members and not _blocks(findings):
        findings += balance_findings(statement, reconciliation, psi.billed)
    return Settlement(
        month,
        settings,
        statement=Statement(month, []) if _blocks(findings) else statement,
        findings=in_order(findings),
        registry=registry,
        totals=totals,
        averages=averages,
        corrections=meters.priced,
        allocations=meters.allocations,
        schedule_9=psi,
        reconciliation=reconciliation,
    )


@money.exact
def settle_corrections(
    documents: Sequence[Document], averages: Averages, totals: MonthTotals, registry: Registry, settings: RuleSettings
) -> MeterCorrections:
    """No other family of charges depends on these, so one more correction can be tried with this step alone."""
    entries, members = registry.in_month(totals.month), settings.members
    admitted, findings = admitted_corrections(documents, entries, settings)
    corrections = [result for correction in admitted if (result := priced(correction, averages, entries))]
    if members:
        allocations = allocate_published(corrections, totals.territories, entries, Figures.of(documents), members)
    else:
        allocations = allocate(corrections, totals.territories, entries)
    findings += price_findings(admitted, averages, totals, registry, settings.allow_gaps)
    findings += [*correction_doubts(admitted, totals, registry), *allocations.findings]
    lines = [line for each in corrections for line in each.lines() if not members or line.participant in members]
    return MeterCorrections(corrections, allocations, lines + allocations.lines, findings)


def _blocks(findings: Sequence[Finding]) -> bool:
    return any(finding.severity == "block" for finding in findings)


def registry_of(facts: FactStore, book: Rulebook | None = None) -> Registry:
    return Registry(documents_in(facts.blocks(REGISTRY_DAY)), book)


def operating_day(facts: FactStore, registry: Registry, day: date) -> OperatingDay:
    return OperatingDay(day, facts.blocks(day), registry.on(day))


def start_a_helper_early() -> None:
    """For a command that is still reading a large month. The helper loads its code meanwhile."""
    if not _early_helpers and has_second_core():
        _early_helpers.append(HelperProcess())
        _early_helpers[0].submit(_load, ())


def summaries_of(facts: FactStore, registry: Registry, days: Sequence[date]) -> Iterator[DaySummary]:
    """A large market's days are shared with a helper process."""

    def job(day: date) -> tuple[RegistryView, date, Held]:
        return registry.on(day), day, as_held(facts, day)

    if len(registry.documents) * len(days) < _WORTH_A_HELPER or not has_second_core():
        return (_summary(*job(day)) for day in days)
    summaries: dict[date, DaySummary] = {}
    handed_over: dict[date, Future[DaySummary | None]] = {}
    with closing(_early_helpers.pop() if _early_helpers else HelperProcess()) as helper:
        for day in days:
            if helper.has_room:
                handed_over[day] = helper.submit(_summary, *job(day))
            else:
                summaries[day] = _summary(*job(day))
        # The last first, as the helper may not have begun it.
        for day, answer in reversed(handed_over.items()):
            summaries[day] = (None if answer.cancel() else answer.result()) or _summary(*job(day))
    return (summaries[day] for day in days)


def _load(nothing: object) -> None:
    load_compiled_steps()


def _summary(registry: RegistryView, day: date, blocks: Held) -> DaySummary:
    return summarise(OperatingDay(day, decoded(blocks), registry))


def settle_facts(facts: FactStore, month: Month, settings: RuleSettings, version: int | None = None) -> Settlement:
    """Under the given rules version, or the latest."""
    registry = registry_of(facts, rulebook(version, member_view=bool(settings.members)))
    return close_month(month, list(summaries_of(facts, registry, month.days)), registry, settings)
