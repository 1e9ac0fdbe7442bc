"""`trueup init`: a small month to edit."""

import shlex
from pathlib import Path

import click

from models.errors import InputError
from models.limits import LAST_DAY
from models.market_calendar import Month
from trueup.commands.configuration import MONTH
from trueup.printing.terminal import say
from trueup.starter import sample_downloads, save_csv_files, save_workbook, starter_sheets
from trueup.starter.members import ROLES


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path, file_okay=False))
@click.option("--month", type=MONTH, default="2025-11", show_default=True, metavar="YYYY-MM", help="The month to fill.")
@click.option(
    "--as",
    "role",
    type=click.Choice(list(ROLES)),
    help="Write only what one such member has: its own data, and PJM's published figures.",
)
@click.option("--xlsx", is_flag=True, help="Write one workbook instead of CSV files.")
@click.option("--downloads", is_flag=True, help="Write two invented Data Miner downloads instead: prices and load.")
def command(folder: Path, month: Month, role: str | None, xlsx: bool, downloads: bool) -> None:
    """Write a small set of files to edit and settle, with invented values: a whole market's, or one member's.

    The set settles as it is. No file is overwritten.

    \b
    Examples:
      trueup init november
      trueup init river --as generator
    """
    if (month + 2).first_day > LAST_DAY:
        raise InputError(f"--month: the reconciliations of {month} would be dated after {LAST_DAY}")
    if role and downloads:
        raise click.UsageError("give --as or --downloads, not both")
    texts: dict[str, str] = {}
    view = ""
    if role:
        member, sheets, texts = ROLES[role](month)
        view = f" --member {member}"
    else:
        sheets = sample_downloads(month) if downloads else starter_sheets(month)
    for path in (save_workbook if xlsx else save_csv_files)(folder, sheets, texts):
        say(f"Wrote {path}")
    argument = shlex.quote(f"./{folder}" if str(folder).startswith("-") else str(folder))
    say(f"\nNext:\n  trueup check {argument}{view}\n  trueup settle {argument} --month {month}{view}")
