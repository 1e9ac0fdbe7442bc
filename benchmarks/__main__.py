"""`python3 run.py bench`: Trueup beside its peers, on one broker and in one run. docs/performance.md has the method."""

import os
import tempfile
import time
from pathlib import Path

import click

from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.sections import SECTIONS
from benchmarks.sections.ingest import PEERS
from models.errors import TrueupError
from trueup.local import LocalStack
from trueup.local.worker_process import interrupted_by_sigterm
from trueup.printing.terminal import notice, say


@click.command()
@click.option("--scale", type=click.FloatRange(0.02), default=0.02, show_default=True, help="1 is the size of PJM.")
@click.option("--rounds", type=click.IntRange(1), default=1, show_default=True, help="Take the median of this many.")
@click.option("--only", type=click.Choice(list(SECTIONS)), multiple=True, help="Run only this section. Repeatable.")
@click.option("--peer", type=click.Choice(list(PEERS)), multiple=True, help="Race only this peer. Repeatable.")
@click.option("--no-peers", is_flag=True, help="Race none. Flink and Kafka Streams need Maven and a JDK.")
@click.option("--java", default="java", show_default=True, help="The Java that runs Flink and Kafka Streams.")
@click.option("--save", type=click.Path(file_okay=False, path_type=Path), help="Write figures.json and the chart here.")
def main(
    scale: float,
    rounds: int,
    only: tuple[str, ...],
    peer: tuple[str, ...],
    no_peers: bool,
    java: str,
    save: Path | None,
) -> None:
    """Run the benchmarks and print the ratios. The targets are stated for --scale 1; the default is a quick check."""
    # An installed program has its bytecode. Without it, every short command would be timed compiling its source.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with (
        interrupted_by_sigterm(),
        tempfile.TemporaryDirectory(prefix="trueup-bench-") as folder,
        LocalStack(Path(folder) / "stack") as stack,
    ):
        bench = Bench(stack, Path(folder), scale, rounds, java, () if no_peers else peer or tuple(PEERS))
        failed = []
        try:
            for name in (name for name in SECTIONS if name in only or not only):
                if not _run(name, bench):
                    failed.append(name)
        finally:
            report.show(bench.figures)
            if save:
                report.save(bench.figures, save)
    for month, digests in bench.digests.items():
        for way, digest in digests.items():
            say(f"statement {digest[:16]}  {month}: {way}")
    if failed:
        raise click.ClickException(f"these sections failed: {', '.join(failed)}")
    if scale < 1:
        say("Below full size, fixed costs such as the JVM's warm-up and the registry distort the ratios.")


def _run(section: str, bench: Bench) -> bool:
    """A failure does not stop the other sections, which may have taken long to prepare."""
    notice(f"{section}:")
    started = time.monotonic()
    try:
        SECTIONS[section](bench)
    except TrueupError as error:
        notice(f"  FAILED: {error}")
        return False
    notice(f"  the section took {time.monotonic() - started:.0f} s")
    return True


if __name__ == "__main__":
    main()
