"""`trueup rerun`."""

from pathlib import Path

import click

from models.market_calendar import Month
from processors.close import decisions
from processors.close.ledger import MonthRecord, billed_amounts, read_ledger
from processors.close.run_events import changed_lines, changes_csv, largest
from processors.intake.replay import replay_all, topics_that_lost_facts
from processors.kafka.topics import INPUTS, Topics, nested
from processors.settings import Settings
from settlement.close import settle_facts
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option, rule_settings, rules_option
from trueup.printing.results import show_changes, show_settlement
from trueup.printing.terminal import progress, say
from trueup.runs.folder import prepare_run_folder, write_run_folder
from trueup.runs.live import find_run, replay


@click.command("rerun")
@click.argument("month", type=MONTH)
@click.option("--run", "number", type=int, metavar="N", help="Stop at this run's offsets, and check its digest.")
@rules_option
@member_option
@click.option("--allow-gaps", is_flag=True, help="Leave out hours with missing values.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Write the run folder here.")
@with_server_settings
def command(
    settings: Settings,
    month: Month,
    number: int | None,
    rules: int | None,
    members: tuple[str, ...],
    allow_gaps: bool,
    out: Path | None,
) -> None:
    """Replay the input topics into fresh state in this process, and settle MONTH. It bills nothing and needs no worker.

    Without --run it shows what a new close would change. With --run it reproduces that run, whatever has come since.
    """
    if number is not None and (allow_gaps or members):
        raise click.UsageError("--run uses the run's recorded settings, so it takes no --allow-gaps or --member")
    if out:
        prepare_run_folder(out)
    topics = Topics(settings)
    ledger = read_ledger(topics)
    record = ledger.get(month, MonthRecord())
    runs = record.runs
    run = None if number is None else find_run(ledger, month, number)
    if run and rules not in (None, run.rules_version):
        raise click.UsageError(
            f"run {number} is under rules version {run.rules_version}, and is only reproduced under that. "
            "Leave out --run to see what other rules would change"
        )
    with progress(f"Replaying {month}") as on_progress:
        if run is None:
            chosen = rule_settings(settings, allow_gaps=allow_gaps, members=members or _billed_view(record))
            decisions.require_same_view(chosen.members, record)
            offsets = nested(topics.ends(INPUTS))
            facts = replay_all(topics, month.days, offsets, record.last_close, on_progress)
            settlement = settle_facts(facts, month, chosen, decisions.rules_version(rules, record))
            lost = topics_that_lost_facts(facts, record.last_close) if record.last_close else []
            cause = "records that the last close used are no longer in this topic"
            findings = [decisions.lost_input(topics.name(topic), cause, is_accepted=False) for topic in lost]
            settlement = settlement.with_findings(findings)
        else:
            offsets, (settlement, facts) = run.offsets, replay(topics, run, on_progress)
    since = len(runs) if number is None else number - 1
    billed = {} if settlement.blocked else billed_amounts(topics, month, since)
    changes = changed_lines(settlement.statement.lines, billed)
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
            requested_by=(run.requested_by or None) if run else None,
            reason=(run.reason or None) if run else None,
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


def _billed_view(record: MonthRecord) -> tuple[str, ...]:
    return record.runs[-1].settings.members if record.runs else ()
