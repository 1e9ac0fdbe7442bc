"""A worker at PJM's live rate, and at rest."""

import time

import orjson

from benchmarks.rig import RunningWorker, System
from models.market_calendar import Month, hour_text, hours_of
from processors.kafka.clients import AckedProducer
from processors.view.redis_view import RedisReader

# About 700,000 values a day.
_EVENTS_A_SECOND = 8


def idle_cores(worker: RunningWorker, seconds: float = 10) -> float:
    before = worker.cpu_seconds()
    time.sleep(seconds)
    return (worker.cpu_seconds() - before) / seconds


def latency_p99(system: System, month: Month, seconds: int) -> float:
    """Restated values trickle into a full day. Each counts as seen when the view that `status` prints includes it."""
    view, day = RedisReader(system.settings), month.last_day
    buses = view.node_sums(month)[day]["load"].pnodes
    producer = AckedProducer(system.settings, linger_ms=0)
    before = view.days(month)[-1].basis.rows
    sent: list[float] = []
    latencies: list[float] = []
    started = time.perf_counter()
    while len(latencies) < seconds * _EVENTS_A_SECOND:
        if len(sent) < min(seconds, time.perf_counter() - started) * _EVENTS_A_SECOND:
            event = {
                "type": "bus_energy",
                "pnode": buses[len(sent) % len(buses)],
                "start": hour_text(hours_of(day)[-1]),
                "mwh": "12.5",
                "revision": 100 + len(sent),
            }
            sent.append(time.perf_counter())
            # One partition, so that they are seen in the order sent.
            producer.send(system.topics.name("readings"), orjson.dumps(event), partition=0)
        seen = view.days(month)[-1].basis.rows - before
        latencies += (time.perf_counter() - at for at in sent[len(latencies) : seen])
        time.sleep(0.02)
    producer.flush()
    return sorted(latencies)[-(-99 * len(latencies) // 100) - 1]
