"""One worker: the Faust app and the services around it.

Whatever goes wrong, the cure is the one that a crash gets: stop, and start afresh from what Kafka holds.
"""

import asyncio
import gc
import logging
import signal
import time
from contextlib import suppress
from dataclasses import dataclass

from faust.exceptions import ConsistencyError

from models.errors import TrueupError
from processors.alerts.watcher import Watcher
from processors.close.closer import Closer
from processors.days.day_keeper import DayKeeper
from processors.days.faust_app import DayApp
from processors.days.state_folder import StateFolder
from processors.days.table_store import DamagedStateError
from processors.intake.registry_feed import RegistryFeed
from processors.intake.service import Intake
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import MissingTopicError, Topics, ensure_all_topics
from processors.settings import Settings
from processors.view.redis_view import RedisWriter
from processors.worker import metrics
from processors.worker.cluster_watch import ClusterWatch
from processors.worker.health import serve_health
from processors.worker.service import Service

_log = logging.getLogger("trueup.worker")
_STOP_WITHIN = 15.0
_CHECK_TOPICS_EVERY = 2.0
# Faust's recovery has been known to hang. One that makes no progress for this long is given up.
_STUCK_AFTER = 45.0


@dataclass(frozen=True)
class Restart:
    """The process should start afresh."""

    discard_state: bool = False


class Worker:
    def __init__(self, settings: Settings, *, is_restart: bool = False, discarded: int = 0) -> None:
        """`discarded` counts the starts in a row, this one included, that began by deleting the local state."""
        self._settings, self._is_restart, self._discarded = settings, is_restart, discarded
        self._services: list[Service] = []
        self._app: DayApp | None = None
        # The services that are in a consumer group, and those of them that must have joined for the worker to be ready.
        self._group_members: list[Service] = []
        self._joining: list[Intake | Closer] = []
        self._cluster: ClusterWatch | None = None
        self._closer: Closer | None = None
        self._kafka_trouble: str | None = None
        self._beat = time.monotonic()

    async def run(self) -> Restart | None:
        """Until SIGTERM or SIGINT, which give None."""
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        if self._settings.http_port is not None:
            server = serve_health(self._settings.http_host, self._settings.http_port, self._liveness, self._readiness)
            _log.info("health and metrics on %s:%d", self._settings.http_host, server.server_port)
        folder = StateFolder(self._settings)
        work, stopped = asyncio.create_task(self._work(folder)), asyncio.create_task(stop.wait())
        await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
        failure = work.exception() if work.done() else None
        work.cancel()
        if isinstance(failure, TrueupError) and not self._services and not self._is_restart:
            raise failure
        if failure:
            plain = isinstance(failure, TrueupError | DamagedStateError)
            _log.error("starting afresh: %s", failure, exc_info=None if plain else failure)
        await self._stop()
        if stop.is_set():
            _log.info("stopped")
            return None
        return Restart(discard_state=isinstance(failure, DamagedStateError | ConsistencyError))

    async def _work(self, folder: StateFolder) -> None:
        topics = await asyncio.to_thread(ensure_all_topics, self._settings)
        epoch = await asyncio.to_thread(topics.epoch)
        self._cluster = await asyncio.to_thread(ClusterWatch, topics)
        app = DayApp(topics, epoch, folder.for_epoch(epoch, discard=self._discarded > 0))
        registry, view = RegistryFeed(topics), RedisWriter(self._settings, epoch)
        intake = Intake(topics, epoch)
        app.keeper = DayKeeper(
            topics, epoch, registry, view, app.open_table, lambda: intake.backlog, rebuilt_already=self._discarded > 1
        )
        self._closer = Closer(topics, epoch, registry)
        self._joining = [intake, self._closer]
        watcher = Watcher(topics, epoch, registry, lambda: intake.backlog)
        self._group_members = [*self._joining, watcher]
        self._app, self._services = app, [*self._group_members, app.keeper, registry, view, self._cluster]
        # What exists by now lives for good, and need not be walked by the garbage collector.
        gc.freeze()
        for service in self._services:
            service.start()
        await asyncio.gather(app.start(), self._watch_services(app), self._watch_topics(topics, epoch))

    async def _watch_services(self, app: DayApp) -> None:
        progress, progressed, was_ready = None, time.monotonic(), False
        while True:
            self._beat = time.monotonic()
            for failure in filter(None, [app.crash_reason, *(service.failure for service in self._services)]):
                raise failure
            if app.is_recovered or self._kafka_trouble or progress != app.progress():
                progress, progressed = None if app.is_recovered else app.progress(), self._beat
            elif self._beat - progressed > _STUCK_AFTER + self._settings.session_timeout:
                raise TrueupError("the recovery of the tables is making no progress")
            is_ready = not self._readiness()
            metrics.CAN_BILL.set(is_ready)
            if is_ready and not was_ready:
                _log.info("ready")
            was_ready = is_ready
            await asyncio.sleep(0.1)

    async def _watch_topics(self, topics: Topics, epoch: str) -> None:
        while True:
            await asyncio.sleep(_CHECK_TOPICS_EVERY)
            try:
                is_same = await asyncio.to_thread(topics.epoch) == epoch
                self._kafka_trouble = None
            except KafkaUnavailableError as error:
                is_same, self._kafka_trouble = True, str(error)
            except MissingTopicError:
                is_same = False
            if not is_same:
                raise TrueupError(
                    "an input or internal topic has been deleted or repartitioned, so the state is rebuilt"
                )

    def _liveness(self) -> list[str]:
        return ["the main loop has stalled"] if time.monotonic() - self._beat > 120 else []

    def _readiness(self) -> list[str]:
        if not (self._app and self._cluster and self._closer and all(service.joined for service in self._joining)):
            return ["starting"]
        recovering = [] if self._app.is_recovered else ["recovering the tables"]
        troubles = [self._kafka_trouble, self._closer.trouble, *self._cluster.troubles, *self._app.keeper.broken]
        # The closer and the cluster's watch may name the same cause.
        return list(dict.fromkeys(filter(None, [*recovering, *troubles])))

    async def _stop(self) -> None:
        """Leaves the groups, so that partitions move at once. Nothing is lost if this does not finish."""
        deadline = time.monotonic() + _STOP_WITHIN
        for member in self._group_members:
            member.ask_to_stop()
        if self._app:
            # Faust waits for the keeper to acknowledge what it holds.
            with suppress(Exception):
                await asyncio.wait([asyncio.create_task(self._app.leave())], timeout=_STOP_WITHIN / 2)
        for service in self._services:
            service.ask_to_stop()
        for service in self._services:
            service.join(deadline - time.monotonic())
