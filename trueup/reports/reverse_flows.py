"""The quarterly report of load buses that inject energy."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from pydantic import Field

from models import money
from models.blocks import Feed
from models.fields import Record
from models.market_calendar import Month
from settlement.facts.operating_day import OperatingDay
from settlement.load.reverse_flows import BusFlows, Injections, Quarter, reverse_flows
from trueup.reports import cells
from trueup.reports.tables import Report


class Period(Record):
    period: str = Field(description="A month or a quarter.")
    hours_seen: int = Field(description="Hours with data. Where it is 0, the figures are null or empty.")
    hours: int | None = Field(description="Hours of reverse flow.")
    mwh: str
    largest_mwh: str


class BusReport(Record):
    pnode: str
    name: str
    edc: str
    quarter: Period
    months: list[Period]
    earlier: list[Period] = Field(description="The quarters before, latest first.")
    trend: str = Field(description="new, rising, falling or steady against the quarter before; empty with no data.")
    persistent: bool | None = Field(description="A candidate for a generator bus. Null while a month has no data.")


class ReverseFlowReport(Record):
    quarter: str
    threshold: str
    share: str
    earlier: list[str]
    buses: list[BusReport] = Field(description="Persistent ones first, then by MWh injected.")
    notes: list[str] = Field(description="The data that is missing.")


def report_days(quarter: Quarter, earlier: int = 0) -> list[date]:
    """The days that a report reads."""
    return [day for back in range(-earlier, 1) for month in (quarter + back).months for day in month.days]


def report_of_days(
    days: Iterable[OperatingDay], quarter: Quarter, threshold: Decimal, share: Decimal, earlier: int
) -> ReverseFlowReport:
    seen: dict[Month, int] = {}

    def counted() -> Iterator[OperatingDay]:
        for day in days:
            hours = int(day.facts(Feed.BUS_ENERGY).present.any(axis=0).sum())
            seen[Month.of(day.day)] = seen.get(Month.of(day.day), 0) + hours
            yield day

    before = [quarter + -back for back in range(1, earlier + 1)]
    flows = sorted(
        reverse_flows(counted(), threshold),
        key=lambda bus: (not bus.is_persistent(quarter, share), -bus.in_quarter(quarter).mwh, bus.pnode),
    )
    covered = [(str(month), seen.get(month, 0), len(month.hours)) for month in quarter.months]
    for earlier_quarter in before:
        months = earlier_quarter.months
        hours_seen = sum(seen.get(month, 0) for month in months)
        covered.append((str(earlier_quarter), hours_seen, sum(len(month.hours) for month in months)))
    return ReverseFlowReport(
        quarter=str(quarter),
        threshold=money.plain(threshold),
        share=money.plain(share),
        earlier=list(map(str, before)),
        buses=[_bus(bus, quarter, before, share) for bus in flows],
        notes=[
            f"{period} has bus_energy for {hours:,} of its {whole:,} hours" if hours else f"{period} has no bus_energy"
            for period, hours, whole in covered
            if hours < whole
        ],
    )


def _bus(bus: BusFlows, quarter: Quarter, before: list[Quarter], share: Decimal) -> BusReport:
    months = [_period(month, bus.in_month(month)) for month in quarter.months]
    return BusReport(
        pnode=bus.pnode,
        name=bus.name,
        edc=bus.edc,
        quarter=_period(quarter, bus.in_quarter(quarter)),
        months=months,
        earlier=[_period(earlier, bus.in_quarter(earlier)) for earlier in before],
        trend=bus.trend(quarter),
        persistent=bus.is_persistent(quarter, share) if all(month.hours_seen for month in months) else None,
    )


def _period(period: Month | Quarter, flows: Injections) -> Period:
    if not flows.hours_seen:
        return Period(period=str(period), hours_seen=0, hours=None, mwh="", largest_mwh="")
    mwh, largest = cells.quantity(flows.mwh), cells.quantity(flows.largest)
    return Period(period=str(period), hours_seen=flows.hours_seen, hours=flows.hours, mwh=mwh, largest_mwh=largest)


def as_table(report: ReverseFlowReport) -> Report:
    """A row for each bus. A month's or an earlier quarter's columns start with its name."""
    periods = [*map(str, Quarter.parse(report.quarter).months), *report.earlier]
    header = ["quarter", "pnode", "name", "edc", *Period.model_fields, "trend", "model_as_generator"]
    header.remove("period")
    header += [f"{period}_{column}" for period in periods for column in ("hours_seen", "hours", "mwh")]

    return Report(header, [_row(report.quarter, bus) for bus in report.buses], report.notes)


def _row(quarter: str, bus: BusReport) -> list[str]:
    row = [quarter, bus.pnode, bus.name, bus.edc, *_period_cells(bus.quarter)]
    row += [bus.quarter.largest_mwh, bus.trend, cells.flag(bus.persistent)]
    return row + [cell for period in [*bus.months, *bus.earlier] for cell in _period_cells(period)]


def _period_cells(period: Period) -> list[str]:
    return [str(period.hours_seen), "" if period.hours is None else str(period.hours), period.mwh]
