"""`trueup close`."""

from pathlib import Path

import click

from models.errors import TrueupError
from models.market_calendar import Month
from models.outputs import CloseAnswer, RunCompleted
from processors.close.ledger import billed_amounts
from processors.close.request import request_close
from processors.close.run_events import changed_lines, changes_csv
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.closes import result_of, show_answer
from trueup.printing.terminal import progress, say
from trueup.runs.folder import prepare_run_folder, write_run_folder
from trueup.runs.live import reproduce


@click.command("close")
@click.argument("month", type=MONTH)
@click.option("--preview", is_flag=True, help="Show what the close would bill, and bill nothing.")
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
@with_server_settings
def command(
    settings: Settings,
    month: Month,
    preview: bool,
    allow_gaps: bool,
    out: Path | None,
    timeout: int,
    accept_lost_input: bool,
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
            timeout=timeout,
            on_progress=on_progress,
        )
    try:
        show_answer(answer)
    finally:
        if out and answer.result:
            _write(topics, answer, out)


def _write(topics: Topics, answer: CloseAnswer, out: Path) -> None:
    result = result_of(answer)
    try:
        with progress(f"Writing {out}") as on_progress:
            settlement, facts = reproduce(topics, result, on_progress)
            changes = changed_lines(settlement.statement.lines, billed_amounts(topics, result.month, answer.last_run))
            write_run_folder(
                out,
                settlement,
                facts,
                "preview" if answer.preview else "close",
                line_items=topics.settings.line_items,
                run=result.run if answer.outcome == "billed" and isinstance(result, RunCompleted) else None,
                offsets=result.offsets,
                extra_files={"changes.csv": changes_csv(changes)},
            )
    except (TrueupError, OSError) as error:
        raise TrueupError(f"the close stands as shown, but {out} was not written: {error}") from None
    say(f"Wrote {out}")
