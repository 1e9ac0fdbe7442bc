"""The reports of what a run bills. They need a month that is not blocked."""

from collections.abc import Callable
from pathlib import Path

import click

from models import limits
from models.market_calendar import Month
from trueup.commands.report.options import gaps_option, month_option, report_command
from trueup.commands.report.output import chosen_format, output_file, write_csv, write_report
from trueup.commands.run_options import run_option
from trueup.printing.terminal import notice
from trueup.reports import billed, market_figures
from trueup.reports.statement_page import statement_html
from trueup.reports.statements import ParticipantStatement, participant_statement, statement_csv
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun
from trueup.runs.sources import Source

_STATEMENT_FORMATS = ("csv", "xlsx", "html")
_FIGURE_FORMATS = ("csv", "jsonl")


def _billed_run(source: Source, month: Month | None) -> SettledRun:
    run = source.run(source.month(month))
    run.require_statement()
    if run.origin == "estimate":
        notice(f"This is an estimate of {run.month} to date, not a bill.")
    return run


def _table(name: str, build: Callable[[SettledRun], Report]) -> click.Command:
    @report_command(name, build.__doc__, month_option, run_option, gaps_option)
    def write(source: Source, month: Month | None, out: Path | None) -> None:
        write_report(build(_billed_run(source, month)), out)

    return write


@report_command(
    "statement",
    "A participant's monthly statement with billing line item numbers: CSV, an xlsx workbook or a printable page.",
    click.option("--participant", metavar="ID", help="[default: the member, in the view of one member]"),
    click.option("--format", "form", type=click.Choice(_STATEMENT_FORMATS), help="[default: by --out, or csv]"),
    month_option,
    run_option,
    gaps_option,
)
def _statement(
    source: Source, participant: str | None, form: str | None, month: Month | None, out: Path | None
) -> None:
    form = chosen_format(form, out, _STATEMENT_FORMATS)
    run = _billed_run(source, month)
    if participant is None and len(run.members) != 1:
        raise click.UsageError("Missing option '--participant'.")
    statement = participant_statement(run, run.members[0] if participant is None else participant)
    with output_file(out) as file:
        file.write(_statement_bytes(statement, form))
    if unconfirmed := sorted(statement.unconfirmed_numbers):
        notice(f"Note: these line item numbers are unconfirmed defaults: {', '.join(unconfirmed)}")
    if out:
        notice(f"Lines written to {out}: {len(statement.lines):,}")


def _statement_bytes(statement: ParticipantStatement, form: str) -> bytes:
    if form == "xlsx":
        # openpyxl is slow to import.
        from trueup.reports.statement_workbook import statement_xlsx

        return statement_xlsx(statement)
    return statement_html(statement).encode() if form == "html" else statement_csv(statement)


@report_command(
    "market-figures",
    "The figures that a member needs, from a whole market's run, as input for settle and publish.",
    click.option("--format", "form", type=click.Choice(_FIGURE_FORMATS), help="[default: by --out, or csv]"),
    click.option(
        "--revision",
        type=click.IntRange(0, limits.REVISION - 1),
        metavar="N",
        help="The revision of every figure.  [default: the run's number, or 1]",
    ),
    month_option,
    run_option,
    gaps_option,
)
def _market_figures(
    source: Source, form: str | None, revision: int | None, month: Month | None, out: Path | None
) -> None:
    form = chosen_format(form, out, _FIGURE_FORMATS)
    events = market_figures.figure_events(_billed_run(source, month), revision)
    if form == "csv":
        write_csv(market_figures.as_sheet(events), out)
        return
    with output_file(out) as file:
        file.writelines(market_figures.as_jsonl(events))
    if out:
        notice(f"Written to {out}")


COMMANDS = [
    _statement,
    _market_figures,
    _table("meter-corrections", billed.meter_corrections),
    _table("allocations", billed.correction_allocation),
    _table("interchange", billed.interchange),
    _table("load-reconciliation", billed.load_reconciliation),
    _table("schedule-9", billed.schedule_9),
]
