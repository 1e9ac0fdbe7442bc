"""`trueup what-if`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import click
import orjson

from models import money
from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import EASTERN, Month
from models.units import CENT_PLACES, MWH_PLACES, PRICE_PLACES
from processors.settings import Settings
from settlement.close import Settlement
from settlement.meter_corrections.corrections import PricedCorrection
from trueup.analysis.estimates import estimate
from trueup.analysis.what_if import (
    ChangedAmount,
    Proposal,
    Tried,
    WhatIf,
    holds_only_corrections,
    proposals_in,
    what_if,
)
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option, rules_option
from trueup.commands.run_options import from_option, json_option, number_type, paths_argument, run_option
from trueup.printing.terminal import counted, figure, progress, say, show_table
from trueup.readers.options import ReadOptions, with_read_options
from trueup.runs.sources import Source

# A larger file is no sheet of corrections, and is not read twice to find that out.
_LARGEST_SHEET_BYTES = 4 * 2**20
_LONGEST_WARNING = 600


@click.command("what-if")
@click.argument("month", type=MONTH)
@paths_argument
@click.option("--meter", metavar="ID", help="The meter to correct.")
@click.option("--mwh", type=number_type(MWH_PLACES), metavar="MWH", help="True MWh less billed MWh, for the month.")
@click.option(
    "--corrections",
    "sheets",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Try all of this file's corrections for MONTH together, in place of --meter and --mwh.",
)
@run_option
@from_option()
@click.option("--current", is_flag=True, help="Start from what the workers hold now, and not from the last run.")
@rules_option
@member_option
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
    paths: Sequence[Path],
    meter: str | None,
    mwh: Decimal | None,
    sheets: Sequence[Path],
    number: int | None,
    folders: tuple[Path, ...],
    current: bool,
    rules: int | None,
    members: tuple[str, ...],
    filed_on: datetime | None,
    limit: int,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Show what a meter's correction for MONTH would cost, and who would pay. Nothing is published or billed.

    It is held against the month's last run or a folder, under that run's own rules and view, or against files. An open
    month is estimated to date. A meter has one correction a month, so this one replaces any that stands.

    With neither --meter nor --corrections, a PATH that is a file of nothing but corrections is the one to try.

    \b
    Examples:
      trueup what-if 2025-11 --meter T1 --mwh -88.087
      trueup what-if 2025-11 --corrections drafts.csv --from november
    """
    if current and (folders or number is not None):
        raise InputError("--current cannot go with --from or --run")
    if (meter is None) != (mwh is None) or (meter is not None and sheets):
        raise click.UsageError("give --meter with --mwh, or else --corrections")
    if meter is not None and mwh is not None:
        proposals = [Proposal(meter, mwh)]
    else:
        sheets = sheets or [path for path in paths if _is_sheet_of_corrections(path, read_options)]
        paths = [path for path in paths if path not in sheets]
        proposals = _read_proposals(sheets, month, read_options)

    source = Source(settings, folders, number, paths, read_options, rules=rules, members=members)
    base, label = _base(source, month, current=current)
    day = (filed_on or datetime.now(EASTERN)).date()
    with progress(f"Settling {month}"):
        result = what_if(base, proposals, day)
    if as_json:
        whole = {"version": 1, "billed": False, "month": str(month), "against": label, **_fields(base, result)}
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
        return
    what = f"{counted(len(proposals), 'correction')} from {', '.join(map(str, sheets))}"
    if len(proposals) == 1:
        what = f"a correction of {money.plain(proposals[0].mwh)} MWh at meter {proposals[0].meter}"
    say(f"WHAT IF, NOT A BILL: {what}, against {label}.", "bold yellow")
    _show(base, result, day, limit or len(result.changes))


def _is_sheet_of_corrections(path: Path, options: ReadOptions) -> bool:
    if not path.is_file() or path.stat().st_size > _LARGEST_SHEET_BYTES:
        return False
    return holds_only_corrections(_read([path], replace(options, on_notice=lambda text: None)))


def _read_proposals(sheets: Sequence[Path], month: Month, options: ReadOptions) -> list[Proposal]:
    if not sheets:
        raise click.UsageError("say what to try: --meter with --mwh, or --corrections FILE")
    if proposals := proposals_in(_read(sheets, options), month):
        return proposals
    raise InputError(f"there is no meter_correction for {month} in {', '.join(map(str, sheets))}")


def _read(paths: Sequence[Path], options: ReadOptions) -> FactStore:
    # The readers take longer to import than a what-if on a run takes to answer.
    from trueup.readers import read_facts

    return read_facts(paths, options)


def _base(source: Source, month: Month, *, current: bool) -> tuple[Settlement, str]:
    """What the corrections are held against, and its name."""
    if not current and source.has_run(month):
        run = source.run(month)
        return run.settlement, run.label
    version, settings = source.rules_for(month)
    so_far = estimate(source.facts(month, month.days), month, settings, version)
    return so_far.settlement, so_far.label


