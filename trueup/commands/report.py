"""`trueup report`: one subcommand for each report."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO

import click

from models import money
from models.errors import InputError
from models.market_calendar import Month
from processors.settings import Settings
from settlement.load.reverse_flows import DEFAULT_SHARE, DEFAULT_THRESHOLD, Quarter
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.terminal import notice
from trueup.readers import ReadOptions
from trueup.readers.options import with_read_options
from trueup.reports import billed, forward_factors, hourly, reverse_flows
from trueup.reports.hourly import Scope
from trueup.reports.statement_page import statement_html
from trueup.reports.statements import participant_statement, statement_csv
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun
from trueup.runs.sources import Source, from_option, number_type, paths_argument, run_option

_Command = Callable[..., None]
_MOST_NOTES = 20
_month_option = click.option("--month", type=MONTH, metavar="YYYY-MM", help="[default: the month of --from]")
_edc_option = click.option("--edc", metavar="ID", help="Only this EDC's territory.")
_day_option = click.option("--day", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="Only this day.")
_gaps_option = click.option("--allow-gaps", is_flag=True, help="For files: leave missing hours out, and do not block.")


@click.group("report")
def command() -> None:
    """Write a report as CSV, or a participant's statement as CSV, xlsx or a printable page.

    A report reads the files named, or folders that --out wrote (--from), or else the live system. It goes to standard
    output or to --out. Missing data is an empty cell or an absent row, never a zero, and is named on standard error.

    \b
    Examples:
      trueup report residual-prices --from november --out prices.csv
      trueup report statement --month 2025-11 --participant ACME --out acme.xlsx
      trueup report reverse-flows events/ --quarter 2025-Q4
    """


def _report(name: str, text: str | None, *options: Callable[[_Command], _Command]) -> Callable[[_Command], None]:
    """Registers a report, and passes it `source` and `out`."""

    def register(report: _Command) -> None:
        @wraps(report)
        def run(
            settings: Settings,
            paths: tuple[Path, ...],
            folders: tuple[Path, ...],
            read_options: ReadOptions,
            **rest: Any,
        ) -> None:
            source = Source(
                settings, folders, rest.pop("number", None), paths, read_options, rest.pop("allow_gaps", False)
            )
            report(source=source, **rest)

        decorated = with_read_options(with_server_settings(run))
        out = click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="[default: standard output]")
        for option in reversed([paths_argument, *options, from_option(" Give one for each month."), out]):
            decorated = option(decorated)
        command.command(name, help=text, short_help=text)(decorated)

    return register


@contextmanager
def _output(out: Path | None) -> Iterator[BinaryIO]:
    """A file is replaced only by a whole report."""
    if out is None:
        yield sys.stdout.buffer
        return
    draft = out.with_name(f".{out.name}.part") if out.is_file() or not out.exists() else out
    try:
        with draft.open("wb") as file:
            yield file
        if draft != out:
            draft.replace(out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    finally:
        if draft != out:
            draft.unlink(missing_ok=True)


def _write(report: Report, out: Path | None) -> None:
    if out and out.suffix.lower() in (".xlsx", ".html"):
        raise InputError(f"{out}: this report is CSV. Only a statement can be a workbook or a page")
    with _output(out) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        try:
            count = report.write_csv(text)
        finally:
            text.detach()
    for note in report.notes[:_MOST_NOTES]:
        notice(f"Note: {note[:600]}")
    if (more := len(report.notes) - _MOST_NOTES) > 0:
        notice(f"… and {more:,} more notes. A run's findings.csv names every gap.")
    if out or not count:
        notice(f"Rows{f' written to {out}' if out else ''}: {count:,}")


def _quarter(text: str) -> Quarter:
    try:
        return Quarter.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _scope(source: Source, month: Month | None, day: datetime | None, edc: str | None) -> Scope:
    one: date | None = day.date() if day else None
    if one and month not in (None, Month.of(one)):
        raise InputError(f"{one} is not in {month}")
    return Scope(MONTH.convert(str(Month.of(one)), None, None) if one else source.month(month), one, edc)


def _of_the_bill(name: str, build: Callable[[SettledRun], Report]) -> None:
    @_report(name, build.__doc__, _month_option, run_option, _gaps_option)
    def write(source: Source, month: Month | None, out: Path | None) -> None:
        run = source.run(source.month(month))
        run.require_statement()
        _say_if_estimate(run)
        _write(build(run), out)


def _say_if_estimate(run: SettledRun) -> None:
    if run.origin == "estimate":
        notice(f"This is an estimate of {run.month} to date, not a bill.")


def _by_hour(name: str, build: Callable[[SettledRun, Scope], Report]) -> None:
    @_report(name, build.__doc__, _month_option, _day_option, _edc_option, run_option)
    def write(source: Source, month: Month | None, day: datetime | None, edc: str | None, out: Path | None) -> None:
        scope = _scope(source, month, day, edc)
        run = source.run(scope.month) if source.has_run(scope.month) else source.settle_now(scope.month)
        if source.is_live:
            notice(f"From {run.label}." if run.number else f"{run.month} has no run: these are its facts so far.")
        _write(build(run, scope), out)


def _from_the_week_before(name: str, build: Callable[[forward_factors.ReadDays, Scope], Report]) -> None:
    @_report(name, build.__doc__, _month_option, _day_option, _edc_option)
    def write(source: Source, month: Month | None, day: datetime | None, edc: str | None, out: Path | None) -> None:
        _write(build(source.days, _scope(source, month, day, edc)), out)


_of_the_bill("meter-corrections", billed.meter_corrections)
_of_the_bill("allocations", billed.correction_allocation)
_of_the_bill("interchange", billed.interchange)
_of_the_bill("load-reconciliation", billed.load_reconciliation)
_of_the_bill("schedule-9", billed.schedule_9)
_by_hour("residual-prices", hourly.residual_prices)
_by_hour("zone-prices", hourly.zone_prices)
_by_hour("adjusted-rates", hourly.adjusted_rates)
_by_hour("distribution-factors", hourly.distribution_factors)
_by_hour("load-charges", hourly.real_time_load_charges)
_from_the_week_before("day-ahead-factors", forward_factors.day_ahead_factors)
_from_the_week_before("preliminary-prices", forward_factors.preliminary_lmps)


@_report(
    "arr-ftr-factors",
    forward_factors.peak_hour_factors.__doc__,
    click.option("--year", type=int, required=True, metavar="YYYY", help="The year for which they hold."),
    _edc_option,
)
def _arr_ftr_factors(source: Source, year: int, edc: str | None, out: Path | None) -> None:
    scope = Scope(MONTH.convert(f"{year}-01", None, None), edc=edc)
    _write(forward_factors.peak_hour_factors(source.days, scope), out)


@_report(
    "reverse-flows",
    "The load buses that inject energy in a quarter, their trend, and those to model as generators.",
    click.option("--quarter", type=_quarter, metavar="YYYY-QN", help="[default: the quarter of --month or --from]"),
    click.option("--month", type=MONTH, metavar="YYYY-MM", help="Any month of the quarter."),
    click.option(
        "--threshold",
        type=number_type(6, least=money.ZERO),
        default=str(DEFAULT_THRESHOLD),
        show_default=True,
        metavar="MWH",
        help="An hour counts if the bus injects more than this.",
    ),
    click.option(
        "--share",
        type=number_type(12, least=money.ZERO, most=Decimal(1)),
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
    _write(reverse_flows.as_table(reverse_flows.report_of_days(days, quarter, threshold, share, earlier)), out)


@_report(
    "statement",
    "A participant's monthly statement with billing line item numbers: CSV, an xlsx workbook or a printable page.",
    click.option("--participant", required=True, metavar="ID"),
    click.option("--format", "form", type=click.Choice(["csv", "xlsx", "html"]), help="[default: by --out, or csv]"),
    *(_month_option, run_option, _gaps_option),
)
def _statement(source: Source, participant: str, form: str | None, month: Month | None, out: Path | None) -> None:
    form = form or {".xlsx": "xlsx", ".html": "html", ".htm": "html"}.get(out.suffix.lower() if out else "", "csv")
    if form == "xlsx" and not out and sys.stdout.isatty():
        raise InputError("a workbook cannot go to the terminal: give --out FILE")
    run = source.issued_run(source.month(month))
    statement = participant_statement(run, participant)
    _say_if_estimate(run)
    with _output(out) as file:
        if form == "xlsx":
            from trueup.reports.statement_workbook import statement_xlsx

            file.write(statement_xlsx(statement))
        else:
            file.write(statement_html(statement).encode() if form == "html" else statement_csv(statement))
    if unconfirmed := sorted({line.bli for line in statement.lines if not line.bli_confirmed}):
        notice(f"Note: these line item numbers are unconfirmed defaults: {', '.join(unconfirmed)}")
    if out:
        notice(f"Lines written to {out}: {len(statement.lines):,}")
