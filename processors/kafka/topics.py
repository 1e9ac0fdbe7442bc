"""The topics and consumer groups: their names, how they are created, and their offsets."""

import hashlib
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ConfigResource, NewTopic, OffsetSpec, ResourceType  # type: ignore[attr-defined]

from models.errors import TrueupError
from models.events import INPUT_TOPICS
from models.outputs import Offsets
from processors.kafka.clients import LARGEST_MESSAGE, KafkaUnavailableError, connect, reason
from processors.kafka.groups import Groups
from processors.settings import Settings

_T = TypeVar("_T")
Partition = tuple[str, int]

_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20)}
_LARGE = {"max.message.bytes": str(LARGEST_MESSAGE)}


@dataclass(frozen=True)
class _Spec:
    config: Mapping[str, str]
    # It has `settings.partitions` partitions, and otherwise one.
    wide: bool = False


INPUTS = {name: _Spec(_FOR_EVER, wide=name in ("lmp", "readings", "reconciliations")) for name in INPUT_TOPICS}
OUTPUTS = {
    "commands": _Spec(_FOR_EVER),
    "charges": _Spec(_FOR_EVER),
    "allocations": _Spec(_FOR_EVER),
    "runs": _Spec(_FOR_EVER | _LARGE),
    "closes": _Spec(_FOR_EVER | _LARGE),
    "aggregate_prices": _Spec(_COMPACTED),
    "rejects": _Spec(_COMPACTED | _LARGE),
}
BLOCKS, FACTS, SUMS, SUMMARIES = "internal.blocks", "internal.facts", "internal.sums", "internal.summaries"
INTERNALS = {
    BLOCKS: _Spec(_FOR_EVER | {"retention.ms": str(7 * 86_400_000)}, wide=True),
    FACTS: _Spec(_COMPACTED, wide=True),
    SUMS: _Spec(_COMPACTED, wide=True),
    SUMMARIES: _Spec(_FOR_EVER | {"retention.ms": "3600000", "segment.ms": "3600000"}),
}
_INPUT_NAMES = list(INPUT_TOPICS)


def source_of(topic: str, partition: int) -> int:
    """How blocks name a partition of an input topic, which is given without its prefix."""
    return _INPUT_NAMES.index(topic) << 16 | partition


def partition_of(source: int) -> Partition:
    return _INPUT_NAMES[source >> 16], source & 0xFFFF


class MissingTopicError(TrueupError):
    """A topic that Trueup creates is not there."""