def _cents(amount: Decimal) -> str:
    return money.text(amount, CENT_PLACES)


def _figures(priced: PricedCorrection | None) -> dict[str, str] | None:
    if priced is None:
        return None
    mwh = money.plain(priced.correction.mwh)
    return {"mwh": mwh, "price": money.text(priced.price, PRICE_PLACES), "amount": _cents(priced.amount)}


@money.exact
def _by_participant(result: WhatIf) -> dict[str, str]:
    totals: dict[str, Decimal] = {}
    for change in result.changes:
        participant, _, _ = change.key
        totals[participant] = totals.get(participant, money.ZERO) + change.delta
    return {name: _cents(totals[name]) for name in sorted(totals, key=lambda name: (-abs(totals[name]), name))}


def _tried_fields(tried: Tried) -> dict[str, object]:
    return {
        "meter": tried.meter,
        "correction": _figures(tried.priced),
        "replaces": _figures(tried.replaces),
        "revision": tried.revision,
        "claim_refusal": tried.refusal,
    }


def _change_fields(change: ChangedAmount) -> dict[str, str]:
    participant, line_item, ref = change.key
    amounts = {name: _cents(getattr(change, name)) for name in ("amount", "previous", "delta")}
    return {"participant": participant, "line_item": line_item, "ref": ref, **amounts}


def _fields(base: Settlement, result: WhatIf) -> dict[str, object]:
    """A single correction's fields are at the top too."""
    corrections = [_tried_fields(tried) for tried in result.corrections]
    return {
        **(corrections[0] if len(corrections) == 1 else {}),
        "corrections": corrections,
        "rules_version": base.rules.version,
        "members": base.settings.members,
        "due": str(result.due),
        "deadline_passed": result.is_late,
        "participants": _by_participant(result),
        "changes": [_change_fields(change) for change in result.changes],
        "findings": [finding._asdict() for finding in result.findings],
    }


def _show(base: Settlement, result: WhatIf, day: date, limit: int) -> None:
    if len(result.corrections) == 1:
        _show_one(result.corrections[0])
    else:
        _show_several(result.corrections)
    _show_deadline(result, day)
    for finding in result.findings:
        more = " Without --allow-gaps this blocks the close." if finding.code.startswith("missing_price") else ""
        say(f"{finding.severity.capitalize()}: {finding.message[:_LONGEST_WARNING]}.{more}")
    if base.settings.members:
        say("This is the member's view: its shares of the pools stay as PJM has published them.")
    if not result.changes:
        say("No line would change.")
        return
    payers = [(name, figure(amount)) for name, amount in _by_participant(result).items()]
    lines = [
        (*change.key, *(figure(_cents(amount)) for amount in (change.previous, change.amount, change.delta)))
        for change in result.changes
    ]
    show_table("Who would pay (negative: is credited)", ("Participant", "Change $"), payers[:limit])
    _say_more(len(payers) - limit)
    show_table("The lines", ("Participant", "Line item", "Ref", "Now $", "Then $", "Change $"), lines[:limit])
    _say_more(len(lines) - limit)


def _show_one(tried: Tried) -> None:
    if tried.priced and (new := _figures(tried.priced)):
        basis = " less the ".join(average.name for _, average in tried.priced.terms)
        say(f"{new['mwh']} MWh × {new['price']} $/MWh (the {basis}) = {figure(new['amount'])} $")
    if old := _figures(tried.replaces):
        say(f"It replaces the correction of {old['mwh']} MWh ({figure(old['amount'])} $): the difference is billed.")
    else:
        say("No correction stands for this meter.")
    say(f"It would be published as revision {tried.revision}.")


def _show_several(corrections: list[Tried]) -> None:
    def row(tried: Tried) -> tuple[str, ...]:
        new = _figures(tried.priced) or {"mwh": "0", "price": "", "amount": "0.00"}
        replaced = money.plain(tried.replaces.correction.mwh) if tried.replaces else ""
        return tried.meter, *map(figure, new.values()), figure(replaced), str(tried.revision)

    header = ("Meter", "MWh", "$/MWh", "Amount $", "Replaces MWh", "Revision")
    show_table("The corrections", header, [row(tried) for tried in corrections])


def _show_deadline(result: WhatIf, day: date) -> None:
    refused = [tried for tried in result.corrections if tried.refusal]
    if len(refused) < len(result.corrections) and result.is_late:
        say(
            f"The deadline, the end of {result.due}, has passed: filed on {day}, it is billed only with a claim.",
            "bold",
        )
    elif len(refused) < len(result.corrections):
        say(f"Filed on {day} it is in time: corrections are due by the end of {result.due}, Eastern.")
    for tried in refused:
        how = f"The deadline has passed, and filed on {day} as a claim" if result.is_late else f"Filed on {day}"
        say(f"{how}, the correction of {tried.meter} would be refused: {tried.refusal}.", "bold")


def _say_more(count: int) -> None:
    if count > 0:
        say(f"… and {count:,} smaller ones; --limit 0 shows them all.", "dim")
