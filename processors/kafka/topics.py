"""The topics and consumer groups: their names, how they are created, and their offsets."""

import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import NewPartitions, NewTopic, OffsetSpec  # type: ignore[attr-defined]

from models.errors import TrueupError
from models.events import INPUT_TOPICS
from models.outputs import Offsets
from processors.kafka.clients import LARGEST_MESSAGE, KafkaUnavailableError, connect, reason
from processors.settings import Settings

if TYPE_CHECKING:
    from processors.kafka.coordinators import Coordinators

_T = TypeVar("_T")
Partition = tuple[str, int]

# An unclean election would drop records that were acknowledged.
_FOR_EVER = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "unclean.leader.election.enable": "false",
}
_COMPACT = {"cleanup.policy": "compact"}
_DELETE = {"cleanup.policy": "delete"}
_SMALL_SEGMENTS = {"segment.bytes": str(64 * 2**20)}
_LARGE = {"max.message.bytes": str(LARGEST_MESSAGE)}
# Kafka's default. Blocks and summaries are cut to fit it.
_USUAL_SIZE = {"max.message.bytes": "1048588"}
_NO_TOPIC_ID = "A" * 22
_LEADER_IS_MOVING = (
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
)


@dataclass(frozen=True)
class TopicSpec:
    # The configs that billing depends on, and those that a topic merely starts with.
    required: Mapping[str, str]
    initial: Mapping[str, str] = field(default_factory=dict)
    # It is created with `settings.partitions` partitions, and otherwise with one.
    wide: bool = False
    # Its order matters, so it must never get a second partition.
    ordered: bool = False


INPUTS = {name: TopicSpec(_FOR_EVER, wide=name in ("lmp", "readings", "reconciliations")) for name in INPUT_TOPICS}
OUTPUTS = {
    "commands": TopicSpec(_FOR_EVER, ordered=True),
    "charges": TopicSpec(_FOR_EVER),
    "allocations": TopicSpec(_FOR_EVER),
    "runs": TopicSpec(_FOR_EVER | _LARGE, ordered=True),
    "closes": TopicSpec(_FOR_EVER | _LARGE, ordered=True),
    "aggregate_prices": TopicSpec({}, _COMPACT | _SMALL_SEGMENTS),
    "rejects": TopicSpec(_LARGE, _COMPACT | _SMALL_SEGMENTS),
    "alerts": TopicSpec({}, _COMPACT | _SMALL_SEGMENTS),
}
BLOCKS, FACTS, SUMS, SUMMARIES = "internal.blocks", "internal.facts", "internal.sums", "internal.summaries"
INTERNALS = {
    BLOCKS: TopicSpec(_DELETE | _USUAL_SIZE, {"retention.ms": str(7 * 86_400_000), "retention.bytes": "-1"}, wide=True),
    FACTS: TopicSpec(_COMPACT | _USUAL_SIZE, _SMALL_SEGMENTS, wide=True),
    SUMS: TopicSpec(_COMPACT | _USUAL_SIZE, _SMALL_SEGMENTS, wide=True),
    SUMMARIES: TopicSpec(_DELETE | _USUAL_SIZE, {"retention.ms": "3600000", "segment.ms": "3600000"}, ordered=True),
}
ALL_TOPICS = INPUTS | OUTPUTS | INTERNALS
# Faust needs these to have equal numbers of partitions.
CO_PARTITIONED = (BLOCKS, FACTS, SUMS)
# This topic exists only from the start of a restore to its end.
RESTORING = "internal.restoring"
_INPUT_NAMES = list(INPUT_TOPICS)


def source_of(topic: str, partition: int) -> int:
    """How blocks name a partition of an input topic, which is given without its prefix."""
    return _INPUT_NAMES.index(topic) << 16 | partition


def partition_of(source: int) -> Partition:
    return _INPUT_NAMES[source >> 16], source & 0xFFFF


class MissingTopicError(TrueupError):
    """A topic that Trueup creates is not there."""


class ClusterUnfitError(TrueupError):
    """Billing is not safe on Kafka as it is set up. The message names the setting and the cure."""


