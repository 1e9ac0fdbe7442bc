"""`trueup estimate`."""

from datetime import datetime
from pathlib import Path

import click
import orjson

from models.market_calendar import Month
from processors.settings import Settings
from settlement.statement import COLUMNS
from trueup.analysis.estimates import estimate
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option, rules_option
from trueup.commands.run_options import json_option, paths_argument
from trueup.printing.results import show_settlement
from trueup.printing.terminal import figure, notice, progress, say, show_table
from trueup.readers import ReadOptions
from trueup.readers.options import with_read_options
from trueup.reports.statements import participant_statement
from trueup.runs.folder import prepare_run_folder, write_run_folder
from trueup.runs.settled_run import SettledRun
from trueup.runs.sources import Source


@click.command("estimate")
@click.argument("month", type=MONTH)
@paths_argument
@click.option(
    "--through",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The last day to take in.  [default: the last that has load]",
)
@click.option("--participant", metavar="ID", help="Show this participant's lines.")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write a folder to explain or report on.")
@rules_option
@member_option
@json_option
@with_read_options
@with_server_settings
def command(
    settings: Settings,
    month: Month,
    paths: tuple[Path, ...],
    through: datetime | None,
    participant: str | None,
    out: Path | None,
    rules: int | None,
    members: tuple[str, ...],
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Estimate MONTH to date, from what the workers have taken in, or from files. Nothing is billed.

    The month's rules are applied to the days so far, with missing hours left out. Nothing is projected: prices and
    shares will move as days come in. A month that has a run keeps that run's rules version and view, unless they are
    given.

    \b
    Examples:
      trueup estimate 2025-11 --participant ACME
      trueup estimate 2025-11 downloads/ --member ACME --out so-far
    """
    source = Source(settings, paths=paths, read_options=read_options, rules=rules, members=members)
    version, rule_settings = source.rules_for(month)
    facts = source.facts(month, month.days)
    if out:
        prepare_run_folder(out)
    with progress(f"Estimating {month}"):
        result = estimate(facts, month, rule_settings, version, through.date() if through else None)
        settlement = result.settlement
        if out:
            names = settings.line_items
            write_run_folder(out, settlement, result.facts, "estimate", line_items=names, offsets=source.offsets())
            notice(f"Written to {out}")
    run = SettledRun(settlement, result.facts, bli=settings.line_items, origin="estimate")
    statement = participant_statement(run, participant) if participant else None
    if as_json:
        run.require_statement()
        whole = {
            "version": 1,
            "estimate": True,
            "month": str(month),
            "rules_version": version,
            "members": rule_settings.members,
            "through": str(result.through),
            "load_weighted_price": settlement.load_weighted_price,
            "lines": [
                dict(zip(COLUMNS, row, strict=True))
                for row in settlement.statement.rows
                if participant in (None, row[COLUMNS.index("participant")])
            ],
            "findings": [finding._asdict() for finding in settlement.findings],
        }
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
        return
    mark = f"ESTIMATE, NOT A BILL: this is {result.label}."
    say(mark, "bold yellow")
    show_settlement(settlement)
    if statement:
        rows = [(s.line_item, s.ref, *map(figure, (s.mwh, s.rate, s.amount))) for s in statement.lines]
        header = ("Line item", "Ref", "Quantity", "Rate", "Amount $")
        show_table(f"Estimated lines of {participant}", header, [*rows, ("Net", "", "", "", figure(statement.net))])
    say(f"\n{mark}", "bold yellow")
