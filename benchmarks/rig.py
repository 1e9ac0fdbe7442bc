"""The broker, the topics and the workers that the benchmarks run on."""

import copy
import os
import shutil
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr

from models.errors import TrueupError
from processors.kafka.topics import INPUTS, INTERNALS, OUTPUTS, ensure_all_topics
from processors.settings import Settings
from processors.view.redis_view import RedisReader
from processors.view.status import is_caught_up, read_pipeline
from trueup.generator import Records
from trueup.generator.sending import Sent, send_records
from trueup.local import LocalStack, free_port
from trueup.local.worker_process import local_environment, worker_process

_PATIENCE = 3600


def wait_for(condition: Callable[[], object], every: float) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TrueupError(f"the benchmark waited {_PATIENCE} s in vain")
        time.sleep(every)


def peak_memory(pid: int) -> int:
    """With that of its helper process, if it has one just now. The two peaks are added, whenever each was."""
    peak = _own_peak_memory(pid)
    for helper in psutil.Process(pid).children():
        with suppress(psutil.NoSuchProcess):
            peak += _own_peak_memory(helper.pid)
    return peak


def _own_peak_memory(pid: int) -> int:
    """The kernel's high-water mark where there is one, and otherwise what is resident now."""
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return int(psutil.Process(pid).memory_info().rss)


class RunningWorker:
    def __init__(self, environment: dict[str, str], log: Path) -> None:
        self._port = free_port()
        self.child = worker_process(environment | {"TRUEUP_HTTP_PORT": str(self._port)}, log).start()
        self.process = psutil.Process(self.child.pid)

    def metric(self, name: str) -> float:
        """The sum over its labels, and 0 before the worker listens."""
        if not self.child.running:
            raise self.child.failure("has ended")
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self._port}/metrics", timeout=30) as reply:
                families = text_string_to_metric_families(reply.read().decode())
                return sum(sample.value for family in families for sample in family.samples if sample.name == name)
        except OSError:
            return 0.0

    def proof_seconds(self) -> float:
        return self.metric("trueup_proof_seconds_sum")

    @property
    def processes(self) -> list[psutil.Process]:
        return [self.process, *self.process.children()]

    def cpu_seconds(self) -> float:
        """With its helper processes', running or ended."""
        return float(sum(sum(process.cpu_times()[:4]) for process in self.processes))


@dataclass(frozen=True)
class Ingest:
    """From the first record until the changelogs have acknowledged all facts and sums."""

    seconds: float
    cpu_seconds: list[float]
    records: list[float]


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_bytes: int


class System:
    """One set of topics."""

    def __init__(self, stack: LocalStack, scratch: Path, prefix: str) -> None:
        self.folder = scratch / prefix.rstrip(".")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._kafka_folder = scratch / "stack" / "kafka"
        self.environment = local_environment(stack.brokers, stack.redis_url, prefix, self.folder / "data")
        self.settings = Settings(
            brokers=stack.brokers, redis_url=SecretStr(stack.redis_url), prefix=prefix, data_dir=self.folder / "data"
        )
        self.topics = ensure_all_topics(self.settings)

    def running(self, code: Path) -> "System":
        """The same topics, with the workers and commands of another checkout."""
        other = copy.copy(self)
        other.environment = self.environment | {"PYTHONPATH": str(code)}
        return other

    def load(self, records: Iterable[Records]) -> Sent:
        return send_records(self.topics, records)

    @contextmanager
    def workers(self, count: int = 1) -> Iterator[list[RunningWorker]]:
        with ExitStack() as cleanup:
            workers = []
            for number in range(count):
                workers.append(RunningWorker(self.environment, self.folder / f"worker-{number}.log"))
                cleanup.callback(workers[-1].child.stop)
            yield workers

    def catch_up(self) -> None:
        def caught_up() -> bool:
            pipeline = read_pipeline(self.topics)
            return is_caught_up(pipeline, RedisReader(self.settings, pipeline.epoch))

        wait_for(caught_up, 0.5)

    def ingest(self, workers: list[RunningWorker], records: int | None = None) -> Ingest:
        """Of workers that have just been started on a backlog.

        Give its `records` if they run other code. Only that code's own `status` can tell when they have caught up.
        """
        first = "trueup_first_record_timestamp_seconds"
        wait_for(lambda: any(worker.metric(first) for worker in workers), 0.05)
        before = [worker.cpu_seconds() for worker in workers]
        if records is None:
            # Asking the broker all along would take a tenth of a core from the workers.
            unread = sum(self.topics.ends(INPUTS).values())
            wait_for(lambda: sum(worker.metric("trueup_records_total") for worker in workers) >= unread, 0.5)
            self.catch_up()
        else:
            wait_for(lambda: sum(worker.metric("trueup_records_total") for worker in workers) >= records, 0.5)
            self.command("status", "--wait")
        cpu = [worker.cpu_seconds() - start for worker, start in zip(workers, before, strict=True)]
        if any(worker.metric("trueup_restarts") for worker in workers):
            raise workers[0].child.failure("restarted during the benchmark")
        started = min(filter(None, (worker.metric(first) for worker in workers)))
        ended = max(worker.metric("trueup_state_written_timestamp_seconds") for worker in workers)
        return Ingest(ended - started, cpu, [worker.metric("trueup_records_total") for worker in workers])

    def ingest_afresh(self, workers: int = 1) -> Ingest:
        self.forget_all_state()
        with self.workers(workers) as running:
            return self.ingest(running)

    def forget_local_state(self) -> None:
        shutil.rmtree(self.settings.data_dir, ignore_errors=True)

    def forget_all_state(self) -> None:
        self.forget_local_state()
        self.topics.delete(INTERNALS)
        wait_for(lambda: not self.topics.existing().keys() & INTERNALS.keys(), 0.1)
        ensure_all_topics(self.settings)

    def remove(self) -> None:
        self.forget_local_state()
        self.topics.delete([*INPUTS, *OUTPUTS, *INTERNALS])

    def internal_bytes(self) -> int:
        """As the broker stores them."""
        segments = self._kafka_folder.rglob(f"{self.settings.prefix}internal.*/*.log")
        return sum(segment.stat().st_size for segment in segments if not segment.parent.name.endswith("-delete"))

    def best_of(self, tries: int, *arguments: object) -> Timed:
        return min((self.command(*arguments) for _ in range(tries)), key=lambda timed: timed.seconds)

    def command(self, *arguments: object) -> Timed:
        """A whole `trueup` command, with the start of its interpreter."""
        argv = [sys.executable, "-P", "-m", "trueup", *map(str, arguments)]
        log = self.folder / "command.log"
        with log.open("wb") as output:
            started = time.perf_counter()
            child = subprocess.Popen(argv, env=os.environ | self.environment, stdout=output, stderr=output)
            peak, next_look = 0, 0.0
            while child.poll() is None:
                with suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                    # Finding a helper reads the status of every process, which would take from what is being timed.
                    if time.monotonic() > next_look:
                        peak, next_look = max(peak, peak_memory(child.pid)), time.monotonic() + 0.1
                    peak = max(peak, _own_peak_memory(child.pid))
                    child.wait(0.005)
        if child.returncode:
            raise TrueupError(f"trueup {arguments[0]} failed:\n{log.read_text()[-2000:]}")
        return Timed(time.perf_counter() - started, peak)
