"""Peak memory of `check`, `publish` and `settle` on a 100 MB and a 1 GB Data Miner CSV.

    python -m benchmarks.reader_memory [LARGE_CSV]

With no argument it generates the large file. The small one is the large one's start. `settle` is asked for a month
that the file does not cover, so that its figure is the reader's and not that of the month's facts.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from trueup.local import LocalStack

_TRUEUP = (sys.executable, "-P", "-m", "trueup")
_SMALL_BYTES = 100 * 10**6
_BLOCKED = 3


def _peak_megabytes(*arguments: object, status: int = 0) -> float:
    with subprocess.Popen([*_TRUEUP, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        _, outcome, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(outcome)
    if process.returncode != status:
        sys.exit(f"trueup {arguments[0]} ended with status {process.returncode}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 10**6


def _copy_start(large: Path, small: Path) -> None:
    """In small steps, as a child's peak is never reported below its parent's."""
    with large.open("rb") as source, small.open("wb") as copy:
        while copy.tell() < _SMALL_BYTES and (lines := source.readlines(10**6)):
            copy.writelines(lines)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        large, small = Path(sys.argv[1]) if sys.argv[1:] else folder / "month" / "rt_hrl_lmps.csv", folder / "small.csv"
        if not sys.argv[1:]:
            subprocess.run([*_TRUEUP, "generate", str(large.parent), "--scale", "0.75", "--lmp-csv"], check=True)
        _copy_start(large, small)
        files = (small, large)
        peaks = {
            "check": [_peak_megabytes("check", file) for file in files],
            "settle": [_peak_megabytes("settle", file, "--month", "2001-01", status=_BLOCKED) for file in files],
        }
        with LocalStack(folder / "servers") as stack:
            peaks["publish"] = [_peak_megabytes("publish", file, "--brokers", stack.brokers) for file in files]
        print(
            f"{'peak MB':10}" + "".join(f"{file.stat().st_size / 10**6:>9,.0f} MB file" for file in files) + "   ratio"
        )
        for command, (at_small, at_large) in peaks.items():
            print(f"{command:10}{at_small:>17,.0f}{at_large:>17,.0f}{at_large / at_small:>8.2f}")


if __name__ == "__main__":
    main()
