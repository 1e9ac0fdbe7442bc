"""The one writer of the output topics. A close's events go out in one Kafka transaction, or not at all."""

from collections.abc import Iterable

from confluent_kafka import KafkaException

from models.outputs import CloseAnswer, RunCompleted
from processors.close.ledger import LINE_TOPICS
from processors.kafka.clients import AckedProducer, KafkaUnavailableError, reason
from processors.kafka.topics import Topics, nested
from processors.kafka.transactions import require_transactions

_SECONDS = 30


class Publisher:
    def __init__(self, topics: Topics) -> None:
        """Fences every earlier publisher, and settles a transaction that one left open.

        So the ledger, read after this, is all that was billed; and if another publisher comes, this one's commit fails.

        A publisher is good for one transaction. Kafka's EndTxn request names a producer epoch but no transaction, so a
        copy that the network has delayed would end whichever one is open when it arrives (KAFKA-17754). The next
        publisher's epoch makes the broker refuse it.
        """
        require_transactions(topics)
        self._topics = topics
        identity = self._transactional_id()
        self._producer = AckedProducer(topics.settings, transactional_id=identity, transaction_timeout_ms=60_000)
        try:
            self._producer.client.init_transactions(_SECONDS)
        except KafkaException as error:
            self.close()
            raise KafkaUnavailableError(f"cannot become the publisher {identity}: {reason(error)}") from None

    def _transactional_id(self) -> str:
        return self._topics.publisher_id

    def close(self) -> None:
        """The client refers back to its producer, so its threads and sockets would wait for the garbage collector."""
        del self._producer.client

    def publish(self, answer: CloseAnswer, events: Iterable[tuple[str, bytes, bytes]] = ()) -> None:
        """`events` are topics, values and keys. After a failure, only a new publisher can tell the outcome."""
        try:
            self._producer.client.begin_transaction()
            for topic, value, key in events:
                self._producer.send(self._topics.name(topic), value, key)
            self._send_outcome(self._with_outputs(answer))
            self._commit()
        except KafkaException as error:
            raise KafkaUnavailableError(f"the publishing transaction failed: {reason(error)}") from None

    def _with_outputs(self, answer: CloseAnswer) -> CloseAnswer:
        if not isinstance(answer.result, RunCompleted):
            return answer
        written = self._producer.flush()
        partitions = {
            (topic, p): written[name, p]
            for topic in LINE_TOPICS
            for name, p in written
            if name == self._topics.name(topic)
        }
        outputs = nested({partition: (offsets.start, offsets.stop) for partition, offsets in partitions.items()})
        return answer.model_copy(update={"result": answer.result.model_copy(update={"outputs": outputs})})

    def _send_outcome(self, answer: CloseAnswer) -> None:
        key = str(answer.month or "").encode()
        if answer.result and answer.outcome in ("billed", "blocked") and not answer.preview:
            self._producer.send(self._topics.name("runs"), answer.result.model_dump_json().encode(), key)
        self._producer.send(self._topics.name("closes"), answer.model_dump_json().encode(), key)
        self._producer.flush()

    def _commit(self) -> None:
        self._producer.client.commit_transaction(_SECONDS)
