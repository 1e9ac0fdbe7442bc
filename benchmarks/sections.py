"""The benchmarks, one function for each. They share one broker, and remove the topics that only they use."""

import csv
import hashlib
import multiprocessing
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from benchmarks import console_pages, live_rate
from benchmarks.peers import runs as peers
from benchmarks.peers.measurement import BusSums
from benchmarks.report import Figures
from benchmarks.rig import System, peak_memory
from models.errors import TrueupError
from models.market_calendar import Month
from processors.close.request import request_close
from processors.view.redis_view import RedisReader
from processors.view.status import node_averages
from trueup.generator import InventedMonth
from trueup.generator.sending import Sent
from trueup.local import LocalStack
from trueup.local.worker_process import READY
from trueup.printing.terminal import notice

_MONTH = Month(2025, 11)
_GB = 1e9
_SMALLEST_SCALE = 0.002


@dataclass
class Bench:
    stack: LocalStack
    scratch: Path
    scale: float
    rounds: int
    java: str
    with_peers: bool
    figures: Figures = field(default_factory=Figures)
    # The digest of the month's statement, by the way it was reached.
    digests: dict[str, str] = field(default_factory=dict)
    peer_sums: dict[str, BusSums] = field(default_factory=dict)

    def system(self, name: str) -> System:
        return System(self.stack, self.scratch, f"{name}.")

    @property
    def month(self) -> InventedMonth:
        return InventedMonth(str(_MONTH), self.scale)

    @property
    def tenth(self) -> float:
        return max(self.scale / 10, _SMALLEST_SCALE)

    @cached_property
    def plain(self) -> tuple[System, Sent]:
        """The month in order, one value an event. Its topics stay for the whole run."""
        system = self.system("values")
        return system, system.load(self.month.records("values"))

    def agree(self, way: str, digest: str) -> None:
        self.digests[way] = digest
        if len(set(self.digests.values())) > 1:
            raise TrueupError(f"the statements differ: {self.digests}")

    def note_peak(self, pid: int) -> None:
        self.figures["worker peak, GB"] = max(self.figures.get("worker peak, GB", 0), peak_memory(pid) / _GB)


def _close(system: System, month: Month = _MONTH) -> tuple[float, str]:
    """From asking until the committed answer has been read, and the digest."""
    started = time.perf_counter()
    answer = request_close(system.topics, month)
    seconds = time.perf_counter() - started
    if answer.outcome != "billed" or answer.result is None or answer.result.type != "run_completed":
        raise TrueupError(f"the close of {month} was {answer.outcome} {answer.error}")
    return seconds, answer.result.digest


def _digest(folder: Path) -> str:
    return hashlib.sha256((folder / "statement.csv").read_bytes()).hexdigest()


def race(bench: Bench) -> None:
    """The peers, one worker and two, on the same topics. They take turns, so that all meet the same drift in speed."""
    (system, sent), figures = bench.plain, bench.figures
    place = (bench.stack.brokers, system.settings.prefix, bench.scratch)
    figures["events"] = sent.records.total()
    for _ in range(bench.rounds):
        if bench.with_peers:
            figures.sample("librdkafka reading only, events/s", peers.run_librdkafka_reader(*place).records_per_second)
            figures.sample("aiokafka reading only, events/s", peers.run_aiokafka_reader(*place).records_per_second)
            streams = peers.run_kafka_streams(*place, java=bench.java)
            figures.sample("Kafka Streams, events/s", streams.records_per_second)
            figures.sample("Kafka Streams, CPU s", streams.cpu_seconds)
            bench.peer_sums = streams.bus_sums or {}
            figures.sample("Faust, events/s", peers.run_faust(*place).records_per_second)
        one = system.ingest_afresh()
        figures.sample("Trueup, events/s", sent.records.total() / one.seconds)
        figures.sample("one worker, s", one.seconds)
        figures.sample("one worker, CPU s", one.cpu_seconds[0])
        two = system.ingest_afresh(workers=2)
        figures.sample("two workers, s", two.seconds)
        figures.sample("two workers, CPU s", sum(two.cpu_seconds))
        figures.sample("two workers, larger CPU share", max(two.cpu_seconds) / sum(two.cpu_seconds))
        figures.sample("two workers, larger share of records", max(two.records) / sum(two.records))


