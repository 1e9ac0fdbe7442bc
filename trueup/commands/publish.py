"""`trueup publish`: files to the input topics."""

from pathlib import Path

import click

from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.operations.publishing import publish
from trueup.printing.terminal import counted, progress, say, show_table
from trueup.readers.options import ReadOptions, with_read_options


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@with_read_options
@with_server_settings
def command(paths: tuple[Path, ...], read_options: ReadOptions, settings: Settings) -> None:
    """Send files to the input topics.

    Each PATH is a file or a folder, in any format that `trueup settle` reads. All are checked before anything is
    sent. If the command is interrupted, run it again: a repeat changes nothing. Values with no version column replace
    those of earlier publications.

    \b
    Example:
      trueup publish rt_hrl_lmps.csv hrl_load_metered.csv
    """
    with progress("Checking, then sending") as report:
        publication = publish(settings, paths, read_options, report)
    rows = [(file.name, file.kind, f"{file.values:,}", f"{file.events:,}") for file in publication.files]
    show_table("Published", ("File", "Format", "Values", "Events"), rows)
    say()
    if unversioned := sum(file.values for file in publication.files if file.unversioned):
        say(f"{unversioned:,} values have no version of their own: they replace any published or submitted earlier.")
    topics = ", ".join(f"{topic} ({count:,})" for topic, count in publication.topics.items())
    sent = f"Sent {counted(publication.values, 'value')} in {counted(publication.events, 'event')}"
    say(f"{sent} to {topics}." if topics else f"{sent}.")
