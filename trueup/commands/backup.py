"""`trueup backup`."""

from pathlib import Path

import click

from processors.backup.copying import back_up
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.printing.backup import show_backup
from trueup.printing.terminal import counted, progress, say


@click.command("backup")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@with_server_settings
def command(settings: Settings, folder: Path) -> None:
    """Write the input topics and the ledger to DIR, compressed and with checksums.

    Run it again to add only what is new, or to go on after an interruption. Workers and producers may be running.
    """
    with progress(f"Backing up to {folder}") as on_progress:
        backup, added = back_up(Topics(settings), folder, on_progress)
    show_backup(backup)
    say(f"\nAdded {counted(added, 'record')} to {folder}.")
