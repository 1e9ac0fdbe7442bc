"""`trueup explain`."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import click
import orjson

from models.errors import InputError
from models.market_calendar import Month
from processors.settings import Settings
from settlement.statement import LineKey
from trueup.analysis.explain import Node, explain, path_text, read_path, trail
from trueup.analysis.explain.nodes import FORMAT_VERSION
from trueup.analysis.explain.text import node_lines, trail_lines
from trueup.commands.configuration import with_server_settings
from trueup.commands.run_options import from_option, json_option, run_option
from trueup.printing.terminal import figure, notice, say, show_table
from trueup.reports.statements import participant_statement
from trueup.runs.line_ids import LineId
from trueup.runs.nearest import nearest
from trueup.runs.settled_run import SettledRun, view_text
from trueup.runs.sources import Source

# Room for a month's days or a day's hours; and for a share's inputs and pieces.
_STEPS_OF_ONE_LINE, _STEPS_OF_MANY_LINES = 40, 7


@click.command("explain")
@click.argument("subject", metavar="LINE_ID | MONTH")
@click.argument("participant", required=False)
@run_option
@from_option()
@click.option("--item", metavar="LINE_ITEM", help="Only the participant's lines of this item.")
@click.option("--ref", metavar="REF", help="Only its lines with this ref: a meter, a contract or a pool.")
@click.option("--path", default="", metavar="KEY/KEY/…", help="Open a step of one line, by the keys that lead to it.")
@click.option("--depth", type=click.IntRange(0, 20), default=1, metavar="N", help="Levels to show.  [default: 1]")
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Steps to show at each level; 0 is all.")
@click.option("--offset", type=click.IntRange(0), default=0, metavar="N", help="Skip this many of the first level.")
@json_option
@with_server_settings
def command(
    settings: Settings,
    subject: str,
    participant: str | None,
    number: int | None,
    folders: tuple[Path, ...],
    item: str | None,
    ref: str | None,
    path: str,
    depth: int,
    limit: int | None,
    offset: int,
    as_json: bool,
) -> None:
    """Show how a line, or each of a participant's lines, came about.

    An explanation is a tree, from the amount down to hourly facts with their revisions, and their offsets in Kafka or
    lines in files. At every level the pieces add up exactly. Open a step with --path; a step's key is in [brackets], or
    is the day or hour itself.

    \b
    Examples:
      trueup explain 2025-11 ACME
      trueup explain 2025-11 ACME --item meter_correction --from november
      trueup explain 2025-11-1-0f3a9c27d41b8e6650ac --path load/numerator/2025-11-02
    """
    if participant is None:
        run, keys = _line(Source(settings, folders, number), subject)
    else:
        run = Source(settings, folders, number).run(_month(subject))
        keys = _lines(run, participant, item, ref)
    if path and len(keys) != 1:
        raise InputError(f"--path opens one line, and this is {len(keys)}: give a line id, or --item and --ref")
    if limit is None:
        limit = _STEPS_OF_ONE_LINE if len(keys) == 1 or as_json else _STEPS_OF_MANY_LINES
    steps = read_path(path)
    nodes = {key: explain(run, key, steps, offset=offset, limit=limit or sys.maxsize, depth=depth) for key in keys}
    if as_json:
        _print_json(run, nodes, steps)
        return
    view = f", in {view_text(run.members)}" if run.members else ""
    say(f"{run.label.capitalize()}, under rules version {run.settlement.rules.version}{view}.")
    say("A positive amount means that the participant pays.")
    for key, node in nodes.items():
        title, *details = node_lines(node)
        say(f"\n{title}", "bold")
        say("\n".join([f"    Line {run.line_id(key)}{f', step {path}' if path else ''}", *details]))
    if len(keys) == 1:
        _show_ways_on(run, keys[0], nodes[keys[0]], folders)
    else:
        _show_lines(run, str(participant), keys, folders)


def _month(text: str) -> Month:
    try:
        return Month.parse(text)
    except ValueError as error:
        raise InputError(f"{error}. Give a month and a participant, or a line id alone.") from None


def _line(source: Source, text: str) -> tuple[SettledRun, list[LineKey]]:
    if len(text) == len("2025-11"):
        run = source.run(_month(text))
        run.require_statement()
        names = sorted(run.by_participant, key=lambda name: -len(run.by_participant[name]))[:10]
        raise InputError(f"give a participant after the month. Those with the most lines: {', '.join(names)}.")
    wanted = LineId.parse(text)
    if source.is_live and source.number is None:
        if not wanted.run:
            raise InputError(f"line {text} was not issued in a run: name its folder with --from")
        source = Source(source.settings, number=wanted.run)
    run = source.run(wanted.month)
    key = run.find_line(text)
    if wanted.run not in (run.number, run.issued_in.get(key)):
        notice(f"The id is of run {wanted.run}. This is the same line in {run.label}, where its amount may differ.")
    return run, [key]


def _lines(run: SettledRun, participant: str, item: str | None, ref: str | None) -> list[LineKey]:
    keys = [line.key for line in run.lines_of(participant)]
    for index, what, wanted in ((1, "line item", item), (2, "ref", ref)):
        known = {key[index] for key in keys}
        if wanted is not None and wanted not in known:
            near = ", ".join(name or "(empty)" for name in nearest(wanted, known)) or "none"
            raise InputError(f"{participant} has no line with the {what} {wanted!r}. The nearest: {near}.")
        keys = [key for key in keys if wanted in (None, key[index])]
    return keys


def _print_json(run: SettledRun, nodes: dict[LineKey, Node], steps: list[str]) -> None:
    lines = [
        {
            "id": run.line_id(key),
            **dict(zip(("participant", "line_item", "ref"), key, strict=True)),
            "bli": run.bli[key[1]],
            "amount": f"{run.lines[key].amount:.2f}" if key in run.lines else "0.00",
            "explanation": node.model_dump(mode="json"),
            "trail": [step.model_dump(mode="json") for step in trail(run, key, steps)],
        }
        for key, node in nodes.items()
    ]
    whole = {
        "version": FORMAT_VERSION,
        "month": str(run.month),
        "run": run.number,
        "origin": run.origin,
        "rules_version": run.settlement.rules.version,
        "members": run.members,
        "lines": lines,
    }
    click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))


def _command(run: SettledRun, key: LineKey, folders: Sequence[Path], *more: str) -> str:
    words = ["trueup", "explain", run.line_id(key), *(word for folder in folders for word in ("--from", str(folder)))]
    if run.issued_in.get(key, run.number) != run.number:
        words += ["--run", str(run.number)]
    context = click.get_current_context()
    for name in ("brokers", "prefix", "data_dir", "config"):
        if context.params.get(name):
            words += [f"--{name.replace('_', '-')}", str(context.params[name])]
    return shlex.join([*words, *more])


def _show_ways_on(run: SettledRun, key: LineKey, node: Node, folders: Sequence[Path]) -> None:
    way = trail(run, key, node.path)
    if len(way) > 1:
        say("\nOne way down to the facts", "bold")
        say("\n".join(f"    {line}" for line in trail_lines(way)))
    opened = [step for step in way if step.expandable]
    paths = dict.fromkeys(path_text(step.path) for step in opened[:1] + opened[-1:])
    commands = [_command(run, key, folders, "--path", path) for path in paths]
    if node.children and (shown := node.offset + len(node.children)) < (node.child_count or 0):
        here = ["--path", path_text(node.path)] if node.path else []
        commands.append(_command(run, key, folders, *here, "--offset", str(shown)))
    if commands:
        say("\nTo go on", "bold")
        say("\n".join(f"    {line}" for line in commands))


def _show_lines(run: SettledRun, participant: str, keys: list[LineKey], folders: Sequence[Path]) -> None:
    if not keys:
        say(f"{participant} has no lines: nothing is charged or credited to it.")
        return
    statement, ids = participant_statement(run, participant), {run.line_id(key) for key in keys}
    rows = [(line.line_item, line.ref, figure(line.amount), line.id) for line in statement.lines if line.id in ids]
    if len(rows) == len(statement.lines):
        rows.append(("Net", "", figure(statement.net), ""))
    show_table(f"The lines of {participant}", ("Line item", "Ref", "Amount $", "Line id"), rows)
    say("\nTo follow a line down to its hourly facts", "bold")
    # Schedule 9 is billed on the month's usage, and has no hours.
    with_hours = [key for key in keys if not run.lines[key].line_item.startswith("psi_")] or keys
    say(f"    {_command(run, max(with_hours, key=lambda key: abs(run.lines[key].amount)), folders)}")