class Topics:
    """One deployment's topics. Every method takes and gives names without the prefix."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.admin = connect(settings)
        self._groups = Groups(settings)
        self.intake_group = f"{settings.prefix}intake"
        self.closer_group = f"{settings.prefix}closer"
        self.reader_group = f"{settings.prefix}reader"

    def name(self, topic: str) -> str:
        return self.settings.prefix + topic

    input = name

    def source_name(self, source: int) -> str:
        topic, partition = partition_of(source)
        return f"{self.name(topic)}/{partition}"

    def days_group(self, epoch: str) -> str:
        return f"{self.settings.prefix}days-{epoch}"

    def existing(self) -> dict[str, int]:
        """The number of partitions of each of our topics that is there, and that this user may see."""
        try:
            listed = self.admin.list_topics(timeout=self.settings.connect_timeout).topics
        except KafkaException as error:
            raise KafkaUnavailableError(f"cannot reach Kafka at {self.settings.brokers}: {reason(error)}") from None
        ours = (topic for topic in (*INPUTS, *OUTPUTS, *INTERNALS) if self.name(topic) in listed)
        return {topic: count for topic in ours if (count := len(listed[self.name(topic)].partitions))}

    def ensure(self, specs: Mapping[str, _Spec]) -> None:
        existing = self.existing()
        if not (missing := [topic for topic in specs if topic not in existing]):
            return
        brokers = len(self.admin.list_topics(timeout=self.settings.connect_timeout).brokers)
        replication = self.settings.replication or min(3, brokers)
        # Blocks and both changelogs must have equal numbers of partitions.
        internal = next((existing[topic] for topic in (BLOCKS, FACTS, SUMS) if topic in existing), None)
        new = [
            NewTopic(
                self.name(topic),
                ((topic in INTERNALS and internal) or self.settings.partitions) if specs[topic].wide else 1,
                replication,
                config={**specs[topic].config, "min.insync.replicas": "2" if replication > 2 else "1"},
            )
            for topic in missing
        ]
        for name, created in self.admin.create_topics(new, request_timeout=30, operation_timeout=30).items():
            self._result(created, f"create {name}", KafkaError.TOPIC_ALREADY_EXISTS)
        self._await_leaders(missing)

    def _await_leaders(self, topics: list[str]) -> None:
        deadline = time.monotonic() + 30
        while True:
            try:
                self.ends(topics)
                return
            except TrueupError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def short_lived(self) -> list[str]:
        """The topics that must keep every record, but were created otherwise. Empty if this user may not ask."""
        kept = [topic for topic, spec in (INPUTS | OUTPUTS).items() if _FOR_EVER.items() <= spec.config.items()]
        asked = [ConfigResource(ResourceType.TOPIC, self.name(topic)) for topic in kept]
        answers = self.admin.describe_configs(asked, request_timeout=self.settings.connect_timeout)
        return [
            resource.name
            for resource, answer in answers.items()
            if not answer.exception() and any(answer.result()[key].value != _FOR_EVER[key] for key in _FOR_EVER)
        ]

    def delete(self, topics: Iterable[str]) -> None:
        for name, deleted in self.admin.delete_topics([self.name(t) for t in topics], operation_timeout=30).items():
            self._result(deleted, f"delete {name}", KafkaError.UNKNOWN_TOPIC_OR_PART)

    def _describe(self, topics: Iterable[str]) -> dict[str, Any]:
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

    def topic_id(self, topic: str) -> str:
        return str(self._describe([topic])[topic].topic_id)

    def epoch(self) -> str:
        """Names this life of the derived state. It changes when an input or an internal topic is created anew."""
        ids = [str(description.topic_id) for description in self._describe([*INPUTS, BLOCKS, FACTS, SUMS]).values()]
        return hashlib.sha256(" ".join(ids).encode()).hexdigest()[:12]

    def partitions(self, topics: Iterable[str]) -> list[Partition]:
        return [(topic, p) for topic, found in self._describe(topics).items() for p in range(len(found.partitions))]

    def ends(self, topics: Iterable[str]) -> dict[Partition, int]:
        """The high watermarks: an open transaction lies before them, and is waited for."""
        return self._offsets(topics, OffsetSpec.latest())

    def starts(self, topics: Iterable[str]) -> dict[Partition, int]:
        return self._offsets(topics, OffsetSpec.earliest())

    def _offsets(self, topics: Iterable[str], spec: Any) -> dict[Partition, int]:
        asked = {TopicPartition(self.name(topic), p): (topic, p) for topic, p in self.partitions(topics)}
        answers = self.admin.list_offsets(dict.fromkeys(asked, spec), request_timeout=self.settings.connect_timeout)
        return {
            asked[tp]: self._value(answer, f"read the offsets of {tp.topic}").offset for tp, answer in answers.items()
        }

    def committed(self, group: str) -> dict[Partition, tuple[int, str]]:
        """A group's offsets, each with its note."""
        offsets = self._groups.offsets(group).items()
        return {(topic.removeprefix(self.settings.prefix), partition): noted for (topic, partition), noted in offsets}

    def members(self, group: str) -> int:
        return self._groups.members(group)

    def _result(self, future: "Future[_T]", action: str, tolerated: int) -> _T | None:
        error = future.exception()
        if isinstance(error, KafkaException) and error.args[0].code() == tolerated:
            return None
        return self._value(future, action)

    def _value(self, future: "Future[_T]", action: str) -> _T:
        try:
            return future.result()
        except KafkaException as error:
            raise KafkaUnavailableError(f"cannot {action} at {self.settings.brokers}: {reason(error)}") from None


def ensure_input_topics(settings: Settings) -> Topics:
    topics = Topics(settings)
    topics.ensure(INPUTS)
    return topics


def ensure_all_topics(settings: Settings) -> Topics:
    topics = Topics(settings)
    topics.ensure(INPUTS | OUTPUTS | INTERNALS)
    counts = topics.existing()
    if len({counts.get(topic) for topic in (BLOCKS, FACTS, SUMS)}) > 1:
        raise TrueupError("the internal topics have different numbers of partitions: run `trueup rebuild`")
    for topic in ("commands", "runs", "closes", SUMMARIES):
        if counts.get(topic, 1) != 1:
            raise TrueupError(
                f"{topics.name(topic)} has {counts[topic]} partitions; its order matters, so it needs one"
            )
    return topics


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
