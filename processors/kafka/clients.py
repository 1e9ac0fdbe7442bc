"""librdkafka clients, set up one way for every caller."""

import logging
import ssl
from contextlib import suppress
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from models.errors import TrueupError
from processors.settings import Settings

_log = logging.getLogger("trueup.kafka")
# librdkafka tells of every retry. Commands report the outcome instead, and a worker logs these at its own level.
_log.addHandler(logging.NullHandler())
LARGEST_MESSAGE = 4 * 2**20


class KafkaUnavailableError(TrueupError):
    """Kafka did not answer, or refused."""


def reason(error: KafkaException | KafkaError) -> str:
    cause = error.args[0] if isinstance(error, KafkaException) and error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(cause)


def client_config(settings: Settings) -> dict[str, Any]:
    config: dict[str, Any] = {
        "bootstrap.servers": settings.brokers,
        "client.id": "trueup",
        "security.protocol": settings.security_protocol,
        "logger": _log,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": 1000,
        "topic.metadata.refresh.interval.ms": 10_000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
    }
    if settings.uses_oauth:
        config |= _oidc_config(settings)
    elif settings.uses_sasl and settings.sasl_password:
        config["sasl.mechanism"] = settings.sasl_mechanism
        config["sasl.username"] = settings.sasl_username
        config["sasl.password"] = settings.sasl_password.get_secret_value()
    files = {"ca": settings.ssl_ca_file, "certificate": settings.ssl_cert_file, "key": settings.ssl_key_file}
    return config | {f"ssl.{name}.location": str(path) for name, path in files.items() if path}


def _oidc_config(settings: Settings) -> dict[str, str]:
    """librdkafka fetches and renews tokens on a thread of its own. A callback would run only while a client polls."""
    assert settings.oauth_client_secret
    config = {
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.method": "oidc",
        "sasl.oauthbearer.token.endpoint.url": settings.oauth_token_url,
        "sasl.oauthbearer.client.id": settings.oauth_client_id,
        "sasl.oauthbearer.client.secret": settings.oauth_client_secret.get_secret_value(),
        "sasl.oauthbearer.scope": settings.oauth_scope,
        "sasl.oauthbearer.extensions": ",".join(f"{name}={text}" for name, text in settings.oauth_extensions.items()),
        "https.ca.location": settings.oauth_ca_file,
    }
    return {name: str(value) for name, value in config.items() if value}


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """The same TLS settings, for aiokafka."""
    if not settings.uses_tls:
        return None
    context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    if settings.ssl_cert_file:
        context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file)
    return context


def connect(settings: Settings) -> AdminClient:
    """An admin client that has reached a broker. Otherwise the error says why it has not."""
    errors: list[KafkaError] = []

    def remember(error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            errors[:] = [error]

    config = client_config(settings)
    config["error_cb"] = remember
    try:
        admin = AdminClient(config)
    except KafkaException as error:
        raise KafkaUnavailableError(f"the Kafka settings cannot be used: {reason(error)}") from None
    try:
        admin.list_topics(timeout=settings.connect_timeout)
    except KafkaException as error:
        admin.poll(0)
        raise KafkaUnavailableError(
            f"cannot reach Kafka at {settings.brokers}: {reason(errors[0] if errors else error)}. "
            "Set TRUEUP_BROKERS, or start a local one with `trueup dev`."
        ) from None
    return admin


def consumer(settings: Settings, group: str, **overrides: Any) -> Consumer:
    """It reads only committed transactions, commits nothing by itself, and never skips ahead in silence."""
    config = {
        "group.id": group,
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "error",
        # A partition may end on a transaction marker, which no record reveals. The end-of-partition event does.
        "enable.partition.eof": True,
        "check.crcs": True,
        "session.timeout.ms": int(settings.session_timeout * 1000),
        "heartbeat.interval.ms": int(min(1, settings.session_timeout / 4) * 1000),
        "max.poll.interval.ms": 900_000,
        "fetch.wait.max.ms": 200,
        "fetch.error.backoff.ms": 100,
        "fetch.queue.backoff.ms": 10,
        "fetch.max.bytes": 8 * 2**20,
        # This also bounds a batch once it is decompressed, and one that could not be read would stop its partition.
        "receive.message.max.bytes": 2_000_000_000,
        "queued.min.messages": 200_000,
        "queued.max.messages.kbytes": 32 * 1024,
    }
    return Consumer(client_config(settings) | config | {key.replace("_", "."): v for key, v in overrides.items()})


def look_up(client: Consumer | Producer, topic: str) -> None:
    """Fetches a topic's metadata now. Left to itself, librdkafka may wait up to a second for its next look."""
    # A failure shows again, with its cause, when the topic is used.
    with suppress(KafkaException):
        client.list_topics(topic, timeout=2)


class AckedProducer:
    """Keeps each partition's order, and knows whether the broker has acknowledged everything."""

    def __init__(self, settings: Settings, **overrides: Any) -> None:
        config = {
            "enable.idempotence": True,
            "compression.type": "lz4",
            "linger.ms": 5,
            "message.max.bytes": LARGEST_MESSAGE,
            "batch.size": 500_000,
            "queue.buffering.max.kbytes": 64 * 1024,
            "delivery.timeout.ms": 60_000,
            "retry.backoff.ms": 20,
            "partitioner": "murmur2_random",
            "on_delivery": self._delivered,
        }
        self.client = Producer(
            client_config(settings) | config | {k.replace("_", "."): v for k, v in overrides.items()}
        )
        self._failure: tuple[str | None, KafkaError] | None = None
        self._topics: set[str] = set()
        self._written: dict[tuple[str, int], range] = {}

    def send(
        self, topic: str, value: bytes | None, key: bytes | None = None, partition: int = -1, **record: Any
    ) -> None:
        """`record` may give its `headers` and `timestamp`."""
        if topic not in self._topics:
            self._topics.add(topic)
            look_up(self.client, topic)
        while True:
            try:
                return self.client.produce(topic, value, key, partition, **record)
            except BufferError:
                self.client.poll(0.02)
            except KafkaException as error:
                raise KafkaUnavailableError(f"Kafka did not take a record for {topic}: {reason(error)}") from None

    def flush(self) -> dict[tuple[str, int], range]:
        """Waits for the broker. Gives the offsets from the first to the last record sent since the last flush."""
        try:
            while self.client.flush(0.5) and not self._failure:
                pass
        except (KafkaException, SystemError) as error:
            # When the client calls `_delivered` after a fatal error, such as being fenced, it raises SystemError.
            fatal = error.__cause__ or error
            cause = reason(fatal) if isinstance(fatal, KafkaException) else "it has met a fatal error"
            raise KafkaUnavailableError(f"Kafka takes nothing more from this producer: {cause}") from None
        if self._failure:
            topic, refusal = self._failure
            raise KafkaUnavailableError(f"Kafka did not acknowledge a record for {topic}: {reason(refusal)}")
        written, self._written = self._written, {}
        return written

    def _delivered(self, error: KafkaError | None, message: Any) -> None:
        if error:
            self._failure = self._failure or (message.topic(), error)
        else:
            partition, offset = (message.topic(), message.partition()), message.offset()
            earlier = self._written.get(partition)
            self._written[partition] = range(earlier.start if earlier else offset, offset + 1)


def position_of(message: Message) -> tuple[str, int, int]:
    """A fetched record's topic, partition and offset."""
    topic, partition, offset = message.topic(), message.partition(), message.offset()
    assert topic is not None and partition is not None and offset is not None
    return topic, partition, offset
