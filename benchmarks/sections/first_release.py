"""This code against the first release, on the same input, which has only what rules version 1 takes."""

import shutil

from benchmarks.bench import FIRST_RELEASE, MONTH, Bench, digest_of

_VERSION_1_MONTH = "the month of rules version 1"


def first_release(bench: Bench) -> None:
    _lists(bench)
    _settle(bench)
    _small_month(bench)


def _lists(bench: Bench) -> None:
    system = bench.system("release")
    records = system.load(bench.month(rules=1).records("lists")).records.total()
    old = system.running(bench.first_release)
    for _ in range(bench.rounds):
        bench.figures.sample("lists ingest beside the first release, s", system.ingest_afresh().seconds)
        system.forget_all_state()
        with old.workers() as workers:
            bench.figures.sample("first release's lists ingest, s", old.ingest(workers, records).seconds)
    system.remove()


def _settle(bench: Bench) -> None:
    new, old = bench.offline, bench.offline.running(bench.first_release)
    source, out = new.folder / "version-1", new.folder / "version-1-settled"
    bench.month(rules=1).write_files(source, "lists", lmp_csv=True)
    settle = ("settle", source, "--month", MONTH)
    # The first run of each also compiles the scanner, if no worker has.
    old.command(*settle, "--out", out / "old")
    new.command(*settle, "--rules", 1, "--out", out / "new")
    bench.agree(f"settle of {FIRST_RELEASE}", digest_of(out / "old"), _VERSION_1_MONTH)
    bench.agree("settle --rules 1", digest_of(out / "new"), _VERSION_1_MONTH)
    for _ in range(bench.rounds):
        bench.figures.sample("first release's settle, s", old.command(*settle).seconds)
        bench.figures.sample("settle --rules 1, s", new.command(*settle, "--rules", 1).seconds)
    shutil.rmtree(source)


def _small_month(bench: Bench) -> None:
    """The sheets are those that the first release writes, as it may not read later ones."""
    new, old = bench.offline, bench.offline.running(bench.first_release)
    old.command("init", new.folder / "init")
    settle = ("settle", new.folder / "init", "--month", MONTH)
    for _ in range(7):
        bench.figures.sample("first release's settle of the init month, s", old.command(*settle).seconds)
        bench.figures.sample("settle of the init month, s", new.command(*settle).seconds)
