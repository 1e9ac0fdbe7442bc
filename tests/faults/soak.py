"""The fault soak: `python -m tests.faults.soak --seed 1 --faults 200`.

Lanes run side by side, each on its own Kafka and Redis. The seed fixes each lane's faults and their order, but not the
timing of the processes.
"""

import random
import shutil
import statistics
import sys
import tempfile
import time
import traceback
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import click
import pytest

from processors.kafka.topics import INTERNALS
from tests.faults import server_faults, state_faults, worker_faults
from tests.faults.faulty_worker import GUARDS_OFF, POINTS
from tests.faults.lane import Lane
from tests.faults.verifier import Verdict

_FREEZES = ("blocks_sent", "before_offset_commit", "before_rocksdb", "summary")
_FREEZES += ("before_transaction", "inside_transaction", "before_transaction_commit")
KINDS = {
    **{f"kill:{point}": partial(worker_faults.killed, point=point) for point in POINTS},
    "kill:merging_blocks": worker_faults.killed_merging_blocks,
    "kill:recovering": worker_faults.killed_recovering,
    **{f"freeze:{point}": partial(worker_faults.frozen, point=point) for point in _FREEZES},
    "freeze:then_state_lost": worker_faults.frozen_then_state_lost,
    "join:ingest": worker_faults.joins_during_ingest,
    "join:close": worker_faults.joins_during_close,
    "leave:ingest": worker_faults.leaves_during_ingest,
    "leave:close": worker_faults.leaves_during_close,
    "producer:aborts": worker_faults.producer_aborts,
    "broker:restarted": server_faults.broker_restarted,
    "broker:away_for_a_minute": server_faults.broker_away_for_a_minute,
    "broker:one_of_three_lost": server_faults.broker_lost_and_back,
    "redis:down": server_faults.redis_down,
    "redis:flushed": server_faults.redis_flushed,
    "state:deleted": state_faults.state_deleted,
    "state:deleted_under_a_worker": state_faults.state_deleted_under_a_worker,
    "state:overwritten": state_faults.state_overwritten,
    "state:bits_flipped": state_faults.bits_flipped,
    "changelog:compacted": state_faults.changelog_compacted,
    "changelog:emptied": state_faults.changelog_emptied,
    "changelog:trimmed": state_faults.changelog_trimmed,
    "offsets:earliest": partial(state_faults.offsets_reset, to="earliest"),
    "offsets:latest": partial(state_faults.offsets_reset, to="latest"),
    "topics:one_while_stopped": state_faults.topics_deleted_while_stopped,
    "topics:one_while_running": state_faults.topics_deleted_while_running,
    "topics:all_while_stopped": partial(state_faults.topics_deleted_while_stopped, topics=list(INTERNALS)),
    "topics:all_while_running": partial(state_faults.topics_deleted_while_running, topics=list(INTERNALS)),
    "topics:rebuild": state_faults.rebuilt,
}
# Lane 0 has three brokers, and the others one.
_NEEDS_THREE = "broker:one_of_three_lost"
_NEEDS_ONE = ("broker:restarted", "broker:away_for_a_minute")


@dataclass
class LaneResult:
    recoveries: list[tuple[str, float]] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def plan(seed, faults, lanes, kinds):
    """Each lane's faults. No kind comes again before every kind has come."""
    chance, drawn = random.Random(seed), []
    while len(drawn) < faults:
        drawn += chance.sample(kinds, len(kinds))
    plans = [[] for _ in range(lanes)]
    for kind in drawn[:faults]:
        fitting = plans[:1] if kind == _NEEDS_THREE else plans[1:] if kind in _NEEDS_ONE else plans
        min(fitting, key=len).append(kind)
    return plans


def run_lane(number, kinds, seed, folder, guard_off):
    """A fault that is not survived ends its deployment, and the lane goes on with a new one."""
    result, waiting = LaneResult(), list(kinds)
    while waiting:
        life, left = folder / f"lane-{number}-{len(result.failures)}", len(waiting)
        try:
            with (
                server_faults.own_servers(life, brokers=1 if number else 3) as servers,
                Lane(servers, "soak.", life, f"{seed} {life.name}", 1 + number % 2, guard_off) as lane,
            ):
                _run_faults(lane, waiting, result)
        except (Exception, pytest.fail.Exception):
            result.failures.append(f"{life.name}: {traceback.format_exc()}")
            click.echo(result.failures[-1], err=True)
            if len(waiting) == left:
                break
    return result


def _run_faults(lane, waiting, result):
    try:
        while waiting:
            lane.steady()
            kind, lane.recovery = waiting.pop(0), None
            click.echo(f"{time.strftime('%T')} {lane.folder.name} {kind}", err=True)
            KINDS[kind](lane)
            assert lane.recovery is not None, f"{kind} did not fire"
            result.recoveries.append((kind, lane.recovery))
        lane.steady()
        lane.bill_nothing()
    finally:
        result.verdicts.append(lane.verdict())


def report(results):
    """Prints the figures, and says whether all is well."""
    seconds = defaultdict(list)
    for kind, recovery in sorted(pair for result in results for pair in result.recoveries):
        seconds[kind].append(recovery)
    families = defaultdict(list)
    for kind, own in seconds.items():
        families[f"{kind.partition(':')[0]}:*"] += own
        families["all"] += own
    click.echo(f"{'fault':34} count  recovery in seconds: median   max")
    for kind, own in (seconds | dict(sorted(families.items(), key=lambda item: item[0] == "all"))).items():
        click.echo(f"{kind:34} {len(own):5} {statistics.median(own):28.1f} {max(own):5.1f}")
    verdicts = [verdict for result in results for verdict in result.verdicts]
    failures = sum(len(result.failures) for result in results)
    totals = {"runs billed": "runs", "lines billed": "lines", "lines lost": "lost", "lines doubled": "doubled"}
    for label, name in (totals | {"digests changed": "digests_changed"}).items():
        click.echo(f"{label}: {sum(getattr(verdict, name) for verdict in verdicts)}")
    click.echo(f"faults not survived: {failures}")
    for problem in (problem for verdict in verdicts for problem in verdict.problems):
        click.echo(problem)
    return not failures and all(verdict.is_clean for verdict in verdicts)


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--faults", type=click.IntRange(1), default=200, show_default=True)
@click.option("--lanes", type=click.IntRange(2), default=6, show_default=True)
@click.option("--only", multiple=True, metavar="PREFIX", help="Only the kinds that start so, such as freeze:.")
@click.option("--guard-off", type=click.Choice(list(GUARDS_OFF)), help="Switch a guard off, to see the soak fail.")
def main(seed, faults, lanes, only, guard_off):
    if not (kinds := [kind for kind in KINDS if kind.startswith(only or "")]):
        raise click.BadParameter(f"the kinds are {', '.join(KINDS)}", param_hint="--only")
    folder, started = Path(tempfile.mkdtemp(prefix="trueup-soak-")), time.monotonic()
    click.echo(f"logs and state are in {folder}, which is kept if the soak fails", err=True)
    with ThreadPoolExecutor(lanes) as pool:
        run = partial(run_lane, seed=seed, folder=folder, guard_off=guard_off or "")
        results = list(pool.map(run, range(lanes), plan(seed, faults, lanes, kinds)))
    is_well = report(results)
    click.echo(f"seed {seed}, {lanes} lanes, {(time.monotonic() - started) / 60:.1f} minutes")
    if not is_well:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
