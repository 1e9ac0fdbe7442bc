"""Asking the workers for a close, and waiting for their answer."""

import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import UTC, date, datetime, timedelta
from typing import Literal

from confluent_kafka import TopicPartition
from pydantic import ValidationError

from models.errors import TrueupError
from models.market_calendar import Month
from models.outputs import CloseAnswer, CloseCommand
from processors.close.ledger import read_ledger
from processors.days.messages import FIRST_RELEASE_CLIENT_ID
from processors.intake.service import intake_progress
from processors.kafka import clients
from processors.kafka.clients import AckedProducer, KafkaUnavailableError
from processors.kafka.record_batch import fetch
from processors.kafka.topics import INPUTS, MissingTopicError, Topics, flat, nested
from processors.kafka.transactions import reported_trouble

# A worker that has just been started needs a moment to join.
_GRACE = 8.0
_LOOK_EVERY = 0.5


class NoWorkerError(TrueupError):
    """Nobody would answer."""


def request_close(
    topics: Topics,
    month: Month,
    *,
    preview: bool = False,
    allow_gaps: bool = False,
    accept_lost_input: bool = False,
    holidays: Sequence[date] = (),
    rules: int | Literal["latest"] | None = None,
    members: Sequence[str] = (),
    expect: str | None = None,
    requested_by: str = "",
    reason: str = "",
    disown: Sequence[str] = (),
    timeout: float = 900,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> CloseAnswer:
    """Settles all that was published before this call. After `timeout` seconds the command can no longer bill."""
    client_ids = _await_a_closer(topics)
    command = CloseCommand(
        month=month,
        id=uuid.uuid4().hex,
        preview=preview,
        allow_gaps=allow_gaps,
        accept_lost_input=accept_lost_input,
        holidays=tuple(holidays) or None,
        offsets=nested(topics.ends(INPUTS)),
        expires_at=datetime.now(UTC) + timedelta(seconds=timeout),
        rules=rules,
        members=tuple(members) or None,
        expect=expect,
        requested_by=requested_by,
        reason=reason,
        disown=tuple(disown),
    )
    if FIRST_RELEASE_CLIENT_ID in client_ids:
        _require_first_release_can_close(topics, command)
    with closing(clients.consumer(topics.settings, topics.reader_group, fetch_wait_max_ms=50)) as answers:
        clients.look_up(answers, topics.name("closes"))
        answers.assign([TopicPartition(topics.name("closes"), 0, topics.ends(["closes"])["closes", 0])])
        producer = AckedProducer(topics.settings, enable_idempotence=False, acks="all")
        producer.send(topics.name("commands"), command.model_dump_json().encode(), str(month).encode(), 0)
        producer.flush()
        watch = _Watch(topics, command, on_progress)
        while True:
            for value in fetch(answers, topics.settings.prefix, 0.01).values:
                # The workers name a foreign record in their answer.
                with suppress(ValidationError):
                    if (answer := CloseAnswer.model_validate_json(value or b"")).id == command.id:
                        return answer
            watch.look()


def _await_a_closer(topics: Topics) -> list[str]:
    """Gives the client ids of the workers."""
    deadline = time.monotonic() + _GRACE
    while True:
        client_ids = topics.client_ids(topics.closer_group)
        trouble = reported_trouble(topics) if client_ids else None
        if client_ids and not trouble:
            return client_ids
        if time.monotonic() > deadline:
            if trouble:
                raise TrueupError(f"the workers cannot bill, so nothing was closed: {trouble}")
            raise NoWorkerError(
                f"no worker is running at {topics.settings.brokers} with the prefix {topics.settings.prefix!r}, so "
                "nothing was closed. Start one with `trueup worker`."
            )
        time.sleep(0.2)


def _require_first_release_can_close(topics: Topics, command: CloseCommand) -> None:
    """Release 0.1 ignores the fields that it does not know, and bills the whole market under rules version 1."""
    fields = ("rules", "members", "expect", "requested_by", "reason", "disown")
    cause = next((f"would ignore {name}" for name in fields if getattr(command, name)), None)
    record = read_ledger(topics).get(command.month)
    if record and record.runs and record.runs[-1].rules_version != 1:
        cause = f"could take {command.month} back to rules version 1"
    if cause:
        raise TrueupError(f"a worker of release 0.1 is running, and {cause}. Nothing was closed. Upgrade it first.")


class _Watch:
    """Reports progress, and gives up when no answer can come."""

    def __init__(self, topics: Topics, command: CloseCommand, on_progress: Callable[[int, int], None]) -> None:
        self._topics, self._command, self._on_progress = topics, command, on_progress
        self._looked = self._worker_seen = self._able_to_bill = time.monotonic()
        self._most_behind = 1

    def look(self) -> None:
        now, command = time.monotonic(), self._command
        if now - self._looked < _LOOK_EVERY:
            return
        self._looked = now
        assert command.expires_at and command.offsets
        check = f"`trueup status {command.month}` shows whether it was billed"
        if datetime.now(UTC) > command.expires_at + timedelta(seconds=5):
            raise TrueupError(f"the close of {command.month} got no answer in time, and has expired; {check}")
        try:
            if self._topics.members(self._topics.closer_group):
                self._worker_seen = now
            if not (trouble := reported_trouble(self._topics)):
                self._able_to_bill = now
            progress = intake_progress(self._topics, self._topics.epoch())
        except (KafkaUnavailableError, MissingTopicError):
            # Kafka may come back, and so may topics that are being rebuilt.
            self._worker_seen = self._able_to_bill = now
            return
        if now - self._worker_seen > 2 * _GRACE:
            raise NoWorkerError(
                f"no worker is running any more. One that starts before {command.expires_at:%H:%M:%S} UTC will still "
                f"make the close of {command.month}; {check}"
            )
        if trouble and now - self._able_to_bill > 2 * _GRACE:
            raise TrueupError(
                f"the workers cannot bill: {trouble}. If that is mended before {command.expires_at:%H:%M:%S} UTC, they "
                f"will still make the close of {command.month}; {check}"
            )
        cut = flat(command.offsets)
        behind = sum(max(0, end - (progress[p].end if p in progress else 0)) for p, end in cut.items())
        self._most_behind = max(self._most_behind, behind)
        self._on_progress(self._most_behind - behind, self._most_behind)
