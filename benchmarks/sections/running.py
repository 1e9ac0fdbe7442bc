"""A worker that holds the month: closes, recovery, the console, the live rate, a rerun and the watch on meters."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks import console_pages, live_rate
from benchmarks.bench import GB, MONTH, Bench, close, corrections_to_add, digest_of
from benchmarks.report import Figures
from benchmarks.rig import System
from benchmarks.suspects.cost import watch_seconds
from processors.intake.replay import replay_all
from processors.kafka.topics import INPUTS, Topics, nested
from processors.settings import Settings
from trueup.local.worker_process import READY
from trueup.printing.terminal import notice


def _ingest_and_close_twice(bench: Bench) -> None:
    """Once in a benchmark run, whichever section comes to need it first."""
    (system, sent), figures = bench.plain, bench.figures
    if "close, s" in figures:
        return
    figures["one-value JSON, GB"] = sum(sent.json_bytes.values()) / GB
    system.forget_all_state()
    with system.workers() as (worker,):
        figures["one-value ingest before the closes, s"] = system.ingest([worker]).seconds
        figures["close, s"], digest = close(system)
        figures["the close's proof, s"] = worker.proof_seconds()
        bench.agree("close, one value an event", digest)
        figures["internal topics, GB"] = system.internal_bytes() / GB
        system.load(bench.month().more_corrections(corrections_to_add(bench)))
        system.catch_up()
        figures["close again, s"], _ = close(system)
        figures["the second close's proof, s"] = worker.proof_seconds() - figures["the close's proof, s"]
        bench.record_peak(worker.child.pid)


def rerun(bench: Bench) -> None:
    _ingest_and_close_twice(bench)
    system, _ = bench.plain
    for _ in range(bench.rounds):
        # It fails unless it reproduces the run's digest.
        rerun = system.command("rerun", MONTH, "--run", 1)
        bench.figures.sample("rerun --run 1, s", rerun.seconds)
    bench.figures["rerun peak, GB"] = rerun.peak_bytes / GB


def watch(bench: Bench) -> None:
    """A worker cannot run without its watch for suspect meters, so the watch's steps are timed by themselves."""
    _ingest_and_close_twice(bench)
    with _another_process() as pool:
        seconds = pool.submit(_time_the_watch, bench.plain[0].settings).result()
    bench.figures["days' summaries, CPU s"] = seconds["summaries"]
    bench.figures["watch for suspects, CPU s"] = seconds["evidence"] + seconds["search"]


def _time_the_watch(settings: Settings) -> dict[str, float]:
    topics = Topics(settings)
    facts = replay_all(topics, MONTH.days, nested(topics.ends(INPUTS)), None, lambda done, total: None)
    return watch_seconds(facts, MONTH)


def _another_process() -> ProcessPoolExecutor:
    """So that a month's gigabytes are gone before anything else is timed."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def closes(bench: Bench) -> None:
    _ingest_and_close_twice(bench)
    (system, _), figures = bench.plain, bench.figures
    system.command("rerun", MONTH, "--run", 1, "--out", system.folder / "run-1")
    bench.agree("rerun, one value an event", digest_of(system.folder / "run-1"))
    system.forget_local_state()
    started = time.perf_counter()
    with system.workers() as (worker,):
        worker.child.wait_for_log(READY, 3600)
        figures["recovery with the process's start, s"] = time.perf_counter() - started
        figures["recovery, s"] = worker.metric("trueup_recovery_seconds")
        system.catch_up()
        figures["idle, cores"] = live_rate.idle_cores(worker)
        system.command("close", MONTH, "--preview", "--out", system.folder / "run-2")
        _time_pages(figures, system)
        figures["live p99, s"] = live_rate.latency_p99(system, MONTH, 40 if bench.scale >= 1 else 15)
        bench.record_peak(worker.child.pid)


def _time_pages(figures: Figures, system: System) -> None:
    with _another_process() as pool:
        folders = [system.folder / "run-1", system.folder / "run-2"]
        pages = pool.submit(console_pages.measure, folders, system.settings).result()
    loads = {name: seconds for name, seconds in pages.items() if "load" in name.split(",")[0].split()}
    slowest = max(pages.keys() - loads.keys(), key=pages.__getitem__)
    notice(f"  the slowest console page: {slowest}")
    figures["slowest console page, s"] = pages[slowest]
    figures["console, loading a run once, s"] = max(loads.values())
