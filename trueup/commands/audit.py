"""`trueup audit`."""

import json
from dataclasses import asdict

import click

from models.errors import TrueupError
from models.market_calendar import Month
from processors.audit.runs import audit_runs
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.audit import show_audit
from trueup.printing.terminal import counted, progress


class AuditFailedError(TrueupError):
    """What was billed is not what the input gives."""

    exit_status = 4


@click.command("audit")
@click.argument("month", type=MONTH, required=False)
@click.option("--json", "as_json", is_flag=True, help="Write the result as JSON.")
@with_server_settings
def command(settings: Settings, month: Month | None, as_json: bool) -> None:
    """Hold every run, or those of MONTH, and all that billing was sent against the input topics themselves.

    It reads the input whole, trusts none of the workers' state, needs no worker and bills nothing. Exit status 4 means
    that there is a difference.
    """
    with progress("Reading the input") as on_progress:
        audit = audit_runs(Topics(settings), month, on_progress)
    if as_json:
        click.echo(json.dumps({"ok": not audit.difference_count, **asdict(audit)}, indent=2))
    else:
        show_audit(audit)
    if audit.difference_count:
        raise AuditFailedError(f"the audit found {counted(audit.difference_count, 'difference')}")
