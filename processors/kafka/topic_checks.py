"""Holding the topics as they are against what billing needs, and mending what is safe to mend."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ConfigSource,
    ResourceType,
)

from processors.kafka.clients import KafkaUnavailableError, reason
from processors.kafka.topics import (
    ALL_TOPICS,
    CO_PARTITIONED,
    RESTORING,
    ClusterUnfitError,
    MissingTopicError,
    Topics,
    in_sync_replicas,
)
from processors.settings import Settings

_log = logging.getLogger("trueup.topics")
_IN_SYNC = "min.insync.replicas"
# For these configs a higher value than the required one is as good.
_LOWER_BOUNDS = ("max.message.bytes", _IN_SYNC)
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED)
_MOST_NAMED = 4


@dataclass(frozen=True)
class Cluster:
    brokers: int
    # One broker's settings. Empty if this user may not read them.
    config: Mapping[str, str]


@dataclass(frozen=True)
class TopicState:
    partitions: int
    # Of the partition that has the fewest.
    replicas: int
    # None if this user may not read it.
    config: Mapping[str, str] | None
    # The configs that are set on the topic itself, and not by the cluster's defaults.
    overridden: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Problem:
    # Without the prefix.
    topics: tuple[str, ...]
    # It follows the topics' names, and says what to do.
    text: str
    stops_billing: bool = False
    # The workers could not even take input in.
    stops_workers: bool = False
    # Topic configs that end the problem, and can lose no record.
    mend: Mapping[str, str] = field(default_factory=dict)

    def message(self, prefix: str) -> str:
        names = ", ".join(prefix + topic for topic in self.topics[:_MOST_NAMED])
        more = len(self.topics) - _MOST_NAMED
        return f"{names} and {more} more: {self.text}" if more > 0 else f"{names}: {self.text}"


def require_fit_to_bill(topics: Topics) -> None:
    if causes := [problem for problem in check_and_mend(topics) if problem.stops_billing]:
        raise unfit_error(topics, causes)


def unfit_error(topics: Topics, causes: list[Problem]) -> ClusterUnfitError:
    listed = "; ".join(problem.message(topics.settings.prefix) for problem in causes)
    return ClusterUnfitError(f"nothing can be billed on Kafka as it is set up. {listed}")


def check_and_mend(topics: Topics) -> list[Problem]:
    """The problems that are left."""
    left = []
    for problem in check_topics(topics):
        if not problem.mend:
            left.append(problem)
        elif refusal := _alter(topics, problem):
            left.append(replace(problem, text=f"{problem.text} (Kafka did not let Trueup do so: {refusal})"))
        else:
            _log.warning("mended %s", problem.message(topics.settings.prefix))
    return left


def check_topics(topics: Topics) -> list[Problem]:
    """Of the topics that exist. It changes nothing."""
    for _ in range(10):
        # One broker may list a topic that another does not know yet, or no longer knows.
        with suppress(MissingTopicError):
            return _check_once(topics)
        time.sleep(0.3)
    return _check_once(topics)


def _check_once(topics: Topics) -> list[Problem]:
    existing = topics.existing()
    if RESTORING in existing:
        text = "a restore has not finished, so the topics lack records. Run `trueup restore` again"
        return [Problem((RESTORING,), text, stops_billing=True, stops_workers=True)]
    return problems_of(read_states(topics, list(existing)), read_cluster(topics), topics.settings) if existing else []


def problems_of(states: Mapping[str, TopicState], cluster: Cluster, settings: Settings) -> list[Problem]:
    """Topics that have the same problem are named together."""
    by_text: dict[str, Problem] = {}
    for topic, state in states.items():
        found = [
            *_replica_problems(topic, state, cluster, settings),
            *_config_problems(topic, state, cluster, settings),
        ]
        for problem in found:
            earlier = by_text[problem.text].topics if problem.text in by_text else ()
            by_text[problem.text] = replace(problem, topics=(*earlier, topic))
    return [*_partition_problems(states), *by_text.values()]


def _partition_problems(states: Mapping[str, TopicState]) -> Iterator[Problem]:
    counts = {topic: states[topic].partitions for topic in CO_PARTITIONED if topic in states}
    if len(set(counts.values())) > 1:
        text = f"different numbers of partitions ({', '.join(map(str, counts.values()))}). Run `trueup rebuild`"
        yield Problem(tuple(counts), text, stops_billing=True, stops_workers=True)
    for topic, state in states.items():
        if ALL_TOPICS[topic].ordered and state.partitions != 1:
            text = f"{state.partitions} partitions; its order matters, so it needs one. See Topics in the runbook"
            yield Problem((topic,), text, stops_billing=True, stops_workers=True)


def _replica_problems(topic: str, state: TopicState, cluster: Cluster, settings: Settings) -> Iterator[Problem]:
    default = int(cluster.config.get("default.replication.factor", 1))
    if state.replicas < (wanted := settings.replication or default):
        setting = "the setting replication" if settings.replication else "the brokers' default.replication.factor"
        text = (
            f"replication factor {state.replicas}, but {setting} is {wanted}. Add replicas with "
            f"kafka-reassign-partitions, or accept the risk with the setting replication = {state.replicas}"
        )
        yield Problem((topic,), text, stops_billing=True)
    elif state.replicas == 1 and cluster.brokers > 1 and not settings.replication:
        text = "replication factor 1, so the loss of one broker loses records. Add replicas, and set replication = 3"
        yield Problem((topic,), text)


def _config_problems(topic: str, state: TopicState, cluster: Cluster, settings: Settings) -> Iterator[Problem]:
    if state.config is None:
        yield Problem((topic,), "cleanup and retention were not checked. Allow DescribeConfigs on these topics")
        return
    spec = ALL_TOPICS[topic]
    replicas = settings.replication
    in_sync = in_sync_replicas(replicas) if replicas else int(cluster.config.get(_IN_SYNC, 1))
    # With every replica needed for a write, one broker's restart would halt the topic.
    required = {**spec.required, _IN_SYNC: str(min(in_sync, max(state.replicas - 1, 1)))}
    # An operator may change the rest. It is set only where nobody has, as on a topic that a client auto-created.
    initial = {name: value for name, value in spec.initial.items() if name not in state.overridden}
    for wanted, stops_billing in ((required, True), (initial, False)):
        if wrong := {name: value for name, value in wanted.items() if not _meets(state.config, name, value)}:
            found = ", ".join(f"{name}={state.config[name]}" for name in wrong)
            cure = ", ".join(f"{name}={value}" for name, value in wrong.items())
            yield Problem((topic,), f"found {found}. Set {cure}", stops_billing=stops_billing, mend=wrong)
    if state.replicas > 2 and in_sync == 1 and state.config.get(_IN_SYNC) == "1":
        yield Problem((topic,), f"{_IN_SYNC}=1, so a write may be acknowledged by one broker alone. Set it to 2")


def _meets(config: Mapping[str, str], name: str, wanted: str) -> bool:
    """A managed service may not have the config at all."""
    if name not in config:
        return True
    return int(config[name]) >= int(wanted) if name in _LOWER_BOUNDS else config[name] == wanted


def read_cluster(topics: Topics) -> Cluster:
    brokers = topics.metadata().brokers
    if not brokers:
        raise KafkaUnavailableError(f"no broker at {topics.settings.brokers} is serving yet")
    resource = ConfigResource(ResourceType.BROKER, str(min(brokers)))
    try:
        entries = _describe_configs(topics, [resource])[resource.name]
    except KafkaUnavailableError:
        # That broker may just have gone, and some services do not describe theirs.
        entries = None
    return Cluster(len(brokers), _values(entries or {}))


def read_states(topics: Topics, names: list[str]) -> dict[str, TopicState]:
    descriptions = topics.describe(names)
    configs = _describe_configs(topics, [ConfigResource(ResourceType.TOPIC, topics.name(topic)) for topic in names])
    on_the_topic = ConfigSource.DYNAMIC_TOPIC_CONFIG
    states = {}
    for topic, description in descriptions.items():
        entries = configs[topics.name(topic)]
        states[topic] = TopicState(
            partitions=len(description.partitions),
            replicas=min(len(partition.replicas) for partition in description.partitions),
            config=None if entries is None else _values(entries),
            overridden=frozenset(
                n for n, entry in (entries or {}).items() if ConfigSource(entry.source) == on_the_topic
            ),
        )
    return states


def _values(entries: Mapping[str, Any]) -> dict[str, str]:
    return {name: entry.value for name, entry in entries.items() if entry.value is not None}


def _describe_configs(topics: Topics, resources: list[ConfigResource]) -> dict[str, dict[str, Any] | None]:
    """By the resource's name. None where this user may not ask."""
    described: dict[str, dict[str, Any] | None] = {}
    answers = topics.admin.describe_configs(resources, request_timeout=topics.settings.connect_timeout)
    for resource, answer in answers.items():
        try:
            described[resource.name] = answer.result()
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise MissingTopicError(f"there is no topic {resource.name}") from None
            if error.args[0].code() not in _REFUSALS:
                raise KafkaUnavailableError(f"cannot read the configs of {resource.name}: {reason(error)}") from None
            described[resource.name] = None
    return described


def _alter(topics: Topics, problem: Problem) -> str | None:
    """Gives Kafka's reason if it refuses."""
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET) for name, value in problem.mend.items()
    ]
    resources = [
        ConfigResource(ResourceType.TOPIC, topics.name(topic), incremental_configs=entries) for topic in problem.topics
    ]
    answers = topics.admin.incremental_alter_configs(resources, request_timeout=topics.settings.connect_timeout)
    errors = [answer.exception() for answer in answers.values()]
    return next((reason(error) for error in errors if isinstance(error, KafkaException)), None)
