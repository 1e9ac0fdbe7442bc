"""`trueup generate`: write an invented month."""

from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from models.errors import InputError
from trueup.generator import InventedMonth
from trueup.generator.month import SHAPES


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--month", default="2025-11", show_default=True, help="The operating month, 2023-02 or later.")
@click.option("--scale", default=0.01, show_default=True, help="From 0.002. 1 is the size of PJM, and takes gigabytes.")
@click.option("--seed", default=1, show_default=True, help="The same seed, month and scale give the same bytes.")
@click.option(
    "--shape",
    type=click.Choice(SHAPES),
    default="lists",
    show_default=True,
    help="One value an event, or a day's list an event. The facts are the same.",
)
@click.option("--lmp-csv", is_flag=True, help="Write the LMPs as a Data Miner rt_hrl_lmps CSV instead of as events.")
def command(folder: Path, month: str, scale: float, seed: int, shape: str, lmp_csv: bool) -> None:
    """Write a seeded, invented month into DIR, which must be new or empty.

    The month has every meter kind, pricing and line item, with 1% of its hourly values restated and 5% repeated.
    Settle it with `trueup settle DIR --month M`, or send it to Kafka with `trueup publish DIR` to size a deployment.
    """
    invented = InventedMonth(month, scale, seed)
    if folder.exists() and any(folder.iterdir()):
        raise InputError(
            f"{folder} is not empty. Invented files must not replace or mix with others: name a new folder."
        )
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Writing", total=invented.hourly_facts * 106 // 100)
        paths = invented.write_files(folder, shape, lmp_csv, lambda values: bar.advance(task, values))
    for path in paths:
        click.echo(f"{path.stat().st_size / 1e6:10,.2f} MB  {path}")
    click.echo(f"{invented.hourly_facts:,} hourly values for {month}, before restatements and repeats.")
