"""aiokafka, set up one way for Faust and for our own questions to coordinators.

Importing this module makes three changes to aiokafka 0.14, which has a setting for none:

- It no longer asks brokers to create the topics that it looks up. After `trueup rebuild`, Faust would otherwise bring
  the deleted changelogs back with the cluster's default partitions and retention.
- A connection logs in again before its session ends (KIP-368). A broker would otherwise drop it at each token's expiry.
- A connection buffers a whole reply. It would otherwise stop and start its socket for every 128 kB.
"""

import asyncio
import logging
import math
import time
from functools import partial
from typing import Any

import aiokafka.client
import aiokafka.conn
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest
from aiokafka.protocol.metadata import MetadataRequest

from processors.kafka.clients import tls_context
from processors.kafka.oauth import TokenError, Tokens
from processors.settings import Settings

# The share of a session after which it is renewed. A broker refuses two renewals within a second.
_RENEW_AFTER = 0.75
_LEAST_BETWEEN_LOGINS = 1.1


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._tokens, self._extensions = Tokens(settings), settings.oauth_extensions

    async def token(self) -> str:
        try:
            return await asyncio.to_thread(self._tokens.current)
        except TokenError as error:
            # aiokafka tries again after this kind of error, and stops for good after any other.
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions


class _RenewingConnection(aiokafka.conn.AIOKafkaConnection):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._renew_at = math.inf
        self._renewing = asyncio.Lock()

    def send(self, request: object, expect_response: bool = True) -> Any:
        if isinstance(request, SaslAuthenticateRequest):
            return self._authenticate(request)
        must_wait = self._renewing.locked() or time.monotonic() > self._renew_at
        if must_wait and not isinstance(request, SaslHandShakeRequest):
            return self._send_after_renewal(request, expect_response)
        return super().send(request, expect_response)

    async def _authenticate(self, request: object) -> Any:
        asked_at = time.monotonic()
        reply = await super().send(request)
        if lifetime_ms := getattr(reply, "session_lifetime_ms", 0):
            due = asked_at + _RENEW_AFTER * lifetime_ms / 1000
            self._renew_at = max(due, time.monotonic() + _LEAST_BETWEEN_LOGINS)
        return reply

    async def _send_after_renewal(self, request: object, expect_response: bool) -> Any:
        """No other request may come between the steps of a login."""
        async with self._renewing:
            if time.monotonic() > self._renew_at:
                self._renew_at = math.inf
                try:
                    await self._do_sasl_handshake()
                except BaseException:
                    self.close(aiokafka.conn.CloseReason.CONNECTION_BROKEN)
                    raise
            reply = super().send(request, expect_response)
        return await reply


def new_client(settings: Settings) -> Any:
    password = settings.sasl_password
    return aiokafka.client.AIOKafkaClient(
        bootstrap_servers=settings.broker_addresses,
        client_id="trueup",
        # Short enough to go on to another broker when one hangs.
        request_timeout_ms=int(settings.connect_timeout * 500),
        security_protocol=settings.security_protocol,
        ssl_context=tls_context(settings),
        sasl_mechanism=settings.sasl_mechanism,
        sasl_plain_username=settings.sasl_username,
        sasl_plain_password=password.get_secret_value() if password else None,
        sasl_oauth_token_provider=TokenProvider(settings) if settings.uses_oauth else None,
    )


aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
aiokafka.conn.AIOKafkaConnection = _RenewingConnection
# It logs every failed attempt. Commands report the outcome instead.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())
aiokafka.conn.READER_LIMIT = 4 * 2**20
