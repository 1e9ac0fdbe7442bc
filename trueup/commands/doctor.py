"""`trueup doctor`."""

import click
import orjson

from models.errors import TrueupError
from processors.kafka.acls import ROLES
from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.operations.doctor import examine
from trueup.printing.terminal import counted, say

_STYLES = {"ok": None, "warning": "yellow", "failed": "red"}


@click.command("doctor")
@click.option(
    "--role", type=click.Choice(ROLES), default="worker", show_default=True, help="What this login is meant for."
)
@click.option("--mend", is_flag=True, help="Set the topic configs that can be set without losing a record.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_server_settings
def command(settings: Settings, role: str, mend: bool, as_json: bool) -> None:
    """Check the brokers, the topics, this login's ACLs, a trial transaction and Redis.

    It bills nothing, and is safe beside running workers. Exit status 1 means that a check failed.
    """
    results = []
    for result in examine(settings, role, mend=mend):
        results.append(result)
        if not as_json:
            say(f"{result.verdict:<8} {result.check:<13} {result.detail}", _STYLES[result.verdict])
    if as_json:
        click.echo(orjson.dumps({"checks": [result._asdict() for result in results]}, option=orjson.OPT_INDENT_2))
    if failed := {result.check for result in results if result.verdict == "failed"}:
        raise TrueupError(f"{counted(len(failed), 'check')} failed: {', '.join(sorted(failed))}")