class Topics:
    """One deployment's topics. Every method takes and gives names without the prefix."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.admin = connect(settings)
        self.intake_group = f"{settings.prefix}intake"
        self.closer_group = f"{settings.prefix}closer"
        self.reader_group = f"{settings.prefix}reader"
        self.alerts_group = f"{settings.prefix}alerts"
        self.publisher_id = f"{settings.prefix}publisher"

    @cached_property
    def coordinators(self) -> "Coordinators":
        # aiokafka is slow to import, and few commands ask about groups.
        from processors.kafka.coordinators import Coordinators

        return Coordinators(self.settings)

    def name(self, topic: str) -> str:
        return self.settings.prefix + topic

    input = name

    def source_name(self, source: int) -> str:
        topic, partition = partition_of(source)
        return f"{self.name(topic)}/{partition}"

    def days_group(self, epoch: str) -> str:
        return f"{self.settings.prefix}days-{epoch}"

    def metadata(self) -> Any:
        """The brokers that are up, and the topics that this user may see."""
        try:
            return self.admin.list_topics(timeout=self.settings.connect_timeout)
        except KafkaException as error:
            raise KafkaUnavailableError(f"cannot reach Kafka at {self.settings.brokers}: {reason(error)}") from None

    def existing(self) -> dict[str, int]:
        """The number of partitions of each of our topics that is there, and that this user may see."""
        listed = self.metadata().topics
        ours = (topic for topic in (*ALL_TOPICS, RESTORING) if self.name(topic) in listed)
        return {topic: count for topic in ours if (count := len(listed[self.name(topic)].partitions))}

    def ensure(self, specs: Mapping[str, TopicSpec], partitions: Mapping[str, int] | None = None) -> None:
        """Creates those that are missing. `partitions` overrules the usual numbers."""
        existing = self.existing()
        if not (missing := [topic for topic in specs if topic not in existing]):
            return
        wanted = {topic: self._usual_partitions(topic, specs[topic], existing) for topic in missing}
        wanted |= partitions or {}
        new = [self.new_topic(topic, specs[topic], wanted[topic]) for topic in missing]
        for name, created in self.admin.create_topics(new, request_timeout=30, operation_timeout=30).items():
            self._result(created, f"create {name}", KafkaError.TOPIC_ALREADY_EXISTS)
        self.wait_until(lambda: self.ends(missing), "the new topics")

    def _usual_partitions(self, topic: str, spec: TopicSpec, existing: Mapping[str, int]) -> int:
        if topic in CO_PARTITIONED and (others := [existing[other] for other in CO_PARTITIONED if other in existing]):
            return others[0]
        return self.settings.partitions if spec.wide else 1

    def new_topic(self, topic: str, spec: TopicSpec, partitions: int) -> NewTopic:
        config = {**spec.initial, **spec.required}
        if replicas := self.settings.replication:
            config["min.insync.replicas"] = str(in_sync_replicas(replicas))
        # -1 asks for the cluster's default, which does not depend on how many brokers are up just now.
        return NewTopic(self.name(topic), partitions, replicas or -1, config=config)

    def widen(self, partitions: Mapping[str, int]) -> None:
        """Gives each topic at least so many partitions."""
        existing = self.existing()
        if narrow := [topic for topic, count in partitions.items() if existing[topic] < count]:
            wanted = [NewPartitions(self.name(topic), partitions[topic]) for topic in narrow]
            for name, widened in self.admin.create_partitions(wanted, operation_timeout=30).items():
                self._value(widened, f"add partitions to {name}")
            total = sum(partitions[topic] for topic in narrow)
            self.wait_until(lambda: len(self.ends(narrow)) == total, "the new partitions")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Brokers learn of a change to a topic a moment after the controller has made it."""
        deadline = time.monotonic() + 30
        while True:
            try:
                if condition():
                    return
                if time.monotonic() > deadline:
                    raise KafkaUnavailableError(f"waited in vain for {what} at {self.settings.brokers}")
            except TrueupError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.05)

    def delete(self, topics: Iterable[str]) -> None:
        for name, deleted in self.admin.delete_topics([self.name(t) for t in topics], operation_timeout=30).items():
            self._result(deleted, f"delete {name}", KafkaError.UNKNOWN_TOPIC_OR_PART)

    def describe(self, topics: Iterable[str]) -> dict[str, Any]:
        names = {topic: self.name(topic) for topic in topics}
        asked = TopicCollection(list(names.values()))
        answers = self.admin.describe_topics(asked, request_timeout=self.settings.connect_timeout)
        found = {
            t: self._result(answers[n], f"describe {n}", KafkaError.UNKNOWN_TOPIC_OR_PART) for t, n in names.items()
        }
        if missing := [names[topic] for topic, description in found.items() if description is None]:
            raise MissingTopicError(
                f"there is no topic {missing[0]} at {self.settings.brokers}: no worker has run with this prefix. "
                "Start one with `trueup worker`."
            )
        return found

    def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """Only its id tells a topic from an earlier one of the same name."""
        return self._ids_in(self.describe(topics))

    def _ids_in(self, descriptions: Mapping[str, Any]) -> dict[str, str]:
        ids = {topic: str(description.topic_id) for topic, description in descriptions.items()}
        if _NO_TOPIC_ID in ids.values():
            raise ClusterUnfitError(
                f"the brokers at {self.settings.brokers} give no topic ids, so a topic that was created anew cannot be "
                "told from the old one. Use Apache Kafka 3.9 or later, or a service that gives topic ids."
            )
        return ids

    def topic_id(self, topic: str) -> str:
        return self.topic_ids([topic])[topic]

    def epoch(self) -> str:
        """Names this life of the derived state.

        It changes when an input or an internal topic is created anew, and when days move because the blocks topic has
        been given more partitions. The part before the dash is how release 0.1 names its state.
        """
        descriptions = self.describe([*INPUTS, *CO_PARTITIONED])
        ids = " ".join(self._ids_in(descriptions).values())
        return f"{hashlib.sha256(ids.encode()).hexdigest()[:12]}-{len(descriptions[BLOCKS].partitions)}"

    def partitions(self, topics: Iterable[str]) -> list[Partition]:
        return [(topic, p) for topic, found in self.describe(topics).items() for p in range(len(found.partitions))]

    def ends(self, topics: Iterable[str]) -> dict[Partition, int]:
        """The high watermarks: an open transaction lies before them, and is waited for."""
        return self._offsets(topics, OffsetSpec.latest())

    def stable_ends(self, topics: Iterable[str]) -> dict[Partition, int]:
        """The last stable offsets: no transaction before them is still open."""
        return self._offsets(topics, OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def starts(self, topics: Iterable[str]) -> dict[Partition, int]:
        return self._offsets(topics, OffsetSpec.earliest())

    def _offsets(
        self, topics: Iterable[str], spec: Any, isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[Partition, int]:
        asked = {TopicPartition(self.name(topic), p): (topic, p) for topic, p in self.partitions(topics)}
        timeout = self.settings.connect_timeout
        # Long enough for a second try, after one that has timed out on a leader that is gone.
        deadline = time.monotonic() + 1.5 * timeout
        while True:
            answers = self.admin.list_offsets(
                dict.fromkeys(asked, spec), isolation_level=isolation, request_timeout=timeout
            )
            if time.monotonic() > deadline or not any(map(_lacks_its_leader, answers.values())):
                break
            time.sleep(0.1)
        offsets = {tp: self._value(answer, f"read the offsets of {tp.topic}").offset for tp, answer in answers.items()}
        if silent := [f"{tp.topic}/{tp.partition}" for tp, offset in offsets.items() if offset < 0]:
            raise KafkaUnavailableError(f"cannot read the offsets of {silent[0]}: its leader does not answer")
        return {asked[tp]: offset for tp, offset in offsets.items()}

    def committed(self, group: str) -> dict[Partition, tuple[int, str]]:
        """A group's offsets, each with its commit metadata."""
        offsets = self.coordinators.offsets(group).items()
        return {(topic.removeprefix(self.settings.prefix), partition): commit for (topic, partition), commit in offsets}

    def members(self, group: str) -> int:
        return len(self.client_ids(group))

    def client_ids(self, group: str) -> list[str]:
        """One for each of the group's members."""
        return self.coordinators.client_ids(group)

    def _result(self, future: "Future[_T]", action: str, tolerated: int) -> _T | None:
        return None if _error_code(future) == tolerated else self._value(future, action)

    def _value(self, future: "Future[_T]", action: str) -> _T:
        try:
            return future.result()
        except KafkaException as error:
            raise KafkaUnavailableError(f"cannot {action} at {self.settings.brokers}: {reason(error)}") from None


def _error_code(future: "Future[Any]") -> int | None:
    error = future.exception()
    return error.args[0].code() if isinstance(error, KafkaException) else None


def _lacks_its_leader(offset: "Future[Any]") -> bool:
    """When a leader does not answer in time, librdkafka 2.16 gives the offset -1001, and no error."""
    return _error_code(offset) in _LEADER_IS_MOVING if offset.exception() else bool(offset.result().offset < 0)


def ensure_input_topics(settings: Settings) -> Topics:
    topics = Topics(settings)
    topics.ensure(INPUTS)
    return topics


def ensure_all_topics(settings: Settings) -> Topics:
    topics = Topics(settings)
    topics.ensure(ALL_TOPICS)
    return topics


def in_sync_replicas(replicas: int) -> int:
    """How many replicas must acknowledge a write, so that one broker can be lost with neither a loss nor a halt."""
    return 2 if replicas > 2 else 1


def nested(offsets: Mapping[Partition, _T]) -> dict[str, dict[int, _T]]:
    """The form that events and run.json have."""
    by_topic: dict[str, dict[int, _T]] = {}
    for (topic, partition), value in sorted(offsets.items()):
        by_topic.setdefault(topic, {})[partition] = value
    return by_topic


def flat(offsets: Mapping[str, Mapping[int, _T]]) -> dict[Partition, _T]:
    return {(topic, partition): value for topic, values in offsets.items() for partition, value in values.items()}


def by_source(cut: Offsets) -> dict[int, int]:
    return {source_of(*partition): offset for partition, offset in flat(cut).items()}
