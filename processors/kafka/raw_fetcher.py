"""Fetching a partition's bytes from its leader through aiokafka's client, which sees to TLS and SASL."""

import asyncio
import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest

from processors.kafka.aiokafka_setup import new_client
from processors.kafka.raw_batches import NotVouchedError
from processors.settings import Settings

_READ_COMMITTED = 1


class Fetched(NamedTuple):
    content: bytes
    # The producer id and the first offset of each aborted transaction.
    aborted: list[tuple[int, int]]
    last_stable_offset: int
    high_watermark: int


class RawFetcher:
    """It never tries again: after any failure the ordinary client takes over, and that one knows what to do."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client: Any = None
        self._connecting = asyncio.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="raw-fetch", daemon=True)
        self._thread.start()

    def fetch(self, topic: str, partition: int, offset: int, most_bytes: int) -> "Future[Fetched]":
        """From the start of the batch that holds `offset`. The future fails with NotVouchedError."""
        return asyncio.run_coroutine_threadsafe(self._fetch(topic, partition, offset, most_bytes), self._loop)

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _fetch(self, topic: str, partition: int, offset: int, most_bytes: int) -> Fetched:
        request = FetchRequest(0, 0, most_bytes, _READ_COMMITTED, [(topic, [(partition, offset, most_bytes)])])
        try:
            async with asyncio.timeout(self._settings.connect_timeout):
                leader = await self._leader(topic, partition)
                reply = (await self._client.send(leader, request)).to_object()
            (answer,) = reply["topics"][0]["partitions"]
            if code := reply.get("error_code") or answer["error_code"]:
                raise errors.for_code(code)()
        except (errors.KafkaError, OSError, LookupError, ValueError) as error:
            if self._client:
                self._client.force_metadata_update()
            raise NotVouchedError(f"the fetch failed: {error!r}") from None
        aborted = [(each["producer_id"], each["first_offset"]) for each in answer["aborted_transactions"] or ()]
        return Fetched(answer["message_set"] or b"", aborted, answer["last_stable_offset"], answer["highwater_offset"])

    async def _leader(self, topic: str, partition: int) -> int:
        async with self._connecting:
            if self._client is None:
                client = new_client(self._settings)
                await client.bootstrap()
                self._client = client
            await self._client.add_topic(topic)
        leader = self._client.cluster.leader_for_partition(TopicPartition(topic, partition))
        if leader is None or leader < 0:
            raise errors.LeaderNotAvailableError()
        return int(leader)

    async def _close(self) -> None:
        if self._client:
            await self._client.close()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
