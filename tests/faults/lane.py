"""One deployment under fire: workers with traps in them, a month that keeps changing, and the runs that are due."""

import json
import os
import random
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager

from confluent_kafka import TopicPartition

from models.events import TOPIC_OF
from processors.intake.service import intake_progress
from processors.kafka import clients
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import ALL_TOPICS, INPUTS, MissingTopicError
from tests.faults import verifier
from tests.faults.changing_month import MONTH, ChangingMonth
from tests.faults.fork_server import ForkedWorker
from tests.faults.link import Link
from tests.support.deployment import Deployment
from tests.support.servers import wait_until
from trueup.local.worker_process import READY

PATIENCE = 300
# Steps of ingest and of a close, at which a change can stand while a fault begins.
BUSY_POINTS = ("blocks_sent", "before_changelog", "cut_pinned", "inside_transaction", "before_transaction_commit")
_SHARE_AS_IF_LARGE = 0.25
_CLOSE_POINTS = ("cut", "summar", "transaction")


def _is_ready(worker):
    log = worker.log_since_start()
    return log.rfind(READY) > log.rfind("starting afresh")


class Lane(Deployment):
    """`opening` takes it from no topics to run 1 billed.

    For faults on Kafka or Redis, `servers` must be a local stack of its own. For faults of the network, `has_links`
    puts each worker behind proxies.
    """

    def __init__(self, servers, prefix, folder, seed=1, size=1, guard_off="", *, has_links=False, opening=None):
        super().__init__(servers, prefix, folder, create_topics=False)
        self.servers, self.size = servers, size
        self._has_links, self._opening = has_links, opening or Lane.begin
        self.links = {}
        self.chance = random.Random(seed)
        self.month = ChangingMonth(self.chance)
        # The statement that is due for each run in turn, and by its id for each close command.
        self.statements, self._due = [], {}
        # The ids of foreign lines that billing has taken back, and the numbers of runs whose input a fault destroyed.
        self.taken_back, self.runs_without_input = set(), set()
        # Seconds from the latest fault to the answer of the close that followed it.
        self.recovery = None
        self._struck = self._command = self._answered_at = None
        self._traps = self.folder / "traps"
        self._traps.mkdir(parents=True)
        self.env |= {"TRUEUP_SESSION_TIMEOUT": "3", "TRUEUP_LOG_LEVEL": "info"}
        self.env |= {"FAULT_TRAPS": str(self._traps), "FAULT_GUARD_OFF": guard_off}
        self.renew_producer()
        self._answers = clients.consumer(self.settings, f"{prefix}scheduler")

    def __enter__(self):
        try:
            self._opening(self)
        except BaseException:
            self.__exit__(*sys.exc_info())
            raise
        return self

    def __exit__(self, kind, error, trace):
        super().__exit__(kind, error, trace)
        self._answers.close()
        for link in self.links.values():
            link.close()

    def start_up(self):
        self.topics.ensure(ALL_TOPICS)
        self._answers.assign([TopicPartition(self.topics.name("closes"), 0, 0)])
        self.revive()
        self.change(self.month.first_events)

    def begin(self):
        self.start_up()
        self.bill()

    def wait(self, condition, what):
        """Kafka may be away meanwhile, and its topics may be missing."""

        def attempt():
            try:
                return condition()
            except (KafkaUnavailableError, MissingTopicError):
                return None

        return wait_until(attempt, PATIENCE, what)

    # Workers

    @property
    def running(self):
        return [worker for worker in self.workers if worker.running]

    def state_folder(self, worker):
        return worker.log_file.with_suffix("")

    def start_one(self, **env):
        """One that has ended starts again on its old folder."""
        worker = next((worker for worker in self.workers if not worker.running), None) or self._new_worker()
        if self._has_links:
            env = {"TRUEUP_BROKERS": self.links[worker].brokers, **env}
        return worker.start(**{"FAULT_AS_IF_LARGE": "yes" if self.chance.random() < _SHARE_AS_IF_LARGE else "", **env})

    def _new_worker(self):
        log = self.folder / f"worker-{len(self.workers) + 1}.log"
        env = {"TRUEUP_DATA_DIR": str(log.with_suffix("")), "FAULT_CONDITIONS": str(log.with_suffix(".conditions"))}
        worker = ForkedWorker(log, self.env | env)
        self.workers.append(worker)
        if self._has_links:
            self.links[worker] = Link(self.settings.broker_addresses)
        return worker

    def revive(self, size=None):
        while len(self.running) < (size or self.size):
            self.start_one()

    def steady(self, size=None):
        """Exactly so many workers, ready and in their groups."""
        self.revive(size)
        for worker in self.running[size or self.size :]:
            worker.stop()
        self.wait(lambda: all(map(_is_ready, self.running)), "the workers to be ready")
        assert len(self.running) == (size or self.size), "a worker has ended by itself"
        self.await_members(len(self.running))

    def kill_all(self):
        for worker in self.workers:
            worker.kill()

    def stop_all(self):
        for worker in self.workers:
            worker.stop()

    def await_log(self, worker, seen, *signs):
        """Until one of `signs` comes after the first `seen` characters of its log."""
        self.wait(lambda: any(sign in worker.log_since_start()[seen:] for sign in signs), " or ".join(signs))

    def groups(self):
        return [self.topics.intake_group, self.topics.closer_group, self.topics.days_group(self.topics.epoch())]

    def await_members(self, count):
        self.wait(lambda: all(self.topics.members(group) == count for group in self.groups()), f"{count} members")

    # Faults

    def strike(self):
        """Recovery is timed from the last call: the fault, or the restart of what was kept down on purpose."""
        self._struck = time.monotonic()

    def arm(self, point, action):
        draft = self._traps / "draft"
        draft.write_text(f"{point} {action} {uuid.uuid4().hex}")
        draft.rename(self._traps / "armed")

    def has_fired(self):
        return next(self._traps.glob("fired-*"), None)

    def victim(self):
        pid = int(self.wait(self.has_fired, "the trap to fire").name.removeprefix("fired-"))
        self.strike()
        return next(worker for worker in self.workers if worker.pid == pid)

    def release(self):
        self.has_fired().unlink()

    def spring(self, point, action):
        """Publishes a change, and a close where the point is in one. Gives the worker that the trap caught."""
        self.arm(point, action)
        self.change()
        if any(word in point for word in _CLOSE_POINTS):
            self.ask()
        return self.victim()

    @contextmanager
    def held_at(self, point):
        """A change is in flight, and stands at the point until the block ends."""
        worker = self.spring(point, "hold")
        try:
            yield worker
        finally:
            self.release()

    @contextmanager
    def under(self, worker, **conditions):
        """The keywords are those of Conditions."""
        self._impose(worker, conditions)
        try:
            yield
        finally:
            self._impose(worker, {})

    def _impose(self, worker, conditions):
        token, draft = uuid.uuid4().hex, self.folder / "draft"
        draft.write_text(json.dumps({"token": token, **conditions}))
        draft.rename(worker.log_file.with_suffix(".conditions"))
        self.wait(lambda: not worker.running or token in worker.log_since_start(), "the conditions to hold")

    # Input and closes

    def change(self, events=None):
        events = events or self.month.revisions()
        self.publish(events)
        self.month.add(events)

    def publish(self, events):
        """Unlike a change, these leave what is due as it is. Their keys mean nothing."""
        for number, event in enumerate(events):
            self._producer.send(self.topics.name(TOPIC_OF[event["type"]]), json.dumps(event).encode(), b"%d" % number)
        self._producer.flush()

    def publish_raw(self, topics, text):
        for topic in topics:
            self._producer.send(self.topics.name(topic), text.encode(), b"key", 0)
        self._producer.flush()

    def renew_producer(self):
        """It outwaits a broker that is slow or away. Its sequence numbers do not survive a log's loss."""
        self._producer = clients.AckedProducer(self.settings, delivery_timeout_ms=PATIENCE * 1000)

    def trickle(self, until, what):
        """One small block after another for one day, as live traffic makes them."""
        day = self.chance.choice(MONTH.days)

        def one_more():
            self.change([self.month.revised_kwh(day)])
            self.wait(self.is_taken_in, "intake")
            return until()

        self.wait(one_more, what)

    def is_taken_in(self):
        progress = intake_progress(self.topics, self.topics.epoch())
        return all(not end or (p in progress and progress[p].end >= end) for p, end in self.topics.ends(INPUTS).items())

    def ask(self, **options):
        """As a scheduler asks: once. This very command must be answered, whatever happens."""
        self._command = uuid.uuid4().hex
        self.publish_raw(
            ["commands"], json.dumps({"type": "close", "month": str(MONTH), "id": self._command, **options})
        )

    def answer(self):
        """To the close that is in flight, or else to a new one."""
        if not self._command:
            self.ask()

        def answered():
            assert self.running, "no worker is left"
            events = [json.loads(m.value()) for m in self._answers.consume(100, 0.02) if not m.error()]
            return next((event for event in events if event.get("id") == self._command), None)

        answer = self.wait(answered, "the close to be answered")
        self._answered_at = time.monotonic()
        self._due[self._command], self._command = self.month.statement(), None
        return answer

    def refusal(self, cause):
        """A close must fail, and name the cause. Gives its whole message."""
        answer = self.answer()
        assert answer["outcome"] == "failed" and cause in answer["error"], (answer["outcome"], answer["error"])
        return answer["error"]

    def bill(self):
        """The changes since the last run are due as one new run."""
        answer = self.answer()
        if self._struck:
            self.recovery, self._struck = self._answered_at - self._struck, None
        self.statements.append(self.month.statement())
        assert answer["outcome"] == "billed", (answer["outcome"], answer["error"])

    def bill_nothing(self):
        answer = self.answer()
        assert answer["outcome"] == "unchanged", (answer["outcome"], answer["error"])

    def verdict(self):
        return verifier.verify(self.settings.brokers, self.prefix, self.statements, self._due, self.taken_back)

    def audit_problems(self):
        command = [sys.executable, "-P", "-m", "trueup", "audit", "--json"]
        done = subprocess.run(command, env=os.environ | self.env, capture_output=True, text=True, timeout=3 * PATIENCE)
        assert done.stdout, done.stderr
        report = json.loads(done.stdout)
        return list(verifier.audit_problems(report, done.returncode, len(self.statements), self.runs_without_input))
