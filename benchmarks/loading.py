"""Fills the input topics with an invented month, as fast as librdkafka can."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, Message, Producer

from models.errors import TrueupError
from trueup.generator import Records

_DELIVERY_SECONDS = 120


@dataclass
class Counts:
    """What the broker acknowledged, by topic without its prefix. `json_bytes` are the values before compression."""

    records: Counter[str] = field(default_factory=Counter)
    hourly_values: Counter[str] = field(default_factory=Counter)
    json_bytes: Counter[str] = field(default_factory=Counter)


def load(brokers: str, prefix: str, records: Iterable[Records]) -> Counts:
    """Send keyed, lz4-compressed records to topics that already exist, and return once all are acknowledged."""
    failures: list[str] = []

    def failed(error: KafkaError | None, message: Message) -> None:
        if error is not None and not failures:
            failures.append(f"{message.topic()} did not take a record: {error.str()}")

    producer = Producer(
        {
            "bootstrap.servers": brokers,
            "compression.type": "lz4",
            "enable.idempotence": True,
            "linger.ms": 100,
            "batch.size": 900_000,
            "queue.buffering.max.messages": 500_000,
            "message.timeout.ms": _DELIVERY_SECONDS * 1000,
            "delivery.report.only.error": True,
            "on_delivery": failed,
        }
    )
    existing = producer.list_topics(timeout=30).topics
    counts = Counts()
    for batch in records:
        topic = prefix + batch.topic
        if topic not in existing:
            raise TrueupError(f"The topic {topic} does not exist on {brokers}: create it before loading.")
        _send(producer, topic, batch)
        if failures:
            break
        counts.records[batch.topic] += len(batch.values)
        counts.hourly_values[batch.topic] += batch.hourly_values
        counts.json_bytes[batch.topic] += sum(map(len, batch.values))
    unsent = producer.flush(_DELIVERY_SECONDS)
    if failures or unsent:
        raise TrueupError(failures[0] if failures else f"{brokers} did not acknowledge {unsent} records.")
    return counts


def _send(producer: Producer, topic: str, batch: Records) -> None:
    produce = producer.produce
    for key, value in zip(batch.keys, batch.values, strict=True):
        while True:
            try:
                produce(topic, value, key)
                break
            except BufferError:
                producer.poll(0.05)
    producer.poll(0)
