"""Asking Kafka's coordinators: for a consumer group's members and offsets, and whether transactions have one.

This goes through aiokafka. librdkafka's admin client keeps asking a coordinator that has moved, and can abort the whole
process when one is lost during a request (https://github.com/confluentinc/librdkafka/pull/5397).
"""

import asyncio
import threading
import time
import weakref
from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

from aiokafka import errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import HeartbeatRequest

from processors.kafka.aiokafka_setup import new_client
from processors.kafka.clients import KafkaUnavailableError
from processors.settings import Settings

_Question = Callable[[Any], Awaitable[Any]]
_STARTING = threading.RLock()
_NOT_ALLOWED = (errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed)
# The answers to a heartbeat from someone who is not a member. 69 is GROUP_ID_NOT_FOUND, which aiokafka does not name.
_STRANGER = (errors.UnknownMemberIdError.errno, 69)
_NOT_YET = (errors.CoordinatorLoadInProgressError, errors.CoordinatorNotAvailableError, errors.NotCoordinatorError)


class NoCoordinatorError(KafkaUnavailableError):
    """Brokers answer, but none of them coordinates the group or the transactional id."""


class NotAllowedError(KafkaUnavailableError):
    """An ACL is missing."""


class Coordinators:
    """Any thread may ask. Names are whole, with their prefix."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._connection = settings, _Connection(settings)
        weakref.finalize(self, self._connection.close_soon).atexit = False

    def client_ids(self, group: str) -> list[str]:
        reply = self._ask(group, DescribeGroupsRequest([group]), f"describe group {group}")
        _, _, _, _, _, members, *_ = reply.groups[0]
        return [client_id for _, client_id, *_ in members]

    def offsets(self, group: str) -> dict[tuple[str, int], tuple[int, str]]:
        """Each committed offset with its metadata, less the NUL that librdkafka ends one with."""
        reply = self._ask(group, OffsetFetchRequest(group, None), f"read the offsets of group {group}")
        return {
            (topic, partition): (offset, (metadata or "").rstrip("\0"))
            for topic, partitions in reply.topics
            for partition, offset, metadata, _ in partitions
            if offset >= 0
        }

    def may_describe(self, group: str) -> bool:
        return self._is_allowed(group, DescribeGroupsRequest([group]))

    def may_read(self, group: str) -> bool:
        # A heartbeat needs Read, and one from a stranger changes nothing in the group.
        return self._is_allowed(group, HeartbeatRequest(group, -1, "trueup-doctor"))

    def _is_allowed(self, group: str, request: object) -> bool:
        try:
            self._ask(group, request, f"check the ACLs of group {group}")
        except NotAllowedError:
            return False
        return True

    def find_for_transactions(self, transactional_id: str) -> None:
        """Returns if a broker coordinates that id. Unlike a trial transaction, this fences no producer."""

        async def look_up(client: Any) -> None:
            await client.coordinator_lookup(CoordinationType.TRANSACTION, transactional_id)

        self._run(look_up, f"start a transaction as {transactional_id}", self._settings.connect_timeout)

    def _ask(self, group: str, request: object, action: str) -> Any:
        async def ask(client: Any) -> Any:
            known = self._connection.group_coordinators
            if group not in known:
                known[group] = await client.coordinator_lookup(CoordinationType.GROUP, group)
            reply = await client.send(known[group], request)
            code = next(filter(None, _error_codes(reply)), 0)
            if code and code not in _STRANGER:
                raise errors.for_code(code)()
            return reply

        try:
            # A broker that has just started, or taken a group over, needs a while before it can speak for it.
            return self._run(ask, action, 3 * self._settings.connect_timeout)
        except NoCoordinatorError as error:
            raise NoCoordinatorError(
                f"{error}. Consumer groups need as many brokers as the broker setting offsets.topic.replication.factor"
            ) from None

    def _run(self, question: _Question, action: str, patience: float) -> Any:
        return asyncio.run_coroutine_threadsafe(self._connection.ask(question, action, patience), _loop()).result()


class _Connection:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, asyncio.Lock()
        self._client: Any = None
        # Broker ids by group. Any error clears them, as a coordinator may have moved.
        self.group_coordinators: dict[str, int] = {}

    async def ask(self, question: _Question, action: str, patience: float) -> Any:
        """It tries for `patience` seconds while brokers answer, and for `connect_timeout` while none does."""
        started, timeout = time.monotonic(), self._settings.connect_timeout
        while True:
            # Other questions get their turn between the attempts.
            async with self._lock:
                try:
                    async with asyncio.timeout(timeout):
                        if self._client is None:
                            self._client = new_client(self._settings)
                            await self._client.bootstrap()
                        return await question(self._client)
                except (errors.KafkaError, OSError) as error:
                    is_reachable = self._client is not None and bool(self._client.cluster.brokers())
                    await self._close()
                    is_refusal = isinstance(error, errors.BrokerResponseError) and not error.retriable
                    if is_refusal or time.monotonic() - started > (patience if is_reachable else timeout):
                        raise _explained(error, f"cannot {action} at {self._settings.brokers}") from None
            await asyncio.sleep(0.2)

    def close_soon(self) -> None:
        if self._client is not None:
            asyncio.run_coroutine_threadsafe(self._close(), _loop())

    async def _close(self) -> None:
        client, self._client = self._client, None
        self.group_coordinators.clear()
        if client is not None:
            await client.close()


def _explained(error: Exception, failure: str) -> KafkaUnavailableError:
    if isinstance(error, _NOT_ALLOWED):
        return NotAllowedError(f"{failure}: this login lacks the ACL ({error})")
    if isinstance(error, _NOT_YET):
        return NoCoordinatorError(f"{failure}: {error}")
    return KafkaUnavailableError(f"{failure}: {str(error) or 'no answer in time'}")


def _error_codes(reply: Any) -> list[int]:
    if hasattr(reply, "groups"):
        return [code for code, *_ in reply.groups]
    topics = getattr(reply, "topics", [])
    return [reply.error_code, *(code for _, partitions in topics for *_, code in partitions)]


def _loop() -> asyncio.AbstractEventLoop:
    with _STARTING:
        return _started_loop()


@cache
def _started_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="coordinators", daemon=True).start()
    return loop
