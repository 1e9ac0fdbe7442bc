"""The running view in Redis. It is only ever a copy: no bill reads it, and workers fill it again when it is lost."""

import os
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import msgspec
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from models.errors import TrueupError
from models.market_calendar import Month
from processors.days.day_results import DayResult, DayView
from processors.days.messages import STATE_VERSION, unpack
from processors.settings import Settings
from processors.worker import metrics
from processors.worker.service import Service
from settlement.arrays.running_sums import NodeSums

# In seconds.
_REPORT_LIVES = 10
_LOOK_FOR_LOSSES_EVERY = 2
# A former owner that wakes up must not put an older day over a newer one.
_SHOW_DAY = """
if tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or -1) > tonumber(ARGV[2]) then return 0 end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
redis.call('HSET', KEYS[3], ARGV[1], ARGV[4])
return redis.call('SADD', KEYS[4], ARGV[5])
"""


class RedisUnavailableError(TrueupError):
    """Redis did not answer, or refused."""


class RedisClusterError(RedisUnavailableError):
    def __init__(self, settings: Settings) -> None:
        super().__init__(
            f"Redis at {redis_address(settings)} runs as a Redis Cluster (cluster-enabled yes), which Trueup does not "
            "support. Set redis_url to a single Redis"
        )


class WorkerReport(msgspec.Struct, frozen=True):
    """What one worker has written, so that a reader can tell whether Redis still holds it all."""

    # For each partition whose days are all shown: its position in the blocks topic.
    settled: dict[int, int]
    # The last block behind each day that it has shown. Release 0.1 does not say.
    days: dict[date, int] | None = None


class Extent(NamedTuple):
    """How far the running view can be trusted."""

    # For each partition of the blocks topic, the position up to which workers have shown its days.
    settled: dict[int, int]
    # Days that a worker has shown, and that Redis has since lost.
    lost_days: set[date]
    # Every worker has listed its days, so that a loss would be seen.
    is_listed: bool


def _client(settings: Settings) -> Any:
    url = settings.redis_url.get_secret_value()
    options: dict[str, Any] = {"socket_timeout": 3, "socket_connect_timeout": 2, "retry": Retry(NoBackoff(), 1)}
    if settings.redis_password:
        options["password"] = settings.redis_password.get_secret_value()
    if settings.redis_ca_file and url.startswith("rediss:"):
        options["ssl_ca_certs"] = str(settings.redis_ca_file)
    return redis.Redis.from_url(url, **options)


def _root(settings: Settings) -> str:
    return f"{settings.prefix}view:{STATE_VERSION}:"


def redis_address(settings: Settings) -> str:
    url = urlsplit(settings.redis_url.get_secret_value())
    return url.netloc.rpartition("@")[2] or url.path


@contextmanager
def _asking(settings: Settings) -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, OSError) as error:
        raise RedisUnavailableError(f"cannot reach Redis at {redis_address(settings)}: {error}") from None


def eviction_policy(settings: Settings) -> str | None:
    """The policy by which Redis may drop keys, or None if it drops none or does not say."""
    with _asking(settings):
        client = _client(settings)
        _require_single_redis(client, settings)
        with suppress(redis.ResponseError):
            memory = client.info("memory")
            if memory.get("maxmemory") and memory.get("maxmemory_policy", "noeviction") != "noeviction":
                return str(memory["maxmemory_policy"])
    return None


def try_a_write(settings: Settings) -> None:
    """Through a script, as workers write. The key is gone after a second."""
    with _asking(settings):
        _client(settings).eval("return redis.call('SET', KEYS[1], 1, 'EX', 1)", 1, f"{_root(settings)}trial")


def _require_single_redis(client: Any, settings: Settings) -> None:
    """A day is written to four keys at once, which a cluster would put on different nodes."""
    # An ACL may forbid INFO. A cluster's own refusals then show.
    with suppress(redis.ResponseError):
        if client.info("cluster").get("cluster_enabled"):
            raise RedisClusterError(settings)


def _lost_days(client: Any, root: str, shown: Mapping[date, int]) -> set[date]:
    """Those that Redis lacks in any part, or holds as of an earlier block. Eviction takes one key at a time."""
    by_month: dict[Month, list[date]] = defaultdict(list)
    for day in shown:
        by_month[Month.of(day)].append(day)
    pipeline = client.pipeline(transaction=False)
    for month in by_month:
        pipeline.sismember(f"{root}months", str(month)).hgetall(f"{root}order:{month}")
        pipeline.hkeys(f"{root}days:{month}").hkeys(f"{root}sums:{month}")
    answers, lost = iter(pipeline.execute()), set()
    for days in by_month.values():
        is_listed, last_blocks, views, sums = islice(answers, 4)
        for day in days:
            field = str(day).encode()
            if not (is_listed and field in views and field in sums and int(last_blocks.get(field, -1)) >= shown[day]):
                lost.add(day)
    return lost


