"""One deployment under fire: workers with traps in them, a month that keeps changing, and the runs that are due."""

import json
import random
import sys
import time
import uuid
from contextlib import contextmanager

from confluent_kafka import TopicPartition

from models.events import TOPIC_OF
from processors.intake.service import intake_progress
from processors.kafka import clients
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import INPUTS, MissingTopicError
from tests.faults import verifier
from tests.faults.changing_month import MONTH, ChangingMonth
from tests.faults.fork_server import ForkedWorker
from tests.support.deployment import Deployment
from tests.support.servers import wait_until
from trueup.local.worker_process import READY

PATIENCE = 300
_CLOSE_POINTS = ("cut", "summar", "transaction")


class Lane(Deployment):
    """It starts with run 1 billed. For faults on Kafka or Redis, `servers` must be a local stack of its own."""

    def __init__(self, servers, prefix, folder, seed=1, size=1, guard_off=""):
        super().__init__(servers, prefix, folder)
        self.servers, self.size = servers, size
        self.chance = random.Random(seed)
        self.month = ChangingMonth(self.chance)
        self.statements = []
        # Seconds from the latest fault to the answer of the close that followed it.
        self.recovery = None
        self._struck = self._command = None
        self._traps = self.folder / "traps"
        self._traps.mkdir(parents=True)
        self.env |= {"TRUEUP_SESSION_TIMEOUT": "3", "TRUEUP_LOG_LEVEL": "info"}
        self.env |= {"FAULT_TRAPS": str(self._traps), "FAULT_GUARD_OFF": guard_off}
        self._producer = clients.AckedProducer(self.settings, delivery_timeout_ms=PATIENCE * 1000)
        self._answers = clients.consumer(self.settings, f"{prefix}scheduler")
        self._answers.assign([TopicPartition(self.topics.name("closes"), 0, 0)])

    def __enter__(self):
        try:
            self.revive()
            self.change(self.month.first_events)
            self.bill()
        except BaseException:
            self.__exit__(*sys.exc_info())
            raise
        return self

    def __exit__(self, kind, error, trace):
        super().__exit__(kind, error, trace)
        self._answers.close()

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

    def start_one(self):
        """One that has ended starts again on its old folder."""
        if not (worker := next((worker for worker in self.workers if not worker.running), None)):
            log = self.folder / f"worker-{len(self.workers) + 1}.log"
            worker = ForkedWorker(log, self.env | {"TRUEUP_DATA_DIR": str(log.with_suffix(""))})
            self.workers.append(worker)
        return worker.start()

    def revive(self, size=None):
        while len(self.running) < (size or self.size):
            self.start_one()

    def steady(self, size=None):
        """Exactly so many workers, ready and in their groups."""
        self.revive(size)
        for worker in self.running[size or self.size :]:
            worker.stop()
        for worker in self.running:
            worker.wait_for_log(READY, PATIENCE)
        self.await_members(len(self.running))

    def kill_all(self):
        for worker in self.workers:
            worker.kill()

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

    # Input and closes

    def change(self, events=None):
        events = events or self.month.revisions()
        self._publish((TOPIC_OF[event["type"]], event) for event in events)
        self.month.note(events)

    def _publish(self, records):
        """Under keys that mean nothing. It outwaits a broker that is slow or away."""
        for number, (topic, event) in enumerate(records):
            self._producer.send(self.topics.name(topic), json.dumps(event).encode(), b"%d" % number)
        self._producer.flush()

    def trickle(self, until, what):
        """One small block after another for one day, as live traffic makes them."""
        day = self.chance.choice(MONTH.days)

        def one_more():
            self.change([self.month.revised_kwh(day)])
            self.wait(self._is_taken_in, "intake")
            return until()

        self.wait(one_more, what)

    def _is_taken_in(self):
        progress = intake_progress(self.topics, self.topics.epoch())
        return all(not end or (p in progress and progress[p].end >= end) for p, end in self.topics.ends(INPUTS).items())

    def ask(self):
        """As a scheduler asks: once. This very command must be answered, whatever happens."""
        self._command = uuid.uuid4().hex
        self._publish([("commands", {"type": "close", "month": str(MONTH), "id": self._command})])

    def answer(self):
        """To the close that is in flight, or else to a new one."""
        if not self._command:
            self.ask()

        def answered():
            assert self.running, "no worker is left"
            events = [json.loads(m.value()) for m in self._answers.consume(100, 0.02) if not m.error()]
            return next((event for event in events if event["id"] == self._command), None)

        answer = self.wait(answered, "the close to be answered")
        self._command = None
        return answer

    def bill(self):
        """The changes since the last run are due as one new run."""
        answer = self.answer()
        if self._struck:
            self.recovery, self._struck = time.monotonic() - self._struck, None
        self.statements.append(self.month.statement())
        assert answer["outcome"] == "billed", (answer["outcome"], answer["error"])

    def bill_nothing(self):
        answer = self.answer()
        assert answer["outcome"] == "unchanged", (answer["outcome"], answer["error"])

    def verdict(self):
        return verifier.verify(self.settings.brokers, self.prefix, self.statements)
