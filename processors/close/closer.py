"""The closer: the one worker that holds the commands topic answers its commands, in order and each once."""

import time
from collections import deque
from contextlib import closing
from dataclasses import replace

from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition
from pydantic import ValidationError

from models.errors import TrueupError
from models.events import BadRecordError, describe, parse_object, unframed
from models.outputs import CloseAnswer, CloseCommand, RunCompleted
from processors.close.decisions import CloseFailedError
from processors.close.ledger import Ledger
from processors.close.publisher import Publisher
from processors.close.steps import Closing, Outcome, Sources
from processors.close.summary_collector import SummaryCollector
from processors.days.messages import CLIENT_ID
from processors.intake.registry_feed import RegistryFeed
from processors.intake.rejects import reject_event
from processors.kafka import clients
from processors.kafka.clients import KafkaUnavailableError, position_of
from processors.kafka.range_reader import RangeReader
from processors.kafka.record_batch import fetch
from processors.kafka.topic_checks import require_fit_to_bill
from processors.kafka.topics import MissingTopicError, Topics
from processors.kafka.transactions import report_trouble
from processors.worker import metrics
from processors.worker.service import Service

# A command with no expiry is not acted on after this long: whoever sent it has stopped expecting a bill.
_STALE_AFTER = 86_400
_MOST_NOTICES = 10


class Closer(Service):
    def __init__(self, topics: Topics, epoch: str, registry: RegistryFeed) -> None:
        super().__init__("closer")
        self._topics, self._epoch, self._registry = topics, epoch, registry
        self._commands: deque[Message] = deque()
        self._is_leader = False
        self._publisher: Publisher | None = None
        self._commands_topic = ""
        # Why the last transactions failed, if they did.
        self._failures: list[str] = []
        self.joined = False
        # Why this worker, being the closer, cannot bill.
        self.trouble: str | None = None

    def run(self) -> None:
        topics = self._topics
        consumer = clients.consumer(topics.settings, topics.closer_group, client_id=CLIENT_ID, fetch_wait_max_ms=500)
        with (
            closing(consumer),
            RangeReader(topics, self.check) as reader,
            closing(SummaryCollector(topics, self._epoch)) as collector,
        ):
            consumer.subscribe([topics.name("commands")], on_assign=self._on_assign, on_revoke=self._on_revoke)
            sources = Sources(topics, reader, Ledger(topics, reader), collector, self._registry)
            while True:
                self.check()
                batch = fetch(consumer, topics.settings.prefix, 0.05)
                if batch.trimmed:
                    raise MissingTopicError(f"{batch.trimmed} has been trimmed or created anew")
                self._commands += batch.messages
                try:
                    if self._is_leader:
                        self._answer_a_command(
                            self._publisher or self._become_publisher(consumer, sources.ledger), sources
                        )
                except KafkaUnavailableError as error:
                    # The command stays. Whether its transaction went through, the ledger will tell.
                    self.log.warning("the closer starts over: %s", error)
                    self._retire_publisher()
                    self.pause(1)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        # The answers say which commands are done. The group's offset, which anyone can reset, is never used.
        consumer.assign([TopicPartition(tp.topic, tp.partition, OFFSET_BEGINNING) for tp in assigned])
        self._is_leader, self.joined = bool(assigned), True

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        self._is_leader, self.trouble = False, None
        self._retire_publisher()
        self._commands.clear()

    def _become_publisher(self, consumer: Consumer, ledger: Ledger) -> Publisher:
        try:
            self._publisher = Publisher(self._topics)
            ledger.catch_up()
            self._commands_topic = self._topics.topic_id("commands")
            # One failure may be a fencing or a broker's restart. More in a row are something like a missing ACL.
            self.trouble = self._failures[-1] if len(self._failures) > 1 else None
        except KafkaUnavailableError as error:
            self.trouble = str(error)
            raise
        finally:
            report_trouble(consumer, self._topics, self.trouble)
        return self._publisher

    def _retire_publisher(self) -> None:
        if self._publisher:
            self._publisher.close()
        self._publisher = None

    def _answer_a_command(self, publisher: Publisher, sources: Sources) -> None:
        """The first that has no answer, if there is one."""
        ledger = sources.ledger
        while self._commands and ledger.record.is_answered(self._commands_topic, position_of(self._commands[0])[2]):
            self._commands.popleft()
        if not self._commands:
            if self._failures:
                # The next publisher then takes the report of trouble back.
                self._failures = []
                self._retire_publisher()
            return
        started = time.monotonic()
        outcome = self._outcome(self._commands[0], sources)
        answer = outcome.answer
        try:
            publisher.publish(answer, outcome.events)  # 9. One transaction: the lines, the run and the answer.
        except KafkaUnavailableError as error:
            self._failures = [*self._failures[-1:], str(error)]
            raise
        self._failures = []
        self._retire_publisher()
        if answer.outcome == "billed" and isinstance(answer.result, RunCompleted):
            ledger.remember(answer.result.month, answer.result.run, outcome.amounts)
        metrics.CLOSES.labels(answer.outcome).inc()
        metrics.CLOSE_SECONDS.observe(time.monotonic() - started)
        self.log.info("close of %s: %s %s", answer.month, answer.outcome, answer.error)

    def _outcome(self, message: Message, sources: Sources) -> Outcome:
        position = f"{self._commands_topic}:{position_of(message)[2]}"
        try:
            command = _read_command(message.value())
        except BadRecordError as error:
            answer = CloseAnswer(command=position, outcome="failed", error=str(error))
            return Outcome(answer, [("rejects", *reject_event(message, str(error)))])
        outcome = self._close(command, position, message.timestamp()[1] / 1000, sources)
        notices = sources.ledger.record.foreign[-_MOST_NOTICES:]
        answer = outcome.answer.model_copy(update={"notices": notices, "disowned": list(command.disown)})
        return replace(outcome, answer=answer)

    def _close(self, command: CloseCommand, position: str, sent_at: float, sources: Sources) -> Outcome:
        try:
            sources.ledger.catch_up()
            sources.ledger.disown(command.disown)
            if command.expires_at is None and 0 < sent_at < time.time() - _STALE_AFTER:
                raise CloseFailedError("the command is more than a day old, and nothing was billed")
            require_fit_to_bill(self._topics)
            sources.ledger.verify()
            return Closing(sources, command, position, self.check).close()
        except (KafkaUnavailableError, MissingTopicError):
            raise
        except TrueupError as error:
            cause = str(error)
        except (ArithmeticError, LookupError, ValueError, TypeError, AssertionError) as error:
            # Starting afresh would only meet the same command again, and hold up every other month.
            self.log.exception("the close of %s met a fault in Trueup", command.month)
            cause = f"a fault in Trueup, and nothing was billed: {error!r}"
        return Outcome(CloseAnswer(command=position, id=command.id, month=command.month, outcome="failed", error=cause))


def _read_command(record: bytes | None) -> CloseCommand:
    fields = parse_object(record and unframed(record))
    if fields.get("type") != "close":
        raise BadRecordError('type: a command has the type "close"')
    try:
        return CloseCommand.model_validate(fields)
    except ValidationError as error:
        raise BadRecordError(f"close: {describe(error)}") from None
