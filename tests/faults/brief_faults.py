"""Faults that pass in a moment, alone or two at once. Each is a context in which it lasts."""

import json
import signal
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import redis

from processors.kafka.topics import INTERNALS
from tests.faults.changing_month import MONTH
from tests.faults.lane import BUSY_POINTS
from tests.faults.link import PARTITIONS


def strike(lane, *faults, seconds=None):
    """They begin while a change stands at some step, and last while the worker tries to go on."""
    with ExitStack() as lasting:
        with lane.held_at(lane.chance.choice(BUSY_POINTS)) as worker:
            for fault in faults:
                lasting.enter_context(fault(lane, worker))
        time.sleep(seconds or lane.chance.uniform(0.2, 1.0))
    lane.revive()
    lane.bill()


def two_at_once(lane, first=None):
    """`first` is one of the two. Otherwise both are faults that need no restart."""
    gentle = [partial(partitioned, kind=lane.chance.choice(list(PARTITIONS))), connections_reset, broker_paused]
    gentle += [worker_paused, redis_flushed, foreign_records]
    one, other = lane.chance.sample(gentle, 2)
    # Records cannot be written to a broker that has been paused.
    strike(lane, *sorted([first or one, other], key=lambda fault: fault is broker_paused))


def partitioned(lane, worker, kind):
    return lane.links[worker].partitioned(kind)


@contextmanager
def connections_reset(lane, worker):
    lane.links[worker].reset_connections()
    yield
    lane.links[worker].reset_connections()


@contextmanager
def _paused(process):
    process.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.signal(signal.SIGCONT)


def worker_paused(lane, worker):
    return _paused(worker)


def broker_paused(lane, worker):
    return _paused(lane.servers.kafka.broker_process(lane.chance.randrange(len(lane.settings.broker_addresses))))


def clock_back(lane, worker):
    return lane.under(worker, clock_shift=-86_400)


def disk_full(lane, worker):
    return lane.under(worker, is_disk_full=True)


@contextmanager
def redis_flushed(lane, worker):
    with redis.Redis.from_url(lane.servers.redis_url) as client:
        client.flushall()
    yield


@contextmanager
def foreign_records(lane, worker):
    """A close command, sent to topics that only workers should write."""
    command = json.dumps({"type": "close", "month": str(MONTH)})
    lane.publish_raw(["closes", *lane.chance.sample(["runs", "charges", "allocations", *INTERNALS], 2)], command)
    yield


@contextmanager
def worker_killed(lane, worker):
    worker.kill()
    yield
