"""What each role must be allowed to do, and what of that this login is not. docs/security.md has the table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection

from processors.kafka.clients import KafkaUnavailableError, reason
from processors.kafka.topics import ALL_TOPICS, CO_PARTITIONED, INPUTS, INTERNALS, OUTPUTS, Topics

_TOPIC_OPERATIONS: dict[str, Mapping[str, list[str]]] = {
    "worker": {"Read": [*ALL_TOPICS], "Write": [topic for topic in OUTPUTS | INTERNALS if topic != "commands"]},
    "operator": {"Read": [*ALL_TOPICS], "Write": ["commands"], "Delete": [*CO_PARTITIONED]},
    "producer": {"Write": [*INPUTS]},
    "billing": {"Read": ["charges", "allocations", "runs"]},
}
ROLES = tuple(_TOPIC_OPERATIONS)


class MissingAcl(NamedTuple):
    operation: str
    resource: str
    names: list[str]


def missing_acls(topics: Topics, role: str) -> list[MissingAcl]:
    """It writes nothing, and joins no group."""
    missing: dict[tuple[str, str], list[str]] = defaultdict(list)
    for operation, topic in _refused_on_topics(topics, role):
        missing[operation, "topic"].append(topics.name(topic))
    groups = [topics.intake_group, topics.closer_group]
    if role == "worker":
        # The last part of the day agent's group changes with each rebuild.
        groups += [topics.alerts_group, topics.days_group("any")]
        missing["Read", "group"] = [group for group in groups if not topics.coordinators.may_read(group)]
    elif role == "operator":
        missing["Describe", "group"] = [group for group in groups if not topics.coordinators.may_describe(group)]
    return [MissingAcl(operation, resource, names) for (operation, resource), names in missing.items() if names]


def _refused_on_topics(topics: Topics, role: str) -> Iterator[tuple[str, str]]:
    needed = _TOPIC_OPERATIONS[role]
    names = {topic: topics.name(topic) for listed in needed.values() for topic in listed}
    answers = topics.admin.describe_topics(
        TopicCollection(list(names.values())),
        request_timeout=topics.settings.connect_timeout,
        include_authorized_operations=True,
    )
    for topic, name in names.items():
        try:
            operations = answers[name].result().authorized_operations
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                if role == "worker" and not _may_create(topics, topic):
                    yield "Create", topic
                continue
            if error.args[0].code() != KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise KafkaUnavailableError(f"cannot describe {name}: {reason(error)}") from None
            operations = []
        # None: the service does not say.
        if operations is not None:
            allowed = {operation.name for operation in operations}
            yield from ((op, topic) for op, listed in needed.items() if topic in listed and op.upper() not in allowed)


def _may_create(topics: Topics, topic: str) -> bool:
    new = topics.new_topic(topic, ALL_TOPICS[topic], partitions=1)
    try:
        topics.admin.create_topics([new], validate_only=True, request_timeout=30)[topics.name(topic)].result()
    except KafkaException as error:
        if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            return False
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise KafkaUnavailableError(f"{topics.name(topic)} could not be created: {reason(error)}") from None
    return True
