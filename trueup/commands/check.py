"""`trueup check`: what files are, cover and lack."""

from pathlib import Path

import click

from models.errors import InputError
from models.market_calendar import Month
from trueup.commands.configuration import MONTH
from trueup.printing.terminal import progress, say
from trueup.readers.options import ReadOptions, with_read_options
from trueup.readers.survey import Survey


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--month", type=MONTH, metavar="YYYY-MM", help="Say what this month lacks.  [default: each that has load]"
)
@with_read_options
def command(paths: tuple[Path, ...], month: Month | None, read_options: ReadOptions) -> None:
    """Say what each file is, what it covers and what is missing. Nothing is sent or settled.

    Every file is read to its end or its first fault. The exit status is 2 if any is refused; missing hours alone
    leave it 0.

    \b
    Example:
      trueup check downloads/ --month 2025-11
    """
    with progress("Reading") as report:
        survey = Survey(paths, read_options, report)
    for file in survey.files:
        say(f"{file.name}: {file.kind or 'refused'}", "bold")
        for label, lines in (("covers", file.covers), ("missing", file.missing)):
            for line in lines:
                say(f"  {label:<8} {line}")
        if file.refusal:
            say(f"  refused  {file.refusal}", "red")
    for one in [month] if month else survey.months:
        missing = survey.missing_in(one)
        verdict = "not ready to settle" if missing else "the registry, load, its LMPs and the schedules are complete"
        say(f"{one}: {verdict}", "bold")
        for line in missing:
            say(f"  missing  {line}")
    if refused := [file for file in survey.files if file.refusal]:
        raise InputError(f"{len(refused):,} of {len(survey.files):,} files cannot be read. {refused[0].refusal}")
    if not survey.files:
        raise InputError("none of the files is in a format that is read")
