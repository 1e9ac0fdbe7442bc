"""Commands on files and run folders, each timed as a whole process."""

import csv
import shutil
from collections import Counter
from decimal import Decimal
from pathlib import Path

from benchmarks import console_pages
from benchmarks.bench import GB, MONTH, Bench, corrections_to_add, digest_of
from benchmarks.peers.runs import run_duckdb
from models.errors import TrueupError
from trueup.printing.terminal import notice

_TRIES = 3


def _settle(bench: Bench) -> Path:
    """The month's run folder. `settle` is timed once in a benchmark run, whichever section comes to need it first."""
    system, figures, out = bench.offline, bench.figures, bench.offline.folder / "settled"
    if not out.exists():
        with_folder = system.command("settle", bench.files, "--month", MONTH, "--out", out)
        plain = system.best_of(2, "settle", bench.files, "--month", MONTH)
        figures["settle, s"], figures["settle --out, s"] = plain.seconds, with_folder.seconds
        figures["settle peak, GB"] = max(plain.peak_bytes, with_folder.peak_bytes) / GB
        bench.agree("settle, a Data Miner CSV and lists", digest_of(out))
    return out


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def files(bench: Bench) -> None:
    out = _settle(bench)
    duckdb = min((run_duckdb(bench.files, bench.scratch) for _ in range(2)), key=lambda run: run.process_seconds)
    bench.figures["DuckDB, s"] = duckdb.process_seconds
    price = next(Decimal(row["price"]) for row in _rows(out / "prices.csv") if row["kind"] == "load")
    if abs(price - (duckdb.load_weighted_price or 0)) > Decimal("0.000001"):
        raise TrueupError(f"the load-weighted average is {price}, and DuckDB's is {duckdb.load_weighted_price}")
    notice(f"  the load-weighted average, {price}, agrees with DuckDB's")


def one_value_files(bench: Bench) -> None:
    system = bench.offline
    source, out = system.folder / "values", system.folder / "values-settled"
    bench.month().write_files(source, "values")
    settled = system.command("settle", source, "--month", MONTH, "--out", out)
    bench.figures["settle of one-value JSONL, s"] = settled.seconds
    bench.figures["settle of one-value JSONL peak, GB"] = settled.peak_bytes / GB
    bench.agree("settle, one value an event", digest_of(out))
    shutil.rmtree(source)


def analyst(bench: Bench) -> None:
    """Questions to a run folder. They are about the participant with the most lines, and a tie's correction."""
    system, figures, first = bench.offline, bench.figures, _settle(bench)
    more, second = system.folder / "more.jsonl", system.folder / "corrected"
    (corrections,) = bench.month().more_corrections(corrections_to_add(bench))
    more.write_bytes(b"\n".join(corrections.values))
    system.command("settle", bench.files, more, "--month", MONTH, "--out", second)

    lines = _rows(first / "statement.csv")
    ((participant, _),) = Counter(line["participant"] for line in lines).most_common(1)
    tie = next(line["ref"] for line in lines if line["ref"].startswith("TIE"))
    questions = {
        "explain": ("explain", MONTH, participant, "--from", first),
        "report statement": ("report", "statement", "--participant", participant, "--from", first),
        "what-if": ("what-if", MONTH, "--meter", tie, "--mwh", 100, "--from", first),
        "diff": ("diff", first, second),
    }
    for name, arguments in questions.items():
        figures[f"{name}, s"] = system.best_of(_TRIES, *arguments).seconds
    figures["console's first page, s"] = min(console_pages.first_page(first) for _ in range(_TRIES))
