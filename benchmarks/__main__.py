"""`python3 run.py bench`: Trueup beside its peers, on one broker and in one run. docs/performance.md has the method."""

import tempfile
from pathlib import Path

import click

from benchmarks import report
from benchmarks.sections import SECTIONS, Bench
from models.errors import TrueupError
from trueup.local import LocalStack
from trueup.local.worker_process import interrupted_by_sigterm
from trueup.printing.terminal import notice, say


@click.command()
@click.option("--scale", type=click.FloatRange(0.02), default=0.02, show_default=True, help="1 is the size of PJM.")
@click.option("--rounds", type=click.IntRange(1), default=1, show_default=True, help="Take the median of this many.")
@click.option("--only", type=click.Choice(list(SECTIONS)), multiple=True, help="Run only this section. Repeatable.")
@click.option("--no-peers", is_flag=True, help="Leave out the Kafka peers, of which Streams needs Maven and a JDK.")
@click.option("--java", default="java", show_default=True, help="The Java that runs Kafka Streams.")
@click.option("--save", type=click.Path(file_okay=False, path_type=Path), help="Write figures.json and the chart here.")
def main(scale: float, rounds: int, only: tuple[str, ...], no_peers: bool, java: str, save: Path | None) -> None:
    """Run the benchmarks and print the ratios. The targets are stated for --scale 1; the default is a quick check."""
    with (
        interrupted_by_sigterm(),
        tempfile.TemporaryDirectory(prefix="trueup-bench-") as folder,
        LocalStack(Path(folder) / "stack") as stack,
    ):
        bench = Bench(stack, Path(folder), scale, rounds, java, with_peers=not no_peers)
        try:
            for name in only or SECTIONS:
                notice(f"{name}:")
                SECTIONS[name](bench)
        except TrueupError as error:
            raise click.ClickException(str(error)) from None
        finally:
            report.show(bench.figures)
            if save:
                report.save(bench.figures, save)
    for way, digest in bench.digests.items():
        say(f"statement {digest[:16]}  {way}")
    if scale < 1:
        say("Below full size, fixed costs such as the JVM's warm-up and the registry distort the ratios.")


if __name__ == "__main__":
    main()
