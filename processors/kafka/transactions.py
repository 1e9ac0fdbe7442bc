"""Whether a transaction can start, and how a closer that cannot bill tells those who wait for it."""

from contextlib import suppress

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from processors.kafka.clients import AckedProducer, KafkaUnavailableError, reason
from processors.kafka.topic_checks import read_cluster
from processors.kafka.topics import SUMMARIES, MissingTopicError, Topics

_REPLICAS = "transaction.state.log.replication.factor"
_IN_SYNC = "transaction.state.log.min.isr"
_TROUBLE = "cannot bill: "
# Brokers take 4,096 bytes of commit metadata by default, and a character is at most four.
_LONGEST_REPORT = 1000


class TrialRefusedError(KafkaUnavailableError):
    """This login may not use the trial's transactional id, which billing does not need."""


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


def try_a_transaction(topics: Topics) -> None:
    """Writes a record to an internal topic and aborts it. The publisher's own id would fence the publisher."""
    identity, seconds = f"{topics.publisher_id}-trial", 3 * topics.settings.connect_timeout
    producer = AckedProducer(topics.settings, transactional_id=identity, transaction_timeout_ms=60_000)
    try:
        producer.client.init_transactions(seconds)
        producer.client.begin_transaction()
        if SUMMARIES in topics.existing():
            producer.send(topics.name(SUMMARIES), b"", b"trial", 0)
            producer.flush()
        producer.client.abort_transaction(seconds)
    except KafkaException as error:
        if error.args[0].code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
            raise TrialRefusedError(f"a trial needs Write on transactional id {identity}") from None
        raise KafkaUnavailableError(
            f"a trial transaction failed: {reason(error)}. Check the broker settings {_IN_SYNC} and "
            "transaction.max.timeout.ms"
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
