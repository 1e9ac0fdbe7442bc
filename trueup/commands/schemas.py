"""`trueup schemas`."""

from pathlib import Path

import click

from trueup.operations.schemas import schema_files
from trueup.printing.terminal import say


@click.command("schemas")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Write asyncapi.json (AsyncAPI 3) and a JSON Schema for each event into DIR."""
    folder.mkdir(parents=True, exist_ok=True)
    files = schema_files()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    say(f"Wrote {len(files)} files to {folder}")
