"""`trueup settle`: a month from files, with no servers."""

from pathlib import Path

import click

from models.market_calendar import Month
from processors.settings import Settings
from settlement.close import settle_facts, start_a_helper_early
from settlement.rules import rulebook
from trueup.commands.configuration import MONTH, with_settings
from trueup.commands.rule_options import member_option, rule_settings, rules_option
from trueup.printing.results import show_settlement
from trueup.printing.terminal import progress, say
from trueup.readers import ReadOptions, read_facts
from trueup.readers.options import with_read_options
from trueup.runs.folder import prepare_run_folder, write_run_folder

# In bytes.
_LARGE_INPUT = 200_000_000


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--month", required=True, type=MONTH, metavar="YYYY-MM", help="The operating month to settle.")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the statement, prices and findings.")
@click.option("--allow-gaps", is_flag=True, help="Leave missing hours out, with a warning, instead of blocking.")
@rules_option
@member_option
@with_read_options
@with_settings()
def command(
    paths: tuple[Path, ...],
    month: Month,
    out: Path | None,
    allow_gaps: bool,
    rules: int | None,
    members: tuple[str, ...],
    read_options: ReadOptions,
    settings: Settings,
) -> None:
    """Settle a month from files, in one process and with no servers. Nothing is billed.

    Each PATH is a file or a folder: JSONL events, Data Miner downloads, Power Meter or InSchedule uploads, or
    spreadsheets, also gzipped or zipped. Files are recognised by their content.

    \b
    Example:
      trueup settle rt_hrl_lmps.csv hrl_load_metered.csv --month 2025-11 --out november
      trueup settle my-files/ --month 2025-11 --member ACME
    """
    chosen = rule_settings(settings, allow_gaps=allow_gaps, members=members)
    book = rulebook(rules, member_view=bool(chosen.members))
    with progress("Reading") as report:

        def on_progress(done: int, total: int) -> None:
            report(done, total)
            if total > _LARGE_INPUT:
                start_a_helper_early()

        facts = read_facts(paths, read_options, month.days, on_progress)
    if out:
        prepare_run_folder(out)
    with progress(f"Settling {month}"):
        settlement = settle_facts(facts, month, chosen, book.version)
        if out:
            write_run_folder(out, settlement, facts, "settle", line_items=settings.line_items)
    try:
        show_settlement(settlement)
    finally:
        if out:
            say(f"Written to {out}")