def closes(bench: Bench) -> None:
    """One worker's month: the closes, a rerun, recovery, the console and the live rate."""
    (system, sent), figures = bench.plain, bench.figures
    figures["one-value JSON, GB"] = sum(sent.json_bytes.values()) / _GB
    system.forget_all_state()
    with system.workers() as (worker,):
        figures["one-value ingest before the closes, s"] = system.ingest([worker]).seconds
        figures["close, s"], digest = _close(system)
        bench.agree("close, one value an event", digest)
        figures["internal topics, GB"] = system.internal_bytes() / _GB
        _compare_sums(system, bench.peer_sums)
        system.load(bench.month.more_corrections(min(100, max(5, round(1000 * bench.scale)))))
        system.catch_up()
        figures["close again, s"], _ = _close(system)
        bench.note_peak(worker.child.pid)
    figures["rerun --run 1, s"] = system.command("rerun", _MONTH, "--run", 1, "--out", system.folder / "run-1").seconds
    bench.agree("rerun, one value an event", _digest(system.folder / "run-1"))

    system.forget_local_state()
    started = time.perf_counter()
    with system.workers() as (worker,):
        worker.child.wait_for_log(READY, 3600)
        figures["recovery with the process's start, s"] = time.perf_counter() - started
        figures["recovery, s"] = worker.metric("trueup_recovery_seconds")
        system.catch_up()
        figures["idle, cores"] = live_rate.idle_cores(worker)
        system.command("close", _MONTH, "--preview", "--out", system.folder / "run-2")
        _time_pages(figures, system)
        figures["live p99, s"] = live_rate.latency_p99(system, _MONTH, 40 if bench.scale >= 1 else 15)
        bench.note_peak(worker.child.pid)


