"""A month with five-minute prices and readings at every generator bus, against the hourly month. Both are lists."""

import shutil

from benchmarks.bench import GB, MONTH, Bench, close, digest_of
from benchmarks.rig import peak_memory


def five_minute(bench: Bench) -> None:
    _measure(bench, "hourly", "the month")
    _measure(bench, "five-minute", "the five-minute month")


def _measure(bench: Bench, name: str, title: str) -> None:
    figures, system, month = bench.figures, bench.system(name), bench.month(five_minute=name == "five-minute")
    values = figures[f"{name} month, values"] = system.load(month.records("lists")).hourly_values.total()
    with system.workers() as (worker,):
        seconds = figures[f"{name} month's ingest, s"] = system.ingest([worker]).seconds
        figures[f"{name} month's ingest, µs a value"] = seconds / values * 1e6
        figures[f"{name} month's close, s"], digest = close(system)
        figures[f"{name} month's worker peak, GB"] = peak_memory(worker.child.pid) / GB
    bench.agree("close, lists", digest, title)

    source, out = system.folder / "input", system.folder / "settled"
    month.write_files(source, "lists")
    settled = system.command("settle", source, "--month", MONTH, "--out", out)
    figures[f"{name} month's settle --out, s"] = settled.seconds
    figures[f"{name} month's settle --out, µs a value"] = settled.seconds / values * 1e6
    figures[f"{name} month's settle peak, GB"] = settled.peak_bytes / GB
    bench.agree("settle, lists", digest_of(out), title)
    shutil.rmtree(source)
    system.remove()
