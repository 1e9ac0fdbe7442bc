"""`trueup demo`."""

from pathlib import Path

import click

from trueup.local.demo import run_demo


@click.command("demo")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="trueup-demo",
    show_default=True,
    help="Where the three runs' folders are kept, for `explain` and the console.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=1, show_default=True, help="Another seed invents another month."
)
def command(out: Path, seed: int) -> None:
    """Settle an invented month on a local Kafka, Redis and worker, and stop them all again.

    The month is closed three times: the first bill, the meter corrections, and the load reconciliation. One meter has
    a planted fault, which the demo then finds. The first start downloads Kafka. Where that is not possible, the same
    month is settled in this process.
    """
    run_demo(out, seed)
