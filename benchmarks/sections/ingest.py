"""How fast workers take in a month: against the peers, and in each shape and order."""

from benchmarks.bench import MONTH, Bench, close, digest_of
from benchmarks.peers import runs
from benchmarks.peers.measurement import BusSums, PeerResult
from benchmarks.rig import System
from models.errors import TrueupError
from processors.view.redis_view import RedisReader
from processors.view.status import node_averages
from trueup.generator import InventedMonth
from trueup.printing.terminal import notice

# By the name that --peer takes.
PEERS = {
    "flink": "Flink",
    "streams": "Kafka Streams",
    "faust": "Faust",
    "batches": "whole batches, reading only",
    "librdkafka": "librdkafka, reading only",
    "aiokafka": "aiokafka, reading only",
}


def race(bench: Bench) -> None:
    """The peers and one worker, on the same topics. They take turns, so that all meet the same drift in speed."""
    (system, sent), figures = bench.plain, bench.figures
    figures["events"] = sent.records.total()
    for _ in range(bench.rounds):
        results = {peer: _run_peer(bench, peer) for peer in bench.peers}
        for peer, result in results.items():
            figures.sample(f"{PEERS[peer]}, events/s", result.records_per_second)
            figures.sample(f"{PEERS[peer]}, CPU µs an event", result.cpu_seconds / result.records * 1e6)
        system.forget_all_state()
        with system.workers() as (worker,):
            ingest = system.ingest([worker])
            bench.record_peak(worker.child.pid)
        figures.sample("Trueup, events/s", sent.records.total() / ingest.seconds)
        figures.sample("Trueup, CPU µs an event", ingest.cpu_seconds[0] / sent.records.total() * 1e6)
        figures.sample("one worker, s", ingest.seconds)
        # Faust reads only a sample.
        for peer in results.keys() & {"flink", "streams"}:
            _compare_sums(system, PEERS[peer], results[peer].bus_sums or {})


def _run_peer(bench: Bench, peer: str) -> PeerResult:
    where = (bench.stack.brokers, bench.plain[0].settings.prefix, bench.scratch)
    if peer == "flink":
        # Even one task has three busy threads, so on few cores either may be faster.
        tried = [runs.run_flink(*where, parallelism=tasks, java=bench.java) for tasks in (1, 2)]
        notice(f"  Flink with one task and with two: {tried[0].seconds:.1f} s and {tried[1].seconds:.1f} s")
        return min(tried, key=lambda result: result.seconds)
    if peer == "streams":
        return runs.run_kafka_streams(*where, java=bench.java)
    if peer == "faust":
        return runs.run_faust(*where)
    return runs.run_reader(peer, *where)


def _compare_sums(system: System, peer: str, theirs: dict[str, BusSums]) -> None:
    averages = node_averages(RedisReader(system.settings).node_sums(MONTH).values())
    ours = {average.pnode: BusSums(average.cost, average.mwh) for average in averages if average.kind == "load"}
    if not ours:
        raise TrueupError(f"the running view has no sums to hold against those of {peer}")
    if differing := [bus for bus, sums in ours.items() if theirs.get(bus) != sums]:
        raise TrueupError(f"{peer} has other sums at {len(differing)} buses, such as {differing[0]}")
    notice(f"  Σ MWh·LMP and Σ MWh equal those of {peer}, exactly, at all {len(ours):,} load buses")


def two_workers(bench: Bench) -> None:
    (system, _), figures = bench.plain, bench.figures
    for _ in range(bench.rounds):
        figures.sample("one worker beside two, CPU s", system.ingest_afresh().cpu_seconds[0])
        two = system.ingest_afresh(workers=2)
        figures.sample("two workers, s", two.seconds)
        figures.sample("two workers, CPU s", sum(two.cpu_seconds))
        figures.sample("two workers, larger CPU share", max(two.cpu_seconds) / sum(two.cpu_seconds))
        figures.sample("two workers, larger share of records", max(two.records) / sum(two.records))


def _ingest_and_close(bench: Bench, name: str, system: System) -> str:
    with system.workers() as workers:
        bench.figures.sample(f"{name} ingest, s", system.ingest(workers).seconds)
        _, digest = close(system)
        bench.record_peak(workers[0].child.pid)
    return digest


def lists_and_tenth(bench: Bench) -> None:
    (plain, sent), figures = bench.plain, bench.figures
    lists, tenth = bench.system("lists"), bench.system("tenth")
    values = lists.load(bench.month().records("lists")).hourly_values.total()
    tenth.load(InventedMonth(str(MONTH), bench.tenth).records("values"))
    for round_number in range(bench.rounds):
        figures.sample("a tenth's ingest, s", tenth.ingest_afresh().seconds)
        figures.sample("one-value ingest beside lists, s", plain.ingest_afresh().seconds)
        if round_number == 0:
            bench.agree("close, lists", _ingest_and_close(bench, "lists", lists))
        else:
            figures.sample("lists ingest, s", lists.ingest_afresh().seconds)
    figures["one-value, values/s"] = sent.hourly_values.total() / figures["one-value ingest beside lists, s"]
    figures["lists, values/s"] = values / figures["lists ingest, s"]
    lists.command("rerun", MONTH, "--out", lists.folder / "rerun")
    bench.agree("rerun, lists", digest_of(lists.folder / "rerun"))
    lists.remove()
    tenth.remove()


def hard_input(bench: Bench) -> None:
    shuffled, bad = bench.system("shuffled"), bench.system("bad")
    shuffled.load(bench.month().records("values", shuffled=True))
    bad.load(bench.month().records("values", bad_share=0.01))
    bench.agree("close, shuffled", _ingest_and_close(bench, "shuffled", shuffled))
    bench.figures["one-value ingest beside hard input, s"] = bench.plain[0].ingest_afresh().seconds
    bench.agree("close, bad records", _ingest_and_close(bench, "bad records", bad))
    shuffled.remove()
    bad.remove()
