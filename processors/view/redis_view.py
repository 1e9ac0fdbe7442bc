"""The running view in Redis. It is only ever a copy: no bill reads it, and workers fill it again when it is lost."""

import os
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any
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

_WORKER_LIVES = 10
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


class WorkerNote(msgspec.Struct, frozen=True):
    # For each partition whose days are all shown: its position in the blocks topic.
    settled: dict[int, int]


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


def _address(settings: Settings) -> str:
    url = urlsplit(settings.redis_url.get_secret_value())
    return url.netloc.rpartition("@")[2] or url.path


class RedisWriter(Service):
    def __init__(self, settings: Settings, epoch: str) -> None:
        super().__init__("redis")
        self._settings, self._epoch = settings, epoch
        self._root = f"{_root(settings)}{epoch}:"
        self._name = f"{socket.gethostname()}-{os.getpid()}"
        self._lock, self._wake = threading.Lock(), threading.Event()
        self._waiting: dict[date, DayResult] = {}
        self._shown: set[date] = set()
        self._settled: dict[int, int] = {}
        self._is_up = True

    def show(self, result: DayResult) -> None:
        with self._lock:
            if self._is_up:
                self._waiting[result.view.day] = result
                self._shown.add(result.view.day)
        self._wake.set()

    def start_over(self) -> None:
        with self._lock:
            self._waiting.clear()
            self._shown.clear()
            self._settled = {}

    def next_lost(self, days: Iterable[date]) -> date | None:
        """The latest of `days` that Redis may lack, while it is up."""
        with self._lock:
            return max((day for day in days if day not in self._shown), default=None) if self._is_up else None

    @property
    def settled(self) -> dict[int, int]:
        return self._settled

    @settled.setter
    def settled(self, positions: dict[int, int]) -> None:
        if positions != self._settled:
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
            except (redis.RedisError, OSError) as error:
                if self._is_up:
                    self.log.warning("Redis at %s is down, and billing goes on: %s", _address(self._settings), error)
                self._is_up = False
                self.start_over()
                metrics.REDIS_UP.set(0)
                self.pause(1)

    def _write(self, client: Any) -> None:
        worker = f"{self._root}worker:{self._name}"
        if not client.exists(worker) or not self._is_up:
            # Redis has been flushed or was away, so it may lack any day.
            self.start_over()
            self._is_up = True
            self._forget_other_epochs(client)
        with self._lock:
            settled, results, self._waiting = self._settled, list(self._waiting.values()), {}
        pipeline = client.pipeline(transaction=False)
        for result in results:
            view, month = result.view, Month.of(result.view.day)
            keys = [f"{self._root}{part}:{month}" for part in ("order", "days", "sums")] + [f"{self._root}months"]
            values = [str(view.day), view.basis.last_block, msgspec.json.encode(view), result.sums, str(month)]
            pipeline.eval(_SHOW_DAY, len(keys), *keys, *values)
        pipeline.set(worker, msgspec.json.encode(WorkerNote(settled)), ex=_WORKER_LIVES)
        pipeline.set(f"{_root(self._settings)}epoch", self._epoch)
        pipeline.execute()
        metrics.REDIS_UP.set(1)

    def _forget_other_epochs(self, client: Any) -> None:
        for key in client.scan_iter(f"{_root(self._settings)}*:*", count=1000):
            if not key.startswith(self._root.encode()):
                client.unlink(key)


class RedisReader:
    def __init__(self, settings: Settings, epoch: str | None = None) -> None:
        """Without `epoch`, as when Kafka is down, it reads the one that workers wrote last."""
        self._settings, self._client = settings, _client(settings)
        with self._asking():
            last = self._client.get(f"{_root(settings)}epoch")
        self._root = f"{_root(settings)}{epoch or (last or b'').decode()}:"

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            raise RedisUnavailableError(f"cannot reach Redis at {_address(self._settings)}: {error}") from None

    def months(self) -> list[Month]:
        with self._asking():
            return sorted(Month.parse(name.decode()) for name in self._client.smembers(f"{self._root}months"))

    def days(self, month: Month) -> list[DayView]:
        with self._asking():
            stored = self._client.hvals(f"{self._root}days:{month}")
        return sorted((msgspec.json.decode(view, type=DayView) for view in stored), key=lambda view: view.day)

    def node_sums(self, month: Month) -> dict[date, dict[str, NodeSums]]:
        """For each day, by kind of pnode."""
        with self._asking():
            stored = self._client.hgetall(f"{self._root}sums:{month}")
        return {date.fromisoformat(day.decode()): unpack(stored[day], dict[str, NodeSums]) for day in sorted(stored)}

    def settled(self) -> dict[int, int]:
        """For each partition of the blocks topic, the position up to which the view is current."""
        with self._asking():
            notes = [self._client.get(key) for key in self._client.scan_iter(f"{self._root}worker:*", count=1000)]
        positions: dict[int, int] = {}
        for note in filter(None, notes):
            for partition, position in msgspec.json.decode(note, type=WorkerNote).settled.items():
                positions[partition] = max(positions.get(partition, 0), position)
        return positions