class RedisWriter(Service):
    def __init__(self, settings: Settings, epoch: str) -> None:
        super().__init__("redis")
        self._settings, self._epoch = settings, epoch
        self._root = f"{_root(settings)}{epoch}:"
        self._name = f"{socket.gethostname()}-{os.getpid()}"
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._waiting: dict[date, DayResult] = {}
        # The last block behind each day that has been shown, and those of the days that must be shown again.
        self._shown: dict[date, int] = {}
        self._lost: set[date] = set()
        # Since the last start over, the keeper has asked for lost days and there were none.
        self._has_every_day = False
        self._settled: dict[int, int] = {}
        self._is_up = True
        self._next_look = 0.0

    def show(self, result: DayResult) -> None:
        day = result.view.day
        with self._lock:
            if self._is_up:
                self._waiting[day], self._shown[day] = result, result.view.basis.last_block
                self._lost.discard(day)
        self._wake.set()

    def start_over(self) -> None:
        with self._lock:
            self._waiting.clear()
            self._shown.clear()
            self._lost.clear()
            self._settled, self._has_every_day = {}, False

    def next_lost(self, days: Iterable[date]) -> date | None:
        """The latest of `days` that Redis may lack, while it is up."""
        with self._lock:
            if not self._is_up:
                return None
            latest = max((day for day in days if day not in self._shown or day in self._lost), default=None)
            self._has_every_day |= latest is None
            return latest

    @property
    def settled(self) -> dict[int, int]:
        return self._settled

    @settled.setter
    def settled(self, positions: dict[int, int]) -> None:
        with self._lock:
            if positions != self._settled and self._has_every_day:
                self._settled = positions
                self._wake.set()

    def run(self) -> None:
        client = _client(self._settings)
        while True:
            self._wake.wait(0.5)
            self._wake.clear()
            self.check()
            try:
                self._write(client)
            except (redis.RedisError, OSError, RedisClusterError) as error:
                if self._is_up:
                    address = redis_address(self._settings)
                    self.log.warning("Redis at %s cannot be used, and billing goes on: %s", address, error)
                self._is_up = False
                self.start_over()
                metrics.REDIS_UP.set(0)
                self.pause(1)

    def _write(self, client: Any) -> None:
        is_time_to_look = time.monotonic() > self._next_look
        if is_time_to_look or not self._is_up:
            self._next_look = time.monotonic() + _LOOK_FOR_LOSSES_EVERY
            _require_single_redis(client, self._settings)
        worker = f"{self._root}worker:{self._name}"
        if not client.exists(worker) or not self._is_up:
            # Redis has been flushed or was away, so it may lack any day.
            self.start_over()
            self._is_up = True
            self._forget_other_epochs(client)
        with self._lock:
            report = WorkerReport(self._settled, dict(self._shown))
            results, self._waiting = list(self._waiting.values()), {}
        pipeline = client.pipeline(transaction=False)
        for result in results:
            view, month = result.view, Month.of(result.view.day)
            keys = [f"{self._root}{part}:{month}" for part in ("order", "days", "sums")] + [f"{self._root}months"]
            values = [str(view.day), view.basis.last_block, msgspec.json.encode(view), result.sums, str(month)]
            pipeline.eval(_SHOW_DAY, len(keys), *keys, *values)
        pipeline.set(worker, msgspec.json.encode(report), ex=_REPORT_LIVES)
        pipeline.set(f"{_root(self._settings)}epoch", self._epoch)
        pipeline.execute()
        metrics.REDIS_UP.set(1)
        if is_time_to_look and (lost := _lost_days(client, self._root, report.days or {})):
            self.log.warning("Redis has lost %d days, which are shown again. Is it evicting keys?", len(lost))
            with self._lock:
                self._lost |= lost

    def _forget_other_epochs(self, client: Any) -> None:
        for key in client.scan_iter(f"{_root(self._settings)}*:*", count=1000):
            if not key.startswith(self._root.encode()):
                client.unlink(key)


class RedisReader:
    def __init__(self, settings: Settings, epoch: str | None = None) -> None:
        """Without `epoch`, as when Kafka is down, it reads the one that workers wrote last."""
        self._settings, self._client = settings, _client(settings)
        with _asking(self._settings):
            _require_single_redis(self._client, settings)
            last = self._client.get(f"{_root(settings)}epoch")
        self._root = f"{_root(settings)}{epoch or (last or b'').decode()}:"

    def months(self) -> list[Month]:
        with _asking(self._settings):
            return sorted(Month.parse(name.decode()) for name in self._client.smembers(f"{self._root}months"))

    def days(self, month: Month) -> list[DayView]:
        with _asking(self._settings):
            stored = self._client.hvals(f"{self._root}days:{month}")
        return sorted((msgspec.json.decode(view, type=DayView) for view in stored), key=lambda view: view.day)

    def node_sums(self, month: Month) -> dict[date, dict[str, NodeSums]]:
        """For each day, by kind of pnode."""
        with _asking(self._settings):
            stored = self._client.hgetall(f"{self._root}sums:{month}")
        return {date.fromisoformat(day.decode()): unpack(stored[day], dict[str, NodeSums]) for day in sorted(stored)}

    def extent(self) -> Extent:
        settled: dict[int, int] = {}
        shown: dict[date, int] = {}
        with _asking(self._settings):
            stored = [self._client.get(key) for key in self._client.scan_iter(f"{self._root}worker:*", count=1000)]
            reports = [msgspec.json.decode(report, type=WorkerReport) for report in stored if report]
            for report in reports:
                settled |= {p: max(position, settled.get(p, 0)) for p, position in report.settled.items()}
                shown |= {day: max(block, shown.get(day, 0)) for day, block in (report.days or {}).items()}
            lost = _lost_days(self._client, self._root, shown)
        return Extent(settled, lost, is_listed=all(report.days is not None for report in reports))
