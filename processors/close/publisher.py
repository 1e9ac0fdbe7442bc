"""The one writer of the output topics. A close's events go out in one Kafka transaction, or not at all."""

from collections.abc import Iterable

from confluent_kafka import KafkaException

from models.outputs import CloseAnswer, RunCompleted
from processors.close.ledger import LINE_TOPICS
from processors.kafka.clients import AckedProducer, KafkaUnavailableError, reason
from processors.kafka.topics import Topics, nested

_SECONDS = 30


class Publisher:
    def __init__(self, topics: Topics) -> None:
        """Fences every earlier publisher, and settles a transaction that one left open.

        So the ledger, read after this, is all that was billed; and if another publisher comes, this one's commit fails.
        """
        self._topics = topics
        identity = self._transactional_id()
        self._producer = AckedProducer(topics.settings, transactional_id=identity, transaction_timeout_ms=60_000)
        try:
            self._producer.client.init_transactions(_SECONDS)
        except KafkaException as error:
            raise KafkaUnavailableError(f"cannot become the publisher {identity}: {reason(error)}") from None

    def _transactional_id(self) -> str:
        return f"{self._topics.settings.prefix}publisher"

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
        places = {
            (topic, p): written[name, p]
            for topic in LINE_TOPICS
            for name, p in written
            if name == self._topics.name(topic)
        }
        outputs = nested({place: (offsets.start, offsets.stop) for place, offsets in places.items()})
        return answer.model_copy(update={"result": answer.result.model_copy(update={"outputs": outputs})})

    def _send_outcome(self, answer: CloseAnswer) -> None:
        key = str(answer.month or "").encode()
        if answer.result and answer.outcome in ("billed", "blocked") and not answer.preview:
            self._producer.send(self._topics.name("runs"), answer.result.model_dump_json().encode(), key)
        self._producer.send(self._topics.name("closes"), answer.model_dump_json().encode(), key)
        self._producer.flush()

    def _commit(self) -> None:
        self._producer.client.commit_transaction(_SECONDS)
