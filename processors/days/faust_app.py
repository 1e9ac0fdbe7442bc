"""The Faust app: the day agent, its two tables, and their recovery from the changelogs."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import faust
from faust import stores
from faust.types import TP

from processors.days.day_keeper import DayKeeper, Delivery
from processors.days.table_store import BlockStore, TablePartition
from processors.kafka.faust_client import faust_credentials
from processors.kafka.topics import BLOCKS, FACTS, SUMS, Topics
from processors.worker import metrics

_STORE = "trueup-rocksdb"
stores.STORES.aliases[_STORE] = f"{BlockStore.__module__}:{BlockStore.__name__}"
# Blocks are up to 800 kB each, so Faust's buffers are counted in dozens.
_BUFFERED = 64


class DayApp(faust.App):
    keeper: DayKeeper

    def __init__(self, topics: Topics, epoch: str, folder: Path) -> None:
        settings = topics.settings
        super().__init__(
            topics.days_group(epoch),
            broker=[f"kafka://{address}" for address in settings.broker_addresses],
            broker_credentials=faust_credentials(settings),
            broker_session_timeout=settings.session_timeout,
            broker_heartbeat_interval=min(1, settings.session_timeout / 4),
            broker_request_timeout=max(60, settings.session_timeout + 10),
            broker_rebalance_timeout=30,
            broker_commit_interval=1,
            broker_commit_livelock_soft_timeout=86_400,
            broker_max_poll_records=_BUFFERED,
            consumer_max_fetch_size=2 * 2**20,
            # Faust's exactly_once has open reports of duplicates and lost state. Idempotent blocks need none of it.
            processing_guarantee="at_least_once",
            store=f"{_STORE}://",
            datadir=folder,
            stream_buffer_maxsize=_BUFFERED,
            stream_recovery_delay=0,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            # Faust's web server would listen on every interface.
            web_enabled=False,
            worker_redirect_stdouts=False,
        )
        self._names = topics
        self._assigned_at = time.monotonic()
        self.is_recovered = False
        partitions = len(topics.partitions([BLOCKS]))
        self._state_tables = {
            name: self.Table(
                name.rpartition(".")[2],
                key_type=bytes,
                value_type=bytes,
                partitions=partitions,
                changelog_topic=self._raw_topic(name),
                recovery_buffer_size=_BUFFERED // 4,
            )
            for name in (FACTS, SUMS)
        }
        # One at a time: with more, Faust can commit past a record that is not finished.
        self.agent(self._raw_topic(BLOCKS), name="days", concurrency=1)(self._days)
        for signal in (self.on_partitions_revoked, self.on_partitions_assigned):
            signal.connect(cast(Any, self._revoke_all))

    def _raw_topic(self, name: str) -> Any:
        raw: dict[str, Any] = {
            "key_type": bytes,
            "value_type": bytes,
            "key_serializer": "raw",
            "value_serializer": "raw",
        }
        return self.topic(self._names.name(name), acks=name == BLOCKS, allow_empty=True, **raw)

    def open_table(self, name: str, partition: int) -> TablePartition:
        store = cast(BlockStore, self._state_tables[name].data)
        return TablePartition(store, self._names.name(name), partition)

    async def _days(self, stream: Any) -> None:
        """Hands blocks to the keeper, which acknowledges each once it is in the changelog.

        `Stream.take` would batch them too, but it acknowledges even when the body raises.
        """
        room = asyncio.Semaphore(_BUFFERED)
        loop = asyncio.get_running_loop()

        def acknowledge(event: Any) -> None:
            event.ack()
            room.release()

        async for event in stream.noack().events():
            await room.acquire()
            record = event.message
            done: Callable[[], object] = partial(loop.call_soon_threadsafe, acknowledge, event)
            self.keeper.deliver(Delivery(record.partition, record.offset, record.key, record.value, done))

    async def _revoke_all(self, sender: Any, partitions: set[TP], **signal: Any) -> None:
        self.is_recovered = False
        self._assigned_at = time.monotonic()
        await asyncio.shield(asyncio.wrap_future(self.keeper.assign([])))

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        blocks = self._names.name(BLOCKS)
        self.keeper.assign(tp.partition for tp in self.assignor.assigned_actives() if tp.topic == blocks)
        metrics.RECOVERY_SECONDS.set(time.monotonic() - self._assigned_at)
        self.is_recovered = True

    async def leave(self) -> None:
        """Stops the app, and so leaves the group."""
        await self.stop()

    def progress(self) -> object:
        """It changes as long as a rebalance or a recovery is getting anywhere."""
        return self.consumer_generation_id, sorted(self.tables.recovery.active_offsets.items())  # type: ignore[attr-defined]
