"""Asking a consumer group's coordinator for its members and offsets.

This goes through aiokafka. librdkafka's admin client keeps asking a coordinator that has moved, and can abort the whole
process when one is lost during a request (https://github.com/confluentinc/librdkafka/pull/5397).
"""

import asyncio
import logging
import threading
import time
import weakref
from functools import cache
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetFetchRequest

from processors.kafka.clients import KafkaUnavailableError, tls_context
from processors.settings import Settings

# It logs every failed attempt. Commands report the outcome instead.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
_STARTING = threading.RLock()
_NOT_YET = (errors.CoordinatorLoadInProgressError, errors.CoordinatorNotAvailableError, errors.NotCoordinatorError)


class Groups:
    """Any thread may ask. Names are whole, with their prefix."""

    def __init__(self, settings: Settings) -> None:
        self._connection = _Connection(settings)
        weakref.finalize(self, self._connection.close_soon).atexit = False

    def members(self, group: str) -> int:
        reply = self._ask(group, DescribeGroupsRequest([group]), f"describe group {group}")
        _, _, _, _, _, members, *_ = reply.groups[0]
        return len(members)

    def offsets(self, group: str) -> dict[tuple[str, int], tuple[int, str]]:
        """Each committed offset with its note, less the NUL that librdkafka ends one with."""
        reply = self._ask(group, OffsetFetchRequest(group, None), f"read the offsets of group {group}")
        return {
            (topic, partition): (offset, (note or "").rstrip("\0"))
            for topic, partitions in reply.topics
            for partition, offset, note, _ in partitions
            if offset >= 0
        }

    def _ask(self, group: str, request: object, action: str) -> Any:
        return asyncio.run_coroutine_threadsafe(self._connection.ask(group, request, action), _loop()).result()


class _Connection:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, asyncio.Lock()
        self._client: Any = None

    async def ask(self, group: str, request: object, action: str) -> Any:
        """A broker that has just started, or taken a group over, needs a moment before it can speak for it."""
        started, timeout = time.monotonic(), self._settings.connect_timeout
        async with self._lock:
            while True:
                patience = timeout
                try:
                    async with asyncio.timeout(timeout):
                        if self._client is None:
                            self._client = _new_client(self._settings)
                            await self._client.bootstrap()
                        coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, group)
                        patience = 3 * timeout
                        reply = await self._client.send(coordinator, request)
                    if code := next(filter(None, _error_codes(reply)), 0):
                        raise errors.for_code(code)()
                    return reply
                except (errors.KafkaError, OSError) as error:
                    await self._close()
                    patience = 3 * timeout if isinstance(error, _NOT_YET) else patience
                    is_refusal = isinstance(error, errors.BrokerResponseError) and not error.retriable
                    if is_refusal or time.monotonic() - started > patience:
                        cause = str(error) or "no answer in time"
                        raise KafkaUnavailableError(f"cannot {action} at {self._settings.brokers}: {cause}") from None
                await asyncio.sleep(0.2)

    def close_soon(self) -> None:
        if self._client is not None:
            asyncio.run_coroutine_threadsafe(self._close(), _loop())

    async def _close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()


def _error_codes(reply: Any) -> list[int]:
    if hasattr(reply, "groups"):
        return [code for code, *_ in reply.groups]
    return [reply.error_code, *(code for _, partitions in reply.topics for *_, code in partitions)]


def _new_client(settings: Settings) -> Any:
    password = settings.sasl_password
    return AIOKafkaClient(
        bootstrap_servers=[address.strip() for address in settings.brokers.split(",")],
        client_id="trueup",
        # Short enough to go on to another broker when one hangs.
        request_timeout_ms=int(settings.connect_timeout * 500),
        security_protocol=settings.security_protocol,
        ssl_context=tls_context(settings),
        sasl_mechanism=settings.sasl_mechanism,
        sasl_plain_username=settings.sasl_username,
        sasl_plain_password=password.get_secret_value() if password else None,
    )


def _loop() -> asyncio.AbstractEventLoop:
    with _STARTING:
        return _started_loop()


@cache
def _started_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="groups", daemon=True).start()
    return loop
