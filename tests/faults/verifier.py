"""The judge of the fault tests. It reads the output topics as billing would, and imports nothing of Trueup.

Billing posts every committed line's delta, and drops no repeat. What it should have posted comes from the statement.csv
that a fault-free `settle` gives for each run's input.
"""

import csv
import hashlib
import json
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

_PATIENCE = 120


@dataclass
class Verdict:
    runs: int = 0
    lines: int = 0
    lost: int = 0
    # Lines that no run should have had: repeats, and also wrong ones.
    doubled: int = 0
    digests_changed: int = 0
    problems: list[str] = field(default_factory=list)

    @property
    def is_clean(self):
        return not (self.lost or self.doubled or self.digests_changed or self.problems)


def verify(brokers, prefix, statements):
    """`statements` has one month's expected statement.csv, as bytes, for each run in turn."""
    return judge(read_outputs(brokers, prefix), statements)


def judge(outputs, statements):
    lines = outputs["charges"] + outputs["allocations"]
    runs = [event for event in outputs["runs"] if event["type"] == "run_completed"]
    amounts = [_amounts(statement) for statement in statements]
    due = Counter(_due(amounts))
    posted = Counter((line["run"], _key(line), Decimal(line["delta"])) for line in lines)
    digests = {number: hashlib.sha256(statement).hexdigest() for number, statement in enumerate(statements, 1)}
    return Verdict(
        runs=len(runs),
        lines=len(lines),
        lost=(due - posted).total(),
        doubled=(posted - due).total(),
        digests_changed=sum(run["digest"] != digests.get(run["run"]) for run in runs),
        problems=[*_run_problems(runs, outputs, len(statements)), *_line_problems(lines, amounts[-1])],
    )


def _key(line):
    return line["participant"], line["line_item"], line["ref"]


def _amounts(statement):
    return {_key(row): Decimal(row["amount"]) for row in csv.DictReader(statement.decode().splitlines())}


def _due(amounts):
    for number, (before, after) in enumerate(zip([{}, *amounts], amounts, strict=False), 1):
        for key in before.keys() | after.keys():
            if delta := after.get(key, 0) - before.get(key, 0):
                yield number, key, delta


def _run_problems(runs, outputs, count):
    if (numbers := [run["run"] for run in runs]) != list(range(1, count + 1)):
        yield f"the runs are numbered {numbers}, not 1 to {count}"
    for topic in ("charges", "allocations"):
        found = Counter(line["run"] for line in outputs[topic])
        for run in runs:
            if found[run["run"]] != run["lines"][topic]:
                yield f"run {run['run']} states {run['lines'][topic]} {topic}, and has {found[run['run']]}"


def _line_problems(lines, expected):
    if repeated := [name for name, count in Counter(line["id"] for line in lines).items() if count > 1]:
        yield f"{len(repeated)} ids came more than once, such as {repeated[0]}"
    balances, unchained = defaultdict(Decimal), []
    for line in lines:
        before = balances[_key(line)]
        balances[_key(line)] += Decimal(line["delta"])
        if (Decimal(line["previous"]), Decimal(line["amount"])) != (before, balances[_key(line)]):
            unchained.append(line["id"])
    if unchained:
        yield f"{len(unchained)} lines do not follow from what was posted before, such as {unchained[0]}"
    if wrong := sorted(key for key in balances.keys() | expected.keys() if balances[key] != expected.get(key, 0)):
        yield f"{len(wrong)} balances differ from the statement, such as {wrong[0]}"


def read_outputs(brokers, prefix):
    """Each topic's committed events, up to its high watermark: an open transaction is waited for."""
    outputs = {"charges": [], "allocations": [], "runs": []}
    deadline = time.monotonic() + _PATIENCE
    config = {"bootstrap.servers": brokers, "log_level": 0}
    unread = _ends(AdminClient(config), [prefix + topic for topic in outputs], deadline)
    config |= {"group.id": f"{prefix}billing", "isolation.level": "read_committed", "enable.auto.commit": False}
    consumer = Consumer(config | {"enable.partition.eof": True, "fetch.wait.max.ms": 10})
    try:
        consumer.assign([TopicPartition(topic, partition, 0) for topic, partition in unread])
        while unread:
            if time.monotonic() > deadline:
                raise TimeoutError(f"billing could not read to the end of {sorted(unread)}")
            for message in consumer.consume(10_000, 0.02):
                place = message.topic(), message.partition()
                if not message.error():
                    outputs[message.topic().removeprefix(prefix)].append(json.loads(message.value()))
                elif message.error().code() == KafkaError._PARTITION_EOF and message.offset() >= unread.get(place, 0):
                    unread.pop(place, None)
    finally:
        consumer.close()
    return outputs


def _ends(admin, topics, deadline):
    while True:
        try:
            listed = admin.list_topics(timeout=10).topics
            asked = {TopicPartition(t, p): OffsetSpec.latest() for t in topics for p in listed[t].partitions}
            ends = admin.list_offsets(asked, request_timeout=10)
            return {(tp.topic, tp.partition): end.result().offset for tp, end in ends.items()}
        except (KafkaException, KeyError):
            # A broker has just gone or come back.
            if time.monotonic() > deadline:
                raise
            admin.poll(0.1)
