"""`trueup restore`."""

from pathlib import Path

import click

from processors.backup.restoring import open_whole, restore
from processors.kafka.topics import Topics
from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.printing.backup import show_backup
from trueup.printing.terminal import counted, progress, say


@click.command("restore")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--check", is_flag=True, help="Only verify the backup's checksums. It needs no servers.")
@with_server_settings
def command(settings: Settings, folder: Path, check: bool) -> None:
    """Fill empty topics from the backup in DIR, on any cluster and under any prefix. Start workers afterwards.

    It refuses a damaged backup, and topics that are in use. Run it again to go on after an interruption.
    """
    backup = open_whole(folder)
    if check:
        show_backup(backup)
        say(f"\n{folder} is whole.")
        return
    with progress(f"Restoring {folder}") as on_progress:
        written = restore(Topics(settings), backup, on_progress)
    show_backup(backup)
    say(
        f"\nThe topics at {settings.brokers} now hold this backup: wrote {counted(written, 'record')}. Start workers, "
        "and run `trueup audit`. Line ids are the same as before and offsets are not, so billing must read from the "
        "start and skip the ids that it has posted."
    )
