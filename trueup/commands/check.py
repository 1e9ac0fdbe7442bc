"""`trueup check`: what files are, cover and lack."""

from pathlib import Path

import click

from models.errors import InputError
from models.market_calendar import Month
from models.outputs import RuleSettings
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_settings
from trueup.commands.rule_options import member_option, rule_settings
from trueup.printing.terminal import progress, say
from trueup.readers.options import ReadOptions, with_read_options
from trueup.readers.survey.files import FileReport, Survey
from trueup.readers.survey.needs import market_needs, member_needs


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--month",
    type=MONTH,
    metavar="YYYY-MM",
    help="Say what this month lacks.  [default: each that has load, or something to bill]",
)
@member_option
@with_read_options
@with_settings()
def command(
    paths: tuple[Path, ...],
    month: Month | None,
    members: tuple[str, ...],
    read_options: ReadOptions,
    settings: Settings,
) -> None:
    """Say what each file is, what it covers and what is missing. Nothing is sent or billed.

    Every file is read to its end or its first fault. The exit status is 2 if any is refused; missing hours alone
    leave it 0.

    \b
    Examples:
      trueup check downloads/ --month 2025-11
      trueup check my-files/ --member ACME
    """
    chosen = rule_settings(settings, members=members)
    with progress("Reading") as report:
        survey = Survey(paths, read_options, report, with_values=bool(chosen.members))
    for file in survey.files:
        _show_file(file)
    for one in [month] if month else survey.months:
        _show_month(survey, one, chosen)
    if refused := [file for file in survey.files if file.refusal]:
        raise InputError(f"{len(refused):,} of {len(survey.files):,} files cannot be read. {refused[0].refusal}")
    if not survey.files:
        raise InputError("none of the files is in a format that is read")


def _show_file(file: FileReport) -> None:
    say(f"{file.name}: {file.kind or 'refused'}", "bold")
    _show_lines("covers", file.covers)
    _show_lines("missing", file.missing)
    if file.refusal:
        say(f"  refused  {file.refusal}", "red")


def _show_month(survey: Survey, month: Month, settings: RuleSettings) -> None:
    if settings.members:
        needs, ready = member_needs(survey, month, settings), f"ready to settle for {', '.join(settings.members)}"
    else:
        needs, ready = market_needs(survey, month), "the registry, load, its LMPs and the schedules are complete"
    say(f"{month}: {'not ready to settle' if needs.missing else ready}", "bold")
    _show_lines("missing", needs.missing)
    _show_lines("note", needs.remarks)


def _show_lines(label: str, lines: list[str]) -> None:
    for line in lines:
        say(f"  {label:<8} {line}")
