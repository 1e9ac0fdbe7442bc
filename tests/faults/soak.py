"""The fault soak: `python -m tests.faults.soak --faults 1000 --minutes 30`.

Lanes run side by side, each a process with its own Kafka and Redis. The seed fixes each lane's faults and their order,
but not the timing of the processes. Every kind comes once first. After that, cheap kinds come more often.
"""

import multiprocessing
import random
import shutil
import sys
import tempfile
import time
import traceback
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click
import pytest

from processors.kafka.topics import ALL_TOPICS
from tests.faults import fork_server, server_faults
from tests.faults.faulty_worker import GUARDS_OFF
from tests.faults.kinds import KINDS
from tests.faults.lane import Lane
from tests.faults.soak_report import LaneResult, report

# A deployment is audited and replaced after so many faults, so that its replays and the last audit stay short.
_FAULTS_PER_DEPLOYMENT = 40
_FORKING = multiprocessing.get_context("fork")
# Shared by the lanes' processes.
_begun = _FORKING.Value("i", 0)


def plan(seed, faults, lanes, kinds):
    """Each lane's faults, enough for one lane to do them all. Lane 0 has three brokers, and the others one."""
    chance = random.Random(seed)
    drawn = chance.sample(kinds, len(kinds))
    # A kind that needs new brokers costs least before a lane has any.
    drawn.sort(key=lambda kind: not KINDS[kind].overrides)
    weighted = [kind for kind in kinds for _ in range(KINDS[kind].weight)]
    while len(drawn) < faults * lanes:
        drawn += chance.sample(weighted, len(weighted))
    plans = [[] for _ in range(lanes)]
    for kind in drawn:
        fitting = {3: plans[:1], 1: plans[1:], None: plans}[KINDS[kind].brokers]
        min(fitting, key=len).append(kind)
    return plans


class LaneRunner:
    """Takes one lane through its faults, in one deployment after another."""

    def __init__(self, number, kinds, *, seed, folder, guard_off, faults, deadline):
        self._number, self._waiting = number, deque(kinds)
        self._seed, self._folder, self._guard_off = seed, folder, guard_off
        self._faults, self._deadline = faults, deadline
        self._servers, self._running_servers = None, ExitStack()
        self._result = LaneResult()
        # The deployment's name, and what it is doing.
        self._name = self._step = ""

    def run(self):
        """A fault that is not survived ends its deployment and its servers, and the lane goes on with new ones."""
        with self._running_servers:
            for count in range(1, len(self._waiting) + 1):
                if not (kind := self._next_kind()):
                    break
                self._name, self._step = f"lane-{self._number}-{count}", f"the start, before {kind}"
                try:
                    self._run_deployment(kind)
                except (Exception, pytest.fail.Exception) as error:
                    self._result.failures.append(f"{self._name} in {self._step}: {error!r}")
                    self._say(f"FAILED in {self._step}\n{traceback.format_exc()}")
                    self._stop_servers()
        return self._result

    def _next_kind(self):
        with _begun.get_lock():
            if not self._waiting or _begun.value >= self._faults or time.monotonic() > self._deadline:
                return None
            _begun.value += 1
        return self._waiting.popleft()

    def _say(self, text):
        click.echo(f"{time.strftime('%T')} {_begun.value:4} begun  {self._name:10} {text}", err=True)

    def _stop_servers(self):
        self._servers = None
        self._running_servers.close()

    def _new_lane(self, first):
        folder = self._folder / self._name
        if first.overrides or not self._servers:
            self._stop_servers()
            servers = server_faults.own_servers(folder, 1 if self._number else 3, first.overrides)
            self._servers = self._running_servers.enter_context(servers)
        # Every third lane keeps two workers. The others keep one, and a second for as long as a fault leaves it.
        size = 2 if self._number % 3 == 2 else 1
        seed, prefix = f"{self._seed} {self._name}", f"{self._name}."
        opening = Lane.begin if not first.is_opening else lambda lane: None
        return Lane(self._servers, prefix, folder, seed, size, self._guard_off, has_links=True, opening=opening)

    def _run_deployment(self, kind):
        with self._new_lane(KINDS[kind]) as lane:
            try:
                self._run_fault(lane, kind)
                for _ in range(_FAULTS_PER_DEPLOYMENT - 1):
                    if not self._waiting or KINDS[self._waiting[0]].is_opening or not (kind := self._next_kind()):
                        break
                    self._run_fault(lane, kind)
                self._step = "the last close"
                lane.steady(len(lane.running))
                lane.bill_nothing()
                lane.kill_all()
            finally:
                self._result.verdicts.append(verdict := lane.verdict())
            self._step, started = "the audit", time.monotonic()
            problems = lane.audit_problems()
            assert verdict.is_clean and not problems, (verdict, problems)
            self._result.audits += 1
            self._say(f"{verdict.runs} runs verified, and audited in {time.monotonic() - started:.0f} s")
            lane.topics.delete(ALL_TOPICS)

    def _run_fault(self, lane, kind):
        self._step, lane.recovery, started = kind, None, time.monotonic()
        if not KINDS[kind].is_opening:
            lane.steady(min(max(len(lane.running), lane.size), 2))
        KINDS[kind].run(lane)
        assert lane.recovery is not None, f"{kind} did not fire"
        self._result.recoveries.append((kind, lane.recovery))
        self._say(f"survived {kind} in {time.monotonic() - started:.1f} s")


def _run_lane(number, kinds, **options):
    return LaneRunner(number, kinds, **options).run()


def _chosen_kinds(prefixes):
    named = [kind for kind in KINDS if kind.startswith(prefixes or "")]
    for kind in named:
        if KINDS[kind].why_skipped:
            click.echo(f"{kind} is skipped: {KINDS[kind].why_skipped}")
    if not (kinds := [kind for kind in named if not KINDS[kind].why_skipped]):
        raise click.BadParameter(f"the kinds are {', '.join(KINDS)}", param_hint="--only")
    return kinds


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--faults", type=click.IntRange(1), default=1000, show_default=True)
@click.option("--minutes", type=click.FloatRange(0), help="Begin no fault after this long; then audit and report.")
@click.option("--once", is_flag=True, help="Each kind once, and no more.")
@click.option("--lanes", type=click.IntRange(2), default=6, show_default=True)
@click.option("--only", multiple=True, metavar="PREFIX", help="Only the kinds that start so, such as freeze:.")
@click.option("--guard-off", type=click.Choice(list(GUARDS_OFF)), help="Switch a guard off, to see the soak fail.")
def main(seed, faults, minutes, once, lanes, only, guard_off):
    kinds = _chosen_kinds(only)
    folder, started = Path(tempfile.mkdtemp(prefix="trueup-soak-")), time.monotonic()
    deadline = float("inf") if minutes is None else started + 60 * minutes
    click.echo(f"logs and state are in {folder}, which is kept if the soak fails", err=True)
    # Before the lanes are forked, so that they share it.
    fork_server.server_address()
    run = partial(_run_lane, seed=seed, folder=folder, guard_off=guard_off or "", faults=faults, deadline=deadline)
    with ProcessPoolExecutor(lanes, _FORKING) as pool:
        results = list(pool.map(run, range(lanes), plan(seed, 0 if once else faults, lanes, kinds)))
    is_well = report(results, kinds, _begun.value)
    click.echo(f"seed {seed}, {lanes} lanes, {(time.monotonic() - started) / 60:.1f} minutes")
    if not is_well:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
