"""The reports that read days of other months too. They settle nothing."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import click

from models.errors import InputError
from models.market_calendar import Month
from models.money import ZERO
from models.units import FACTOR_PLACES, MWH_PLACES
from settlement.load.reverse_flows import DEFAULT_SHARE, DEFAULT_THRESHOLD, Quarter
from trueup.commands.configuration import MONTH
from trueup.commands.report.options import day_option, edc_option, month_option, report_command, scope_of
from trueup.commands.report.output import write_report
from trueup.commands.run_options import number_type
from trueup.reports import forward_factors, reverse_flows
from trueup.reports.scope import Scope
from trueup.reports.tables import Report
from trueup.runs.sources import Source


def _from_the_week_before(name: str, build: Callable[[forward_factors.ReadDays, Scope], Report]) -> click.Command:
    @report_command(name, build.__doc__, month_option, day_option, edc_option)
    def write(source: Source, month: Month | None, day: datetime | None, edc: str | None, out: Path | None) -> None:
        write_report(build(source.days, scope_of(source, month, day, edc)), out)

    return write


@report_command(
    "arr-ftr-factors",
    forward_factors.peak_hour_factors.__doc__,
    click.option("--year", type=int, required=True, metavar="YYYY", help="The year for which they hold."),
    edc_option,
)
def _arr_ftr_factors(source: Source, year: int, edc: str | None, out: Path | None) -> None:
    scope = Scope(MONTH.convert(f"{year}-01", None, None), edc=edc)
    write_report(forward_factors.peak_hour_factors(source.days, scope), out)


def _quarter(text: str) -> Quarter:
    try:
        return Quarter.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@report_command(
    "reverse-flows",
    "The load buses that inject energy in a quarter, their trend, and those to model as generators.",
    click.option("--quarter", type=_quarter, metavar="YYYY-QN", help="[default: the quarter of --month or --from]"),
    click.option("--month", type=MONTH, metavar="YYYY-MM", help="Any month of the quarter."),
    click.option(
        "--threshold",
        type=number_type(MWH_PLACES, least=ZERO),
        default=str(DEFAULT_THRESHOLD),
        show_default=True,
        metavar="MWH",
        help="An hour counts if the bus injects more than this.",
    ),
    click.option(
        "--share",
        type=number_type(FACTOR_PLACES, least=ZERO, most=Decimal(1)),
        default=str(DEFAULT_SHARE),
        show_default=True,
        metavar="0..1",
        help="A bus is persistent if this share of each month's hours counts.",
    ),
    click.option(
        "--earlier", type=click.IntRange(0, 12), default=1, show_default=True, help="Earlier quarters to show."
    ),
)
def _reverse_flows(
    source: Source,
    quarter: Quarter | None,
    month: Month | None,
    threshold: Decimal,
    share: Decimal,
    earlier: int,
    out: Path | None,
) -> None:
    if not (quarter or month or source.folders):
        raise InputError("say which quarter, with --quarter such as 2025-Q4")
    quarter = quarter or Quarter.of(source.month(month))
    days = source.days(reverse_flows.report_days(quarter, earlier))
    write_report(reverse_flows.as_table(reverse_flows.report_of_days(days, quarter, threshold, share, earlier)), out)


COMMANDS = [
    _from_the_week_before("day-ahead-factors", forward_factors.day_ahead_factors),
    _from_the_week_before("preliminary-prices", forward_factors.preliminary_lmps),
    _arr_ftr_factors,
    _reverse_flows,
]
