"""`trueup close`."""

import re
import shlex
from pathlib import Path

import click
from click.core import ParameterSource
from pydantic import TypeAdapter, ValidationError

from models.errors import TrueupError
from models.market_calendar import Month
from models.outputs import DIGEST_PATTERN, CloseAnswer, Remark, RunCompleted
from processors.close.ledger import billed_amounts
from processors.close.request import request_close
from processors.close.run_events import changed_lines, changes_csv
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option, rules_option
from trueup.printing.closes import result_of, show_answer
from trueup.printing.terminal import progress, say
from trueup.runs.folder import prepare_run_folder, write_run_folder
from trueup.runs.live import reproduce

# Flags that the billing command after a preview does not repeat. A URL may hold a password.
_ONLY_OF_THE_PREVIEW = ("preview", "expect", "out", "redis_url")


def _digest(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    if value is not None and not re.fullmatch(DIGEST_PATTERN, value.lower()):
        raise click.BadParameter("give all 64 hexadecimal digits of the digest that `close --preview` printed")
    return value and value.lower()


def _remark(ctx: click.Context, param: click.Parameter, value: str) -> str:
    try:
        return TypeAdapter[str](Remark).validate_python(value)
    except ValidationError:
        raise click.BadParameter("give one line of text, of at most 500 characters") from None


@click.command("close")
@click.argument("month", type=MONTH)
@click.option("--preview", is_flag=True, help="Show what the close would bill, and bill nothing.")
@click.option("--expect", metavar="DIGEST", callback=_digest, help="Bill only if the statement is this preview's.")
@click.option("--requested-by", default="", metavar="TEXT", callback=_remark, help="Who asks. The run records it.")
@click.option("--reason", default="", metavar="TEXT", callback=_remark, help="Why. The run records it.")
@rules_option
@member_option
@click.option("--allow-gaps", is_flag=True, help="Leave out hours with missing values, with warnings.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Write the run folder here.")
@click.option(
    "--timeout",
    type=click.IntRange(1, 86_400),
    default=900,
    metavar="SECONDS",
    help="After this long the command expires, and can no longer bill.  [default: 900]",
)
@click.option("--accept-lost-input", is_flag=True, help="Close although records of the last run have been removed.")
@click.option(
    "--disown",
    multiple=True,
    metavar="HASH",
    help="Pass over a foreign record on an output topic, as a failed close named it. Repeatable.",
)
@with_server_settings
def command(
    settings: Settings,
    month: Month,
    preview: bool,
    expect: str | None,
    requested_by: str,
    reason: str,
    rules: int | None,
    members: tuple[str, ...],
    allow_gaps: bool,
    out: Path | None,
    timeout: int,
    accept_lost_input: bool,
    disown: tuple[str, ...],
) -> None:
    """Settle all that was published for MONTH (such as 2025-11) before this command, and bill it.

    Closing again bills only the differences, and issues no run if there are none. Exit status 3 means that the close is
    blocked and nothing was billed.
    """
    if out:
        prepare_run_folder(out)
    topics = Topics(settings)
    with progress(f"Closing {month}") as on_progress:
        answer = request_close(
            topics,
            month,
            preview=preview,
            allow_gaps=allow_gaps,
            accept_lost_input=accept_lost_input,
            holidays=settings.holidays,
            rules=rules,
            members=members or settings.members,
            expect=expect,
            requested_by=requested_by,
            reason=reason,
            disown=disown,
            timeout=timeout,
            on_progress=on_progress,
        )
    try:
        show_answer(answer)
        if preview and isinstance(answer.result, RunCompleted):
            say("To bill exactly this statement:")
            click.echo(f"  {_billing_command(month, answer.result.digest)}")
    finally:
        if out and answer.result:
            _write(topics, answer, out)


def _billing_command(month: Month, digest: str) -> str:
    """With the flags that this preview was given."""
    context = click.get_current_context()
    words = ["trueup", "close", str(month), "--expect", digest]
    for option in context.command.params:
        name = option.name or ""
        is_given = context.get_parameter_source(name) == ParameterSource.COMMANDLINE
        if isinstance(option, click.Option) and is_given and name not in _ONLY_OF_THE_PREVIEW:
            values = context.params[name] if option.multiple else [context.params[name]]
            for value in values:
                words += [option.opts[0]] if option.is_flag else [option.opts[0], str(value)]
    return shlex.join(words)


def _write(topics: Topics, answer: CloseAnswer, out: Path) -> None:
    result = result_of(answer)
    try:
        with progress(f"Writing {out}") as on_progress:
            settlement, facts = reproduce(topics, result, on_progress)
            billed = {} if settlement.blocked else billed_amounts(topics, result.month, answer.last_run)
            changes = changed_lines(settlement.statement.lines, billed)
            write_run_folder(
                out,
                settlement,
                facts,
                "preview" if answer.preview else "close",
                line_items=topics.settings.line_items,
                run=result.run if answer.outcome == "billed" and isinstance(result, RunCompleted) else None,
                offsets=result.offsets,
                requested_by=result.requested_by or None,
                reason=result.reason or None,
                extra_files={"changes.csv": changes_csv(changes)},
            )
    except (TrueupError, OSError) as error:
        raise TrueupError(f"the close stands as shown, but {out} was not written: {error}") from None
    say(f"Wrote {out}")
