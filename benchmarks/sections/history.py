"""Whether anything gets slower or larger with the months that are kept."""

import csv
import shutil

from benchmarks.bench import GB, Bench, close
from benchmarks.rig import System
from models.market_calendar import Month
from trueup.generator import InventedMonth

# Each month that is timed has 31 days: this one, the July after it, and the last.
_FIRST = Month(2024, 1)
_MONTHS = 24


def history(bench: Bench) -> None:
    """Twenty-four months of lists at a tenth of the size, each closed, through one worker."""
    system, figures = bench.system("history"), bench.figures
    with system.workers() as (worker,):
        for count in range(1, _MONTHS + 1):
            month = _FIRST + (count - 1)
            system.load(InventedMonth(str(month), bench.tenth).records("lists"))
            system.catch_up()
            proof_before = worker.proof_seconds()
            close(system, month)
            if count <= 5 or count > _MONTHS - 5:
                name = f"a close's proof in the {'first' if count <= 5 else 'last'} five months, s"
                figures.sample(name, worker.proof_seconds() - proof_before)
            if count in (3, _MONTHS):
                figures[f"after {count} months, GB"] = sum(each.memory_info().rss for each in worker.processes) / GB
            if count in (1, 12):
                name, rerun = ("alone", _FIRST) if count == 1 else ("among twelve", _FIRST + 6)
                figures[f"rerun {name}, s"] = system.best_of(2, "rerun", rerun, "--run", 1).seconds
            if count in (1, _MONTHS):
                _ask(bench, system, month, "alone" if count == 1 else "among 24")
    system.remove()


def _ask(bench: Bench, system: System, month: Month, name: str) -> None:
    """Each command gets a data folder of its own, so that it finds nothing that an earlier one has cached."""
    out, caches = system.folder / "out", system.folder / "caches"
    for _ in range(3):
        closed = system.command("close", month, "--out", out, "--data-dir", caches / "close")
        with (out / "statement.csv").open(encoding="utf-8") as file:
            participant = next(csv.DictReader(file))["participant"]
        explained = system.command("explain", month, participant, "--data-dir", caches / "explain")
        bench.figures.sample(f"close --out {name}, s", closed.seconds)
        bench.figures.sample(f"first live explain {name}, s", explained.seconds)
        shutil.rmtree(out)
        shutil.rmtree(caches, ignore_errors=True)
