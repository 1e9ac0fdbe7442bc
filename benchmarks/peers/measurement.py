"""Runs a peer's process, watches its memory, and reads what it reports."""

import csv
import json
import os
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import psutil

from models.errors import TrueupError

_CHECKOUT = Path(__file__).resolve().parents[2]
_SAMPLE_SECONDS = 0.05


@dataclass(frozen=True)
class BusSums:
    """Exact Σ MWh·LMP and Σ MWh, of `bus_energy` as estimated, over the hours that also have a total LMP."""

    mwh_lmp: Decimal
    mwh: Decimal


@dataclass(frozen=True)
class PeerResult:
    """`seconds` and `cpu_seconds` run from the first record until all state is acknowledged.

    `process_seconds` adds the start and the exit. Memory is sampled twenty times a second.
    """

    records: int
    seconds: float
    cpu_seconds: float
    peak_rss_bytes: int
    process_seconds: float
    skipped: int = 0
    bus_sums: dict[str, BusSums] | None = None
    load_weighted_price: Decimal | None = None

    @property
    def records_per_second(self) -> float:
        return self.records / self.seconds


def measure(command: list[str], folder: Path, timeout: float) -> PeerResult:
    """Run the command in `folder`, where it leaves `result.json` and perhaps `bus_sums.csv`."""
    log = folder / "output.log"
    environment = os.environ | {"PYTHONPATH": str(_CHECKOUT)}
    started, peak = time.perf_counter(), 0
    with (
        log.open("wb") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=subprocess.STDOUT) as child,
    ):
        try:
            watched = psutil.Process(child.pid)
            while child.poll() is None:
                if time.perf_counter() - started > timeout:
                    raise TrueupError(f"The peer did not finish in {timeout:g} seconds. Its output is in {log}.")
                with suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                    peak = max(peak, watched.memory_info().rss)
                    child.wait(_SAMPLE_SECONDS)
        finally:
            child.kill()
    process_seconds = time.perf_counter() - started
    if child.returncode or not (folder / "result.json").exists():
        ending = log.read_text(errors="replace")[-2000:]
        raise TrueupError(f"The peer failed, with status {child.returncode}. {log} ends:\n{ending}")
    reported = json.loads((folder / "result.json").read_text())
    price = reported.pop("price", None)
    return PeerResult(
        **reported,
        peak_rss_bytes=peak,
        process_seconds=process_seconds,
        bus_sums=_bus_sums(folder / "bus_sums.csv"),
        load_weighted_price=None if price is None else Decimal(price),
    )


def _bus_sums(path: Path) -> dict[str, BusSums] | None:
    """Rows are the pnode, Σ MWh·LMP in units of 10^-12 and Σ MWh in units of 10^-6."""
    if not path.exists():
        return None
    with path.open(newline="") as file:
        return {bus: BusSums(Decimal(f"{cost}e-12"), Decimal(f"{mwh}e-6")) for bus, cost, mwh in csv.reader(file)}
