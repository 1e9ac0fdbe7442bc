"""`trueup compare`."""

import sys
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import click

from models import money
from models.csv_text import csv_bytes
from models.units import CENT_PLACES
from processors.settings import Settings
from trueup.analysis.comparison import Comparison, Difference, compare, read_entries
from trueup.commands.configuration import with_server_settings
from trueup.commands.run_options import json_option, number_type
from trueup.printing.terminal import figure, say, show_table
from trueup.readers import ReadOptions
from trueup.readers.options import with_read_options
from trueup.runs.sources import named_run

_DIFFERENCES_FOUND = 4
_MOST_ROWS = 50
_TITLES = {
    "differs": "Amounts that differ",
    "only_in_run": "Only in the run",
    "only_in_file": "Only in the file",
    "not_computed": "Not compared: line items that Trueup does not compute",
    "other_month": "Not compared: amounts of other months",
    "not_a_member": "Not compared: participants outside this member's view",
}


@click.command("compare")
@click.argument("name", metavar="RUN")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--tolerance",
    type=number_type(CENT_PLACES, least=money.ZERO),
    default="0.00",
    show_default=True,
    metavar="DOLLARS",
    help="Differences up to this size count as agreement.",
)
@click.option("--participant", metavar="ID", help="Only this participant; also the owner of a file that names none.")
@click.option("--only-listed", is_flag=True, help="Leave out the participants that the files do not mention.")
@click.option(
    "--csv", "csv_file", type=click.File("wb"), metavar="FILE", help="Write CSV instead; - is standard output."
)
@json_option
@with_read_options
@with_server_settings
def command(
    settings: Settings,
    name: str,
    paths: tuple[Path, ...],
    tolerance: Decimal,
    participant: str | None,
    only_listed: bool,
    csv_file: BinaryIO | None,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Hold a run against PJM's monthly billing statement, or against a sheet of amounts.

    RUN is a folder that --out wrote, a run such as 2025-11:1, or a month for its last run. A FILE, as CSV or xlsx, is
    PJM's statement or has the columns participant, line_item (a name or a number) and amount. Several files are added
    up: a month's corrections and reconciliations are on later statements.

    The exit status is 4 if amounts differ, or if only one side has a line.

    \b
    Examples:
      trueup compare 2025-11 november.csv december.csv january.csv --tolerance 1
      trueup compare november shadow.xlsx --participant ACME
    """
    if as_json and csv_file:
        raise click.UsageError("give --json or --csv, not both")
    entries = read_entries(paths, read_options)
    run = named_run(settings, name)
    # The numbers in today's settings come before those that the run was written with.
    run.bli |= {item: number for item, number in settings.line_items.items() if item in run.line_items}
    result = compare(run, entries, tolerance, participant, only_listed=only_listed)
    if as_json:
        click.echo(result.model_dump_json(indent=2).encode())
    elif csv_file:
        rows = (difference.model_dump().values() for difference in [*result.differences, *result.not_compared])
        cells = ([" | ".join(cell) if isinstance(cell, list) else cell for cell in row] for row in rows)
        csv_file.write(csv_bytes(list(Difference.model_fields), cells))
    else:
        _show(result)
    if result.differences:
        sys.exit(_DIFFERENCES_FOUND)


def _show(result: Comparison) -> None:
    say(f"The files against {result.run}. A positive amount means that the participant pays.")
    for status, title in _TITLES.items():
        found = [
            difference for difference in [*result.differences, *result.not_compared] if difference.status == status
        ]
        if found:
            _show_table(title, found[:_MOST_ROWS])
        if len(found) > _MOST_ROWS:
            say(f"… and {len(found) - _MOST_ROWS:,} more; --csv writes them all.", "dim")
    say()
    for note in result.notes:
        say(note)
    counts = f"{result.matched:,} agree within ${result.tolerance}, {len(result.not_compared):,} not compared"
    say(f"Differences: {len(result.differences):,} ({counts}).", "bold red" if result.differences else "bold green")


def _show_table(title: str, found: list[Difference]) -> None:
    """Without the columns that are empty."""
    header = ("Participant", "BLI", "Line item", "Ref", "Run $", "File $", "File − run $", "Place")
    rows = [
        (
            *(difference.participant, difference.bli, difference.line_item, difference.ref),
            *map(figure, (difference.run_amount, difference.file_amount, difference.difference)),
            "".join(difference.places[:1])
            + (f" and {len(difference.places) - 1} more" if len(difference.places) > 1 else ""),
        )
        for difference in found
    ]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    show_table(title, [header[column] for column in used], [[row[column] for column in used] for row in rows])
