"""What can be wrong around one worker's process: its clock, its disk, and the topic ids that it is given.

The worker follows a file that the lane writes. Nothing outside that process is changed.
"""

import json
import os
import resource
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from confluent_kafka import Uuid
from confluent_kafka.admin import AdminClient

from processors.alerts import watcher
from processors.close import run_events, steps
from processors.kafka.clients import AckedProducer

_describe_topics = AdminClient.describe_topics


@dataclass(frozen=True)
class Conditions:
    # The worker logs this once the conditions hold.
    token: str = ""
    # Seconds, added to Python's wall clock and to the timestamps of the records that the worker writes.
    clock_shift: int = 0
    # No file can be written to, by a limit on the process.
    is_disk_full: bool = False
    has_topic_ids: bool = True


def describe_topics_without_ids(admin, *arguments, **options):
    answers = _describe_topics(admin, *arguments, **options)
    for answer in answers.values():
        if not answer.exception():
            answer.result().topic_id = Uuid(0, 0)
    return answers


class ConditionsFollower:
    def __init__(self, path):
        self._path, self._current = path, Conditions()
        self._file_size_limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def start(self):
        self._replace_clocks()
        self._look()
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self):
        while True:
            time.sleep(0.1)
            self._look()

    def _look(self):
        with suppress(FileNotFoundError):
            if (wanted := Conditions(**json.loads(self._path.read_bytes()))) != self._current:
                self._apply(wanted)

    def _apply(self, wanted):
        self._current = wanted
        soft, hard = self._file_size_limits
        resource.setrlimit(resource.RLIMIT_FSIZE, (0 if wanted.is_disk_full else soft, hard))
        AdminClient.describe_topics = _describe_topics if wanted.has_topic_ids else describe_topics_without_ids
        os.write(2, json.dumps({"message": repr(wanted)}).encode() + b"\n")

    def _replace_clocks(self):
        true_time_ns, send = time.time_ns, AckedProducer.send

        class ShiftedDatetime(datetime):
            @classmethod
            def now(cls, tz=None):
                return datetime.fromtimestamp(time.time(), tz)

        def send_with_timestamp(*arguments, **record):
            return send(*arguments, **{"timestamp": time.time_ns() // 10**6, **record})

        time.time_ns = lambda: true_time_ns() + self._current.clock_shift * 10**9
        time.time = lambda: time.time_ns() / 10**9
        steps.datetime = run_events.datetime = watcher.datetime = ShiftedDatetime
        AckedProducer.send = send_with_timestamp
