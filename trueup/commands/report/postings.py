"""`trueup report postings`. It reads what was billed, and settles nothing."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import click

from models.errors import InputError
from models.market_calendar import Month
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.report.options import out_option
from trueup.commands.report.output import chosen_format, output_file, write_csv
from trueup.commands.run_options import from_option, run_option
from trueup.printing.terminal import counted, figure, notice
from trueup.reports.postings import Postings
from trueup.runs.folder import RunFolder
from trueup.runs.postings import PostedRun, RunName, RunSpan, posted_in

_FORMATS = ("csv", "xlsx")
_DAY = click.DateTime(["%Y-%m-%d"])


def _run_name(text: str) -> RunName:
    try:
        return RunName.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command("postings", short_help="What billing posted: the deltas of runs, with line ids and control totals.")
@click.option("--month", type=MONTH, metavar="YYYY-MM", help="One run of this month; or with a span, all its runs.")
@run_option
@click.option("--first", type=_run_name, metavar="RUN", help="A span from this run, such as 2025-11:1.")
@click.option("--after", type=_run_name, metavar="RUN", help="A span from the run that was issued after this one.")
@click.option("--last", type=_run_name, metavar="RUN", help="A span up to and with this run.")
@click.option(
    "--since", type=_DAY, metavar="YYYY-MM-DD", help="A span of the runs issued on or after this day, Eastern."
)
@click.option("--until", type=_DAY, metavar="YYYY-MM-DD", help="A span of the runs issued on or before this day.")
@from_option(" Give one for each run.")
@click.option("--participant", metavar="ID", help="Only this participant's lines, in the totals too.")
@click.option("--totals", is_flag=True, help="For CSV: a row of control totals for each run, in place of the lines.")
@click.option("--format", "form", type=click.Choice(_FORMATS), help="[default: by --out, or csv]")
@out_option
@with_server_settings
def command(
    settings: Settings,
    month: Month | None,
    number: int | None,
    first: RunName | None,
    after: RunName | None,
    last: RunName | None,
    since: datetime | None,
    until: datetime | None,
    folders: tuple[Path, ...],
    participant: str | None,
    totals: bool,
    form: str | None,
    out: Path | None,
) -> None:
    """What billing posted, for a general ledger: the deltas of runs, with line ids and control totals.

    A span takes runs in the order in which they were issued, whatever their months. With no flags, it is every run.

    \b
    Examples:
      trueup report postings --month 2025-11 --run 2
      trueup report postings --after 2025-11:2 --out postings.xlsx
      trueup report postings --since 2026-01-01 --until 2026-01-31 --totals
    """
    form = chosen_format(form, out, _FORMATS)
    span = RunSpan(first, after, last, since.date() if since else None, until.date() if until else None)
    if number is not None and (span != RunSpan() or not (month or folders)):
        raise InputError("--run names one run of --month. For several, give --first or --after, and --last")
    if folders and span != RunSpan():
        raise InputError("a span of runs is read from the live system. With --from, give one folder for each run")
    runs = _from_folders(folders, month, number) if folders else _from_the_ledger(settings, month, number, span)
    postings = Postings(runs, participant)
    if form == "csv":
        write_csv(postings.control_totals() if totals else postings.lines(), out)
    else:
        # openpyxl is slow to import.
        from trueup.reports.postings_workbook import postings_xlsx

        workbook = postings_xlsx(postings)
        with output_file(out) as file:
            file.write(workbook)
    _, charges, credits, net = map(figure, postings.totals.as_row().values())
    counts = f"{counted(postings.run_count, 'run')}, {counted(postings.totals.lines, 'line')}"
    notice(f"Control totals: {counts}, charges {charges}, credits {credits}, net {net}")


def _from_folders(folders: Iterable[Path], month: Month | None, number: int | None) -> list[PostedRun]:
    runs: dict[RunName, PostedRun] = {}
    for path in folders:
        run = posted_in(RunFolder(path))
        if month not in (None, run.name.month) or number not in (None, run.name.number):
            raise InputError(f"{path} holds run {run.name}. Leave --month and --run out.")
        if runs.setdefault(run.name, run) is not run:
            raise InputError(f"{path} holds run {run.name} a second time, which would be posted twice")
    return list(runs.values())


def _from_the_ledger(settings: Settings, month: Month | None, number: int | None, span: RunSpan) -> Iterable[PostedRun]:
    # The Kafka clients are slow to import, and the other reports may do without them.
    from trueup.runs.live import LiveSystem

    live = LiveSystem(settings)
    if month and span == RunSpan():
        return live.posted([live.issued_run(month, number)])
    return live.posted([run for run in span.among(live.issued_runs) if month in (None, run.month)])
