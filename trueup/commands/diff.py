"""`trueup diff`."""

from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

import click
import orjson

from models.csv_text import csv_bytes
from processors.settings import Settings
from trueup.analysis.differences import ChangePage, Differences, LineChange, RevisedFact, Summary
from trueup.analysis.differences.records import FORMAT_VERSION
from trueup.analysis.explain.text import fact_name, standing_text
from trueup.commands.configuration import with_server_settings
from trueup.commands.run_options import json_option
from trueup.printing.terminal import counted, figure, progress, say, show_table
from trueup.runs.sources import named_run

_LINES_SHOWN = 20
_COLUMNS = [name for name in LineChange.model_fields if name not in ("revised", "rules")]


@click.command("diff")
@click.argument("old")
@click.argument("new")
@click.option("--participant", metavar="ID", help="Only this participant's lines.")
@click.option("--item", metavar="LINE_ITEM", help="Only lines of this item.")
@click.option(
    "--limit", type=click.IntRange(0), metavar="N", help="Lines to show; 0 is all.  [default: 20; all in JSON and CSV]"
)
@click.option("--offset", type=click.IntRange(0), default=0, metavar="N", help="Skip this many of the largest.")
@click.option(
    "--facts", type=click.IntRange(0), default=3, metavar="N", help="Revised facts to name for a line.  [default: 3]"
)
@click.option(
    "--csv", "csv_file", type=click.File("wb"), metavar="FILE", help="Write CSV instead; - is standard output."
)
@json_option
@with_server_settings
def command(
    settings: Settings,
    old: str,
    new: str,
    participant: str | None,
    item: str | None,
    limit: int | None,
    offset: int,
    facts: int,
    csv_file: BinaryIO | None,
    as_json: bool,
) -> None:
    """Show what changed between two settlements of a month, and why.

    OLD and NEW are folders that --out wrote, runs such as 2025-11:1, or a month for its last run. Each change is split
    into what quantity, price and allocation share did, which add up exactly, and the revised facts behind it are named.
    Between two rules versions, what the rules did is a fourth part.

    The exit status is 0 whether or not anything changed. Status 4 is for `trueup compare`.

    \b
    Examples:
      trueup diff 2025-11:1 2025-11:2
      trueup diff bill bill-corrected --participant EAST --csv changes.csv
    """
    if as_json and csv_file:
        raise click.UsageError("give --json or --csv, not both")
    differences = Differences(named_run(settings, old), named_run(settings, new))
    if limit is None and not as_json and not csv_file:
        limit = _LINES_SHOWN
    with progress("Comparing"):
        page = differences.page(offset, limit or None, participant=participant, line_item=item, facts=facts)
    if as_json:
        whole = {"version": FORMAT_VERSION, "summary": differences.summary().model_dump(), **page.model_dump()}
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
    elif csv_file:
        csv_file.write(csv_bytes([*_COLUMNS, "revised_fact_count", "revised_facts", "rules"], map(_row, page.changes)))
    else:
        names = [name if Path(name).is_dir() else "" for name in (old, new)]
        _show(differences.summary(), page, names)


def _name(fact: RevisedFact) -> str:
    return fact_name(fact.type, fact.subject, fact.start)


def _row(change: LineChange) -> list[str]:
    facts = change.revised.facts if change.revised else []
    named = (f"{_name(f)}: {standing_text(f.old, f.unit)} -> {standing_text(f.new, f.unit)}" for f in facts)
    count = change.revised.total if change.revised else 0
    return [*(getattr(change, name) for name in _COLUMNS), str(count), " | ".join(named), change.rules]


def _show(summary: Summary, page: ChangePage, folders: list[str]) -> None:
    for what, label, folder in zip(("Old", "New"), (summary.old, summary.new), folders, strict=True):
        say(f"{what}: {label}{f', in {folder}' if folder else ''}")
    before, after = summary.old_load_weighted_price, summary.new_load_weighted_price
    say(f"Load-weighted average LMP: {f'{before} before, {after} now' if before != after else f'{after} in both'}")
    for note in summary.notes:
        say(note)
    if not summary.lines:
        say("No line has changed.", "bold")
        return
    items = [
        (i.line_item, f"{i.lines:,}", *map(figure, (i.increases, i.decreases, i.net))) for i in summary.by_line_item
    ]
    show_table("All changes by line item", ("Line item", "Lines", "Up $", "Down $", "Net $"), items)
    if not page.changes:
        say(f"\nThere is no changed line to show: {page.total:,} match.")
        return
    amounts = {"old": "Old $", "new": "New $", "delta": "Change $"}
    amounts |= {"quantity": "Quantity $", "price": "Price $", "share": "Share $"}
    if summary.old_rules != summary.new_rules:
        amounts["rules"] = "Rules $"
    rows = [
        (n, change.participant, change.line_item, change.ref, *(figure(getattr(change, name)) for name in amounts))
        for n, change in enumerate(page.changes, page.offset + 1)
    ]
    header = ("#", "Participant", "Line item", "Ref", *amounts.values())
    show_table("Largest changes (positive: the participant pays more)", header, rows)
    if (more := page.total - page.offset - len(rows)) > 0:
        say(f"… and {more:,} smaller changes: see --limit, --offset, --participant and --csv.", "dim")
    _show_causes(summary, page)


def _show_causes(summary: Summary, page: ChangePage) -> None:
    """Lines that have the same revised facts are named together."""
    groups: dict[str, list[str]] = {}
    for number, change in enumerate(page.changes, page.offset + 1):
        total, facts = (change.revised.total, change.revised.facts) if change.revised else (0, [])
        lines = [counted(total, "revised fact")]
        lines[0] += f", the first {len(facts)}" if 0 < len(facts) < total else ""
        if Decimal(change.rules):
            rules = f"the change from rules version {summary.old_rules} to {summary.new_rules}"
            lines[0] = f"{rules}, and {lines[0]}" if total else rules
        for fact in facts:
            lines.append(f"    {_name(fact)}")
            lines += [f"        {w} {standing_text(r, fact.unit)}" for w, r in (("was", fact.old), ("now", fact.new))]
        groups.setdefault("\n".join(lines), []).append(f"#{number}")
    causes = "revised facts" if summary.old_rules == summary.new_rules else "rules and the revised facts"
    say(f"\nThe {causes} behind them", "bold")
    for text, numbers in groups.items():
        say(f"{', '.join(numbers)}: {text}")
