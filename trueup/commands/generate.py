"""`trueup generate`: write or publish an invented month."""

from collections.abc import Callable
from pathlib import Path

import click

from models.errors import InputError
from processors.kafka.topics import ensure_input_topics
from processors.settings import Settings
from trueup.commands.configuration import with_settings
from trueup.generator import InventedMonth
from trueup.generator.month import SHAPES
from trueup.generator.sending import send_records
from trueup.printing.terminal import progress


@click.command()
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(file_okay=False, path_type=Path))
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
@click.option("--five-minute", is_flag=True, help="Give every generator bus five-minute prices and readings.")
@click.option("--rules", metavar="N|latest", help="Write only input that this rules version takes.  [default: latest]")
@click.option("--publish", is_flag=True, help="Send it to the input topics instead. Needs a --prefix of its own.")
@with_settings("brokers", "prefix")
def command(
    settings: Settings,
    folder: Path | None,
    month: str,
    scale: float,
    seed: int,
    shape: str,
    lmp_csv: bool,
    five_minute: bool,
    rules: str | None,
    publish: bool,
) -> None:
    """Write a seeded, invented month into DIR, which must be new or empty, or send it to Kafka.

    The month has every meter kind, and each pricing and line item in force. 1% of its values are restated, 5% repeated.
    Settle it with `trueup settle DIR --month M`. To size a deployment, --publish it and time `trueup status --wait`.
    """
    if publish == (folder is not None) or (publish and lmp_csv):
        raise click.UsageError("give either DIR or --publish; --lmp-csv goes with DIR")
    invented = InventedMonth(month, scale, seed, rules=rules, five_minute=five_minute)
    with progress("Generating", invented.hourly_facts * 106 // 100) as report:
        lines = (
            _write(invented, folder, shape, lmp_csv, report) if folder else _publish(invented, settings, shape, report)
        )
    kinds = "hourly and five-minute" if five_minute else "hourly"
    total = f"{invented.hourly_facts:,} {kinds} values for {month}, before restatements and repeats."
    click.echo("\n".join([*lines, total]))


def _write(
    invented: InventedMonth, folder: Path, shape: str, lmp_csv: bool, report: Callable[[int], None]
) -> list[str]:
    if folder.exists() and any(folder.iterdir()):
        raise InputError(
            f"{folder} is not empty. Invented files must not replace or mix with others: name a new folder."
        )
    written = 0

    def advance(values: int) -> None:
        nonlocal written
        report(written := written + values)

    return [
        f"{path.stat().st_size / 1e6:10,.2f} MB  {path}"
        for path in invented.write_files(folder, shape, lmp_csv, advance)
    ]


def _publish(invented: InventedMonth, settings: Settings, shape: str, report: Callable[[int], None]) -> list[str]:
    if click.get_current_context().params["prefix"] is None:
        raise InputError(
            "invented events must not mix with real ones, and stay for ever: name their topics with --prefix"
        )
    sent = send_records(ensure_input_topics(settings), invented.records(shape), report)
    return [f"{count:12,} events  {settings.prefix}{topic}" for topic, count in sent.records.items()]
