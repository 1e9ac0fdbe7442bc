"""One function for each peer. `timeout` is in seconds, and `scratch` is a folder for state, logs and the Java build."""

import os
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient

from benchmarks.peers.measurement import PeerResult, measure
from models.errors import TrueupError

_HOURLY_TOPICS = ("lmp", "readings", "reconciliations")
_HOUR = 3600
_JVM_OPTIONS = ("-Xms3g", "-Xmx3g", "-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")


def _java_command(peer: str, scratch: Path, java: str) -> list[str]:
    """All but the main class and its arguments. The peer is compiled at its first use in `scratch`."""
    here, project = Path(__file__).parent, Path(scratch).resolve() / f"{peer}-build"
    if not project.exists():
        if shutil.which("mvn") is None:
            raise TrueupError(f"The peer {peer} needs Maven (mvn) on the PATH, and a JDK from 17 up.")
        shutil.copytree(here / peer, project)
        shutil.copytree(here / "java", project / "src/main/java", dirs_exist_ok=True)
        goals = ["compile", "dependency:copy-dependencies"]
        maven = subprocess.run(["mvn", "-q", "-B", *goals], cwd=project, capture_output=True, text=True)
        if maven.returncode:
            raise TrueupError(f"Maven could not build {project}:\n{(maven.stdout + maven.stderr)[-2000:]}")
    classpath = os.pathsep.join([str(project / "target/classes"), str(project / "target/dependency/*")])
    return [java, *_JVM_OPTIONS, "-cp", classpath]


def run_flink(
    brokers: str, prefix: str, scratch: Path, *, parallelism: int, java: str = "java", timeout: float = _HOUR
) -> PeerResult:
    """Flink, keeping versioned values and per-bus sums in arrays on the heap. A small month understates it."""
    jvm = _java_command("flink", scratch, java)
    records, _ = _extent(brokers, prefix)
    with _fresh(scratch, "flink") as folder:
        result = measure([*jvm, "peers.FlinkPeer", brokers, str(parallelism), *_topics(prefix)], folder, timeout)
    if result.records != records:
        raise TrueupError(f"Flink read {result.records:,} of {records:,} records.")
    return result


def run_kafka_streams(
    brokers: str,
    prefix: str,
    scratch: Path,
    *,
    threads: int = 2,
    cache_mb: int = 128,
    java: str = "java",
    timeout: float = _HOUR,
) -> PeerResult:
    """Kafka Streams, keeping versioned facts and per-bus sums in cached RocksDB stores with changelogs.

    The JVM spends its first million records or so compiling, so a small month understates this peer.
    """
    jvm = _java_command("streams", scratch, java)
    _extent(brokers, prefix)
    with _fresh(scratch, "streams") as folder, _changelogs_removed(brokers, folder.name):
        arguments = [brokers, folder.name, str(threads), str(cache_mb), *_topics(prefix)]
        return measure([*jvm, "peers.StreamsPeer", *arguments], folder, timeout)


def run_faust(brokers: str, prefix: str, scratch: Path, *, sample: int = 30_000, timeout: float = _HOUR) -> PeerResult:
    """A Faust agent doing the same, a record at a time, on the first `sample` records that it is given.

    Its sums cover the sample, so they equal those of Kafka Streams only when the sample is all the records.
    """
    records, partitions = _extent(brokers, prefix)
    with _fresh(scratch, "faust") as folder, _changelogs_removed(brokers, folder.name):
        arguments = [brokers, folder.name, str(min(sample, records)), str(partitions), *_topics(prefix)]
        return measure(_python("faust_agent", *arguments), folder, timeout)


def run_duckdb(files: Path, scratch: Path, *, timeout: float = _HOUR) -> PeerResult:
    """DuckDB computing the load-weighted average from a folder written with `lmp_csv=True` in the list shape.

    `records` is the number of bus hours in the average.
    """
    with _fresh(scratch, "duckdb") as folder:
        return measure(_python("duckdb_average", str(Path(files).resolve())), folder, timeout)


def run_reader(client: str, brokers: str, prefix: str, scratch: Path, *, timeout: float = _HOUR) -> PeerResult:
    """The limit for anything that reads through aiokafka, librdkafka, or Trueup's reader of whole batches."""
    records, _ = _extent(brokers, prefix)
    with _fresh(scratch, client) as folder:
        arguments = [client, brokers, folder.name, str(records), *_topics(prefix)]
        return measure(_python("idle_readers", *arguments), folder, timeout)


def _python(module: str, *arguments: str) -> list[str]:
    return [sys.executable, "-P", "-m", f"benchmarks.peers.{module}", *arguments]


def _topics(prefix: str) -> list[str]:
    return [prefix + topic for topic in _HOURLY_TOPICS]


def _extent(brokers: str, prefix: str) -> tuple[int, int]:
    """How many records the hourly topics hold, and how many partitions each has."""
    with closing(Consumer({"bootstrap.servers": brokers, "group.id": "peer-offsets"})) as consumer:
        existing = consumer.list_topics(timeout=30).topics
        widths = {topic: len(existing[topic].partitions) if topic in existing else 0 for topic in _topics(prefix)}
        width = min(widths.values())
        if not 0 < width == max(widths.values()):
            raise TrueupError(f"The peers need these topics with equal numbers of partitions, but found {widths}.")
        partitions = [TopicPartition(topic, number) for topic in widths for number in range(width)]
        records = sum(end - first for first, end in (consumer.get_watermark_offsets(p, 30) for p in partitions))
    if not records:
        raise TrueupError(f"{', '.join(widths)} are empty: load a month first.")
    return records, width


@contextmanager
def _fresh(scratch: Path, peer: str) -> Iterator[Path]:
    """A new folder, whose name is also the run's group id. A failed run keeps it, for the log."""
    folder = Path(scratch).resolve() / f"peer-{peer}-{uuid.uuid4().hex[:12]}"
    folder.mkdir(parents=True)
    yield folder
    shutil.rmtree(folder)


@contextmanager
def _changelogs_removed(brokers: str, application: str) -> Iterator[None]:
    """Otherwise the broker would be compacting one peer's changelogs while the next is timed."""
    try:
        yield
    finally:
        admin = AdminClient({"bootstrap.servers": brokers, "log_level": 4})
        if changelogs := [
            topic for topic in admin.list_topics(timeout=30).topics if topic.startswith(f"{application}-")
        ]:
            for deletion in admin.delete_topics(changelogs).values():
                deletion.result()
