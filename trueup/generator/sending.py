"""Sending an invented month to the input topics, as fast as librdkafka can."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from processors.kafka.clients import AckedProducer
from processors.kafka.topics import Topics
from trueup.generator.records import Records


@dataclass
class Sent:
    """By topic, without its prefix. `json_bytes` are the values before compression."""

    records: Counter[str] = field(default_factory=Counter)
    hourly_values: Counter[str] = field(default_factory=Counter)
    json_bytes: Counter[str] = field(default_factory=Counter)


def send_records(
    topics: Topics, records: Iterable[Records], on_progress: Callable[[int], None] = lambda values: None
) -> Sent:
    """Returns once the broker has acknowledged them all. Progress is in hourly values."""
    producer = AckedProducer(topics.settings, linger_ms=100, batch_size=900_000, delivery_report_only_error=True)
    sent = Sent()
    for batch in records:
        topic = topics.name(batch.topic)
        for key, value in zip(batch.keys, batch.values, strict=True):
            producer.send(topic, value, key)
        sent.records[batch.topic] += len(batch.values)
        sent.hourly_values[batch.topic] += batch.hourly_values
        sent.json_bytes[batch.topic] += sum(map(len, batch.values))
        on_progress(sent.hourly_values.total())
    producer.flush()
    return sent
