"""The `trueup` command. Each subcommand is imported only when it runs, so that the light ones start quickly."""

import gc
import importlib
import os
import sys
from itertools import pairwise
from pathlib import Path

import click

from models.errors import TrueupError
from trueup.printing.terminal import escape_what_the_output_cannot_encode
from trueup.runs.checksums import begin_hashing, stop_hashing

_COMMANDS = {
    "demo": "Settle an invented month on a local Kafka, correct it and close it again.",
    "settle": "Settle a month from files, in one process and with no servers.",
    "init": "Write a small set of spreadsheets to edit and settle.",
    "check": "Say what each file is, what it covers and what is missing.",
    "dev": "Run a local Kafka, Redis and worker in the foreground.",
    "worker": "Run one stream processor. Start more to scale.",
    "publish": "Send files to the input topics.",
    "status": "Show lag, completeness, running averages and runs.",
    "close": "Settle all that has been published for a month, and bill it.",
    "rerun": "Replay the topics into fresh state. Bills nothing.",
    "rebuild": "Throw away the derived state, so that workers rebuild it.",
    "audit": "Hold every run and all that was posted against the input topics.",
    "doctor": "Check that Kafka and Redis are set up for billing. Bills nothing.",
    "backup": "Write the input and the ledger to a folder, or add what is new.",
    "restore": "Fill empty topics from a backup, on any cluster.",
    "rejects": "List, group and export rejected records.",
    "report": "Write a report or a participant's statement.",
    "explain": "Show how a line came about, down to the hourly facts.",
    "diff": "Show what changed between two runs, and why.",
    "compare": "Hold a run against PJM's billing statement.",
    "estimate": "Estimate an open month to date. Bills nothing.",
    "what-if": "Show what a correction would cost, and who would pay.",
    "suspects": "Find meters that disagree with their evidence. Files nothing.",
    "console": "Serve the read-only web console.",
    "schemas": "Write the AsyncAPI document and the events' JSON Schemas.",
    "generate": "Write or publish a seeded, invented month of any size.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"trueup.commands.{cmd_name.replace('-', '_')}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="trueup")
def _trueup() -> None:
    """Settlement for the PJM electricity market.

    Settings come from flags, then TRUEUP_* variables, then trueup.toml. Exit status: 0 done, 1 failed, 2 bad usage or
    unreadable input, 3 close blocked, 4 a comparison found differences.
    """


def _tune_interpreter() -> None:
    # A batch of records makes thousands of short-lived objects, none in a cycle. By default each would walk the heap.
    gc.set_threshold(500_000, 10, 10)
    # Threads give up the lock around each array operation, and should not wait 5 ms to get it back.
    sys.setswitchinterval(0.001)
    # Nothing here uses BLAS, whose threads would spin for a tenth of a second when numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


def main() -> None:
    escape_what_the_output_cannot_encode()
    _tune_interpreter()
    for flag, value in pairwise(sys.argv):
        if flag == "--from":
            begin_hashing(Path(value))
    try:
        _trueup(prog_name="trueup")
    except TrueupError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
    except OSError as error:
        prefix = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {prefix}{error.strerror or error}", err=True)
        sys.exit(1)
    finally:
        stop_hashing()
        # Spares the collections at exit, which would walk every module's objects.
        gc.freeze()
