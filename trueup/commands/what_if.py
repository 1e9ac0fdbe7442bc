"""`trueup what-if`."""

from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import click
import orjson

from models import money
from models.errors import InputError
from models.market_calendar import EASTERN, Month
from processors.settings import Settings
from settlement.meter_corrections.corrections import PricedCorrection
from trueup.analysis.estimates import WhatIf, estimate, what_if
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.terminal import figure, progress, say, show_table
from trueup.readers import ReadOptions
from trueup.readers.options import with_read_options
from trueup.runs.sources import Source, from_option, json_option, number_type, paths_argument, run_option


@click.command("what-if")
@click.argument("month", type=MONTH)
@paths_argument
@click.option("--meter", required=True, metavar="ID", help="The meter to correct.")
@click.option(
    "--mwh", required=True, type=number_type(6), metavar="MWH", help="True MWh less billed MWh, for the month."
)
@run_option
@from_option()
@click.option("--current", is_flag=True, help="Start from what the workers hold now, and not from the last run.")
@click.option(
    "--filed-on", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="For the deadline.  [default: today]"
)
@click.option("--limit", type=click.IntRange(0), default=20, metavar="N", help="Rows to show; 0 is all.  [default: 20]")
@json_option
@with_read_options
@with_server_settings
def command(
    settings: Settings,
    month: Month,
    paths: tuple[Path, ...],
    meter: str,
    mwh: Decimal,
    number: int | None,
    folders: tuple[Path, ...],
    current: bool,
    filed_on: datetime | None,
    limit: int,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Show what a meter's correction for MONTH would cost, and who would pay. Nothing is published or billed.

    It is held against the month's last run, or a folder, or files. An open month is estimated to date. A meter has one
    correction a month, so this one replaces any that stands.

    \b
    Example:
      trueup what-if 2025-11 --meter T1 --mwh -88.087
    """
    if current and (folders or number is not None):
        raise InputError("--current cannot go with --from or --run")
    source = Source(settings, folders, number, paths, read_options)
    if not current and source.has_run(month):
        run = source.run(month)
        base, label = run.settlement, run.label
    else:
        so_far = estimate(source.facts(month, month.days), month, settings.holidays)
        base, label = so_far.settlement, so_far.label
    day = (filed_on or datetime.now(EASTERN)).date()
    with progress(f"Settling {month}"):
        result = what_if(base, meter, mwh, day)
    if as_json:
        whole = {
            "version": 1,
            "billed": False,
            "month": str(month),
            "against": label,
            "meter": meter,
            **_fields(result),
        }
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
        return
    say(
        f"WHAT IF, NOT A BILL: a correction of {money.plain(mwh)} MWh at meter {meter}, against {label}.", "bold yellow"
    )
    _show(result, day, limit or len(result.changes))


def _figures(priced: PricedCorrection | None) -> dict[str, str] | None:
    if priced is None:
        return None
    mwh = money.plain(priced.correction.mwh)
    return {"mwh": mwh, "price": money.text(priced.price, 6), "amount": money.text(priced.amount, 2)}


@money.exact
def _by_participant(result: WhatIf) -> dict[str, str]:
    totals: dict[str, Decimal] = {}
    for change in result.changes:
        totals[change.line.participant] = totals.get(change.line.participant, money.ZERO) + change.delta
    return {name: money.text(totals[name], 2) for name in sorted(totals, key=lambda name: (-abs(totals[name]), name))}


def _fields(result: WhatIf) -> dict[str, object]:
    return {
        "correction": _figures(result.priced),
        "replaces": _figures(result.replaces),
        "revision": result.revision,
        "due": str(result.due),
        "deadline_passed": result.is_late,
        "claim_refusal": result.claim_refusal,
        "participants": _by_participant(result),
        "changes": [change.as_change().model_dump() for change in result.changes],
        "findings": [finding._asdict() for finding in result.findings],
    }


def _show(result: WhatIf, day: date, limit: int) -> None:
    if result.priced and (own := _figures(result.priced)):
        basis = " less the ".join(average.name for _, average in result.priced.terms)
        say(f"{own['mwh']} MWh × {own['price']} $/MWh (the {basis}) = {figure(own['amount'])} $")
    if old := _figures(result.replaces):
        say(f"It replaces the correction of {old['mwh']} MWh ({figure(old['amount'])} $): the difference is billed.")
    else:
        say("No correction stands for this meter.")
    say(f"It would be published as revision {result.revision}.")
    if not result.is_late:
        say(f"Filed on {day} it is in time: corrections are due by the end of {result.due}, Eastern.")
    elif result.claim_refusal is None:
        say(
            f"The deadline, the end of {result.due}, has passed: filed on {day}, it is billed only with a claim.",
            "bold",
        )
    else:
        say(
            f"The deadline has passed, and a claim discovered on {day} would be refused: {result.claim_refusal}.",
            "bold",
        )
    for finding in result.findings:
        more = " Without --allow-gaps this blocks the close." if finding.code.startswith("missing") else ""
        say(f"Warning: {finding.message[:600]}.{more}")
    if not result.changes:
        say("No line would change.")
        return
    payers = [(name, figure(amount)) for name, amount in _by_participant(result).items()]
    changes = [change.as_change() for change in result.changes]
    lines = [(c.participant, c.line_item, c.ref, *map(figure, (c.previous, c.amount, c.delta))) for c in changes]
    show_table("Who would pay (negative: is credited)", ("Participant", "Change $"), payers[:limit])
    _say_more(len(payers) - limit)
    show_table("The lines", ("Participant", "Line item", "Ref", "Now $", "Then $", "Change $"), lines[:limit])
    _say_more(len(lines) - limit)


def _say_more(count: int) -> None:
    if count > 0:
        say(f"… and {count:,} smaller ones; --limit 0 shows them all.", "dim")