def _time_pages(figures: Figures, system: System) -> None:
    """In a process of its own, so that the console's gigabytes are gone before anything else is timed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        folders = [system.folder / "run-1", system.folder / "run-2"]
        pages = pool.submit(console_pages.measure, folders, system.settings).result()
    loads = {name: seconds for name, seconds in pages.items() if "load" in name.split(",")[0].split()}
    slowest = max(pages.keys() - loads.keys(), key=pages.__getitem__)
    notice(f"  the slowest console page: {slowest}")
    figures["slowest console page, s"] = pages[slowest]
    figures["console, loading a run once, s"] = max(loads.values())


def _compare_sums(system: System, peer: dict[str, BusSums]) -> None:
    if peer:
        averages = node_averages(RedisReader(system.settings).node_sums(_MONTH).values())
        ours = {average.pnode: BusSums(average.cost, average.mwh) for average in averages if average.kind == "load"}
        if differing := [bus for bus, sums in ours.items() if peer.get(bus) != sums]:
            raise TrueupError(f"Kafka Streams has other sums at {len(differing)} buses, such as {differing[0]}")
        notice(f"  Σ MWh·LMP and Σ MWh equal those of Kafka Streams, exactly, at all {len(ours):,} load buses")


def _ingest_and_close(bench: Bench, name: str, system: System) -> str:
    with system.workers() as workers:
        bench.figures.sample(f"{name} ingest, s", system.ingest(workers).seconds)
        _, digest = _close(system)
        bench.note_peak(workers[0].child.pid)
    return digest


def lists_and_tenth(bench: Bench) -> None:
    (plain, sent), figures = bench.plain, bench.figures
    lists, tenth = bench.system("lists"), bench.system("tenth")
    values = lists.load(bench.month.records("lists")).hourly_values.total()
    tenth.load(InventedMonth(str(_MONTH), bench.tenth).records("values"))
    for round_number in range(bench.rounds):
        figures.sample("a tenth's ingest, s", tenth.ingest_afresh().seconds)
        figures.sample("one-value ingest beside lists, s", plain.ingest_afresh().seconds)
        if round_number == 0:
            bench.agree("close, lists", _ingest_and_close(bench, "lists", lists))
        else:
            figures.sample("lists ingest, s", lists.ingest_afresh().seconds)
    figures["one-value, values/s"] = sent.hourly_values.total() / figures["one-value ingest beside lists, s"]
    figures["lists, values/s"] = values / figures["lists ingest, s"]
    lists.command("rerun", _MONTH, "--out", lists.folder / "rerun")
    bench.agree("rerun, lists", _digest(lists.folder / "rerun"))
    lists.remove()
    tenth.remove()


def hard_input(bench: Bench) -> None:
    shuffled, bad = bench.system("shuffled"), bench.system("bad")
    shuffled.load(bench.month.records("values", shuffled=True))
    bad.load(bench.month.records("values", bad_share=0.01))
    bench.agree("close, shuffled", _ingest_and_close(bench, "shuffled", shuffled))
    bench.figures["one-value ingest beside hard input, s"] = bench.plain[0].ingest_afresh().seconds
    bench.agree("close, bad records", _ingest_and_close(bench, "bad records", bad))
    shuffled.remove()
    bad.remove()


def files(bench: Bench) -> None:
    system, figures = bench.system("files"), bench.figures
    source, out = system.folder / "input", system.folder / "out"
    bench.month.write_files(source, "lists", lmp_csv=True)
    duckdb = min((peers.run_duckdb(source, bench.scratch) for _ in range(2)), key=lambda run: run.process_seconds)
    settled = min((system.command("settle", source, "--month", _MONTH) for _ in range(2)), key=lambda run: run.seconds)
    with_folder = system.command("settle", source, "--month", _MONTH, "--out", out)
    figures["DuckDB, s"], figures["settle, s"] = duckdb.process_seconds, settled.seconds
    figures["settle --out, s"] = with_folder.seconds
    bench.agree("settle, a Data Miner CSV and lists", _digest(out))
    with (out / "prices.csv").open() as file:
        price = next(Decimal(row["price"]) for row in csv.DictReader(file) if row["kind"] == "load")
    if abs(price - (duckdb.load_weighted_price or 0)) > Decimal("0.000001"):
        raise TrueupError(f"the load-weighted average is {price}, and DuckDB's is {duckdb.load_weighted_price}")
    notice(f"  the load-weighted average, {price}, agrees with DuckDB's")
    shutil.rmtree(source)
    bench.month.write_files(source, "values")
    one_value = system.command("settle", source, "--month", _MONTH, "--out", out)
    figures["settle of one-value JSONL, s"] = one_value.seconds
    figures["settle peak, GB"] = max(run.peak_bytes for run in (settled, with_folder, one_value)) / _GB
    bench.agree("settle, one value an event", _digest(out))
    shutil.rmtree(source)
    system.remove()


def history(bench: Bench) -> None:
    """Twenty-four months at a tenth of the size, each closed, through one worker."""
    system, figures = bench.system("history"), bench.figures
    first = Month(2024, 1)
    with system.workers() as (worker,):
        for count in range(1, 25):
            month = first + (count - 1)
            system.load(InventedMonth(str(month), bench.tenth).records("values"))
            system.catch_up()
            _close(system, month)
            if count in (3, 24):
                figures[f"after {count} months, GB"] = worker.process.memory_info().rss / _GB
            if count in (1, 12):
                # July has as many days as January, and six months lie before it.
                name, rerun = ("alone", first) if count == 1 else ("among twelve", first + 6)
                figures[f"rerun {name}, s"] = min(system.command("rerun", rerun, "--run", 1).seconds for _ in range(2))
    system.remove()


SECTIONS = {section.__name__: section for section in (race, closes, lists_and_tenth, hard_input, files, history)}
