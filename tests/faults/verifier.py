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
# By topic, the type of the events that billing reads. It passes over any other record.
_TYPES = {"charges": "charge", "allocations": "allocation", "runs": "run_completed", "closes": "close_answer"}


@dataclass
class Verdict:
    runs: int = 0
    lines: int = 0
    lost: int = 0
    # Lines that no run should have had: repeats, and also wrong ones.
    doubled: int = 0
    digests_changed: int = 0
    # Closes that reported success, and left billing with other balances than were due.
    silently_unbilled: int = 0
    problems: list[str] = field(default_factory=list)

    @property
    def is_clean(self):
        return not (self.lost or self.doubled or self.digests_changed or self.silently_unbilled or self.problems)


def verify(brokers, prefix, statements, due_by_command, taken_back):
    """`taken_back` has the ids of foreign lines that billing was told to take back."""
    outputs = read_outputs(brokers, prefix)
    outputs["charges"] = [line for line in outputs["charges"] if line["id"] not in taken_back]
    return judge(outputs, statements, due_by_command)


def judge(outputs, statements, due_by_command):
    """The month's expected statement.csv is given as bytes: for each run in turn, and for each close command's id."""
    lines, runs = outputs["charges"] + outputs["allocations"], outputs["runs"]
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
        silently_unbilled=sum(_leaves_unbilled(answer, lines, due_by_command) for answer in outputs["closes"]),
        problems=[
            *_run_problems(runs, outputs, len(statements)),
            *_line_problems(lines, amounts[-1] if amounts else {}),
        ],
    )


def audit_problems(report, exit_status, run_count, runs_without_input):
    """`report` is the JSON of `trueup audit`. It must name the runs whose input is gone, and find nothing else."""
    by_run = {close["run"]: close["differences"] for close in report["closes"]}
    if unchecked := set(range(1, run_count + 1)) - by_run.keys():
        yield f"the audit did not check runs {sorted(unchecked)}"
    for run, differences in by_run.items():
        if bool(differences) != (run in runs_without_input):
            yield f"the audit says of run {run}: {differences or 'no difference, although its input is gone'}"
    yield from (f"the audit says: {difference}" for difference in report["other_differences"])
    if exit_status != (4 if runs_without_input else 0):
        yield f"the audit's exit status is {exit_status}"


def _leaves_unbilled(answer, lines, due_by_command):
    if answer["outcome"] not in ("billed", "unchanged") or answer["id"] not in due_by_command:
        return False
    last_run = answer["last_run"] + (answer["outcome"] == "billed")
    owed = defaultdict(Decimal, _amounts(due_by_command[answer["id"]]))
    for line in lines:
        if line["run"] <= last_run:
            owed[_key(line)] -= Decimal(line["delta"])
    return any(owed.values())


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
    outputs = {topic: [] for topic in _TYPES}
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
                tp = message.topic(), message.partition()
                if not message.error():
                    outputs[message.topic().removeprefix(prefix)].append(json.loads(message.value()))
                elif message.error().code() == KafkaError._PARTITION_EOF and message.offset() >= unread.get(tp, 0):
                    unread.pop(tp, None)
    finally:
        consumer.close()
    return {topic: [event for event in events if event["type"] == _TYPES[topic]] for topic, events in outputs.items()}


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
