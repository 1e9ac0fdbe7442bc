"""`trueup rerun`."""

from pathlib import Path

import click

from models.market_calendar import Month
from models.outputs import RuleSettings
from processors.close.ledger import MonthRecord, billed_amounts, read_ledger
from processors.close.run_events import changed_lines, changes_csv, largest
from processors.intake.replay import replay_all
from processors.kafka.topics import INPUTS, Topics, nested
from processors.settings import Settings
from settlement.close import settle_facts
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.results import show_changes, show_settlement
from trueup.printing.terminal import progress, say
from trueup.runs.folder import prepare_run_folder, write_run_folder
from trueup.runs.live import find_run, replay


@click.command("rerun")
@click.argument("month", type=MONTH)
@click.option("--run", "number", type=int, metavar="N", help="Stop at this run's offsets, and check its digest.")
@click.option("--allow-gaps", is_flag=True, help="Leave out hours with missing values. A run has its own settings.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Write the run folder here.")
@with_server_settings
def command(settings: Settings, month: Month, number: int | None, allow_gaps: bool, out: Path | None) -> None:
    """Replay the input topics into fresh state in this process, and settle MONTH. It bills nothing and needs no worker.

    Without --run it shows what a new close would change. With --run it reproduces that run, whatever has come since.
    """
    if number is not None and allow_gaps:
        raise click.UsageError("--run uses the run's recorded settings, so it takes no --allow-gaps")
    if out:
        prepare_run_folder(out)
    topics = Topics(settings)
    ledger = read_ledger(topics)
    runs = ledger.get(month, MonthRecord()).runs
    with progress(f"Replaying {month}") as on_progress:
        if number is None:
            offsets = nested(topics.ends(INPUTS))
            facts = replay_all(topics, month.days, offsets, runs[-1] if runs else None, on_progress)
            settlement = settle_facts(facts, month, RuleSettings(allow_gaps=allow_gaps, holidays=settings.holidays))
        else:
            run = find_run(ledger, month, number)
            offsets, (settlement, facts) = run.offsets, replay(topics, run, on_progress)
    since = len(runs) if number is None else number - 1
    changes = changed_lines(settlement.statement.lines, billed_amounts(topics, month, since))
    if out:
        extra = {"changes.csv": changes_csv(changes)}
        write_run_folder(
            out,
            settlement,
            facts,
            "rerun",
            line_items=settings.line_items,
            run=number,
            offsets=offsets,
            extra_files=extra,
        )
        say(f"Wrote {out}")
    show_settlement(settlement)
    if number is not None:
        say(f"Run {number} of {month} is reproduced: the digests are equal.", "bold green")
    elif runs and not changes:
        say(f"A new close would change nothing since run {since}.", "bold")
    else:
        show_changes("What a new close would bill", largest(changes), len(changes))
        say(f"\nA new close would issue run {since + 1} with {len(changes):,} lines. Nothing was billed.", "bold")
