"""What the sections share: one broker, the figures, and each month that more than one of them reads."""

import hashlib
import io
import subprocess
import tarfile
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from benchmarks.report import Figures
from benchmarks.rig import System, peak_memory
from models.errors import TrueupError
from models.market_calendar import Month
from processors.close.request import request_close
from trueup.generator import InventedMonth
from trueup.generator.sending import Sent
from trueup.local import LocalStack

MONTH = Month(2025, 11)
GB = 1e9
FIRST_RELEASE = "e618eaf"
_SMALLEST_SCALE = 0.002


@dataclass
class Bench:
    stack: LocalStack
    scratch: Path
    scale: float
    rounds: int
    java: str
    peers: tuple[str, ...]
    figures: Figures = field(default_factory=Figures)
    # For each input: the digest of its statement, by the way it was reached.
    digests: dict[str, dict[str, str]] = field(default_factory=dict)

    def system(self, name: str) -> System:
        return System(self.stack, self.scratch, f"{name}.")

    def month(self, *, rules: int | None = None, five_minute: bool = False) -> InventedMonth:
        return InventedMonth(str(MONTH), self.scale, rules=rules, five_minute=five_minute)

    @property
    def tenth(self) -> float:
        return max(self.scale / 10, _SMALLEST_SCALE)

    @cached_property
    def plain(self) -> tuple[System, Sent]:
        """The month in order, one value an event. Its topics stay for the whole run."""
        system = self.system("values")
        return system, system.load(self.month().records("values"))

    @cached_property
    def offline(self) -> System:
        """For commands that read files."""
        return self.system("files")

    @cached_property
    def files(self) -> Path:
        """The month as a Data Miner CSV and lists."""
        self.month().write_files(self.offline.folder / "input", "lists", lmp_csv=True)
        return self.offline.folder / "input"

    @cached_property
    def first_release(self) -> Path:
        """Its code, out of this checkout's history."""
        archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
        if archive.returncode:
            raise TrueupError(f"this section needs commit {FIRST_RELEASE} in the checkout: {archive.stderr.decode()}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as code:
            code.extractall(self.scratch / FIRST_RELEASE, filter="data")
        return self.scratch / FIRST_RELEASE

    def agree(self, way: str, digest: str, month: str = "the month") -> None:
        digests = self.digests.setdefault(month, {})
        digests[way] = digest
        if len(set(digests.values())) > 1:
            raise TrueupError(f"the statements of {month} differ: {digests}")

    def record_peak(self, pid: int) -> None:
        self.figures["worker peak, GB"] = max(self.figures.get("worker peak, GB", 0), peak_memory(pid) / GB)


def close(system: System, month: Month = MONTH) -> tuple[float, str]:
    """The seconds from asking until the committed answer has been read, and the digest."""
    started = time.perf_counter()
    answer = request_close(system.topics, month)
    seconds = time.perf_counter() - started
    if answer.outcome != "billed" or answer.result is None or answer.result.type != "run_completed":
        raise TrueupError(f"the close of {month} was {answer.outcome} {answer.error}")
    return seconds, answer.result.digest


def digest_of(folder: Path) -> str:
    return hashlib.sha256((folder / "statement.csv").read_bytes()).hexdigest()


def corrections_to_add(bench: Bench) -> int:
    """A hundred at full size."""
    return min(100, max(5, round(1000 * bench.scale)))
