"""Whether a transaction can start, and how a closer that cannot bill tells those who wait for it."""

from contextlib import suppress

from confluent_kafka import Consumer, KafkaException, TopicPartition

from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topic_checks import read_cluster
from processors.kafka.topics import MissingTopicError, Topics

_REPLICAS = "transaction.state.log.replication.factor"
_IN_SYNC = "transaction.state.log.min.isr"
_TROUBLE = "cannot bill: "
# Brokers take 4,096 bytes of commit metadata by default, and a character is at most four.
_LONGEST_REPORT = 1000


def require_transactions(topics: Topics) -> None:
    """librdkafka would only time out. This names the cause."""
    from processors.kafka.coordinators import NoCoordinatorError

    try:
        topics.coordinators.find_for_transactions(topics.publisher_id)
    except NoCoordinatorError:
        cluster = read_cluster(topics)
        needed = ", ".join(f"{name}={cluster.config.get(name, '?')}" for name in (_REPLICAS, _IN_SYNC))
        raise KafkaUnavailableError(
            f"no transaction can start at {topics.settings.brokers}, as no broker coordinates transactions. "
            f"The broker settings are {needed}, and brokers up: {cluster.brokers}. "
            "Start more brokers, or lower those settings"
        ) from None


def report_trouble(closer: Consumer, topics: Topics, trouble: str | None) -> None:
    """Says why the closer cannot bill, or with None that it can.

    It cannot answer a command without a transaction, so this goes in its group's commit metadata. Nothing reads that
    group's offset.
    """
    metadata = f"{_TROUBLE}{trouble}"[:_LONGEST_REPORT] if trouble else ""
    # The closer reports again at its next attempt.
    with suppress(KafkaException, KafkaUnavailableError, MissingTopicError):
        if trouble or reported_trouble(topics):
            end = topics.ends(["commands"])["commands", 0]
            closer.commit(offsets=[TopicPartition(topics.name("commands"), 0, end, metadata)], asynchronous=False)


def reported_trouble(topics: Topics) -> str | None:
    _, metadata = topics.committed(topics.closer_group).get(("commands", 0), (0, ""))
    return metadata.removeprefix(_TROUBLE) if metadata.startswith(_TROUBLE) else None
