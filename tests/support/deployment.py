"""One Trueup on real servers, driven as its users drive it: producers, workers, commands and a billing consumer."""

import json
import os
import subprocess
import sys
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition

from models.events import TOPIC_OF
from models.market_calendar import Month
from processors.close.request import request_close
from processors.kafka.topics import Topics, ensure_all_topics
from processors.settings import Settings
from processors.view.redis_view import RedisReader
from processors.view.status import is_caught_up, read_pipeline
from tests.support.servers import wait_until
from trueup.local.worker_process import READY, local_environment, worker_process


class Deployment:
    def __init__(self, servers, prefix, folder, partitions=3, create_topics=True, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.prefix = prefix
        self.env = local_environment(servers.brokers, servers.redis_url, prefix, self.folder / "data")
        self.env |= {"TRUEUP_PARTITIONS": str(partitions), "TRUEUP_SESSION_TIMEOUT": "4"}
        self.env |= {f"TRUEUP_{name.upper()}": str(value) for name, value in settings.items()}
        self.settings = Settings(**{name.removeprefix("TRUEUP_").lower(): value for name, value in self.env.items()})
        self.topics = ensure_all_topics(self.settings) if create_topics else Topics(self.settings)
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        for worker in self.workers:
            if error:
                print(f"--- {worker.log_file}\n{worker.log_tail(30)}")
            worker.kill()

    def start_worker(self, wait=True, **env):
        worker = worker_process(self.env | env, self.folder / f"worker-{len(self.workers) + 1}.log")
        self.workers.append(worker.start())
        if wait:
            worker.wait_for_log(READY, 90)
        return worker

    def producer(self, **config):
        return Producer({"bootstrap.servers": self.settings.brokers, "linger.ms": 5, **config})

    def send(self, events, producer=None):
        """Events as dicts or as JSON, each to its topic, under keys that mean nothing."""
        producer = producer or self.producer()
        for number, event in enumerate(events):
            value = json.dumps(event, default=str) if isinstance(event, dict) else event
            producer.produce(self.prefix + TOPIC_OF[json.loads(value)["type"]], value, f"k{number}")
        assert producer.flush(30) == 0

    def send_raw(self, topic, *values):
        producer = self.producer()
        for value in values:
            producer.produce(self.prefix + topic, value, partition=0)
        assert producer.flush(30) == 0

    def close(self, month, **options):
        return request_close(self.topics, Month.parse(str(month)), **{"timeout": 120, **options})

    def wait_until_caught_up(self, timeout=60):
        def caught_up():
            pipeline = read_pipeline(self.topics)
            return is_caught_up(pipeline, RedisReader(self.settings, pipeline.epoch))

        wait_until(caught_up, timeout, "the workers to catch up")

    def run(self, *arguments, status=0, **env):
        """A command, in a process of its own."""
        done = subprocess.run(
            [sys.executable, "-P", "-m", "trueup", *map(str, arguments)],
            env=os.environ | self.env | env,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def read(self, topic):
        """The committed events of a topic, as billing would read them."""
        config = {"group.id": f"{self.prefix}test", "isolation.level": "read_committed", "enable.partition.eof": True}
        consumer = Consumer({"bootstrap.servers": self.settings.brokers, "fetch.wait.max.ms": 10, **config})
        unread = {partition: end for (_, partition), end in self.topics.ends([topic]).items()}
        consumer.assign([TopicPartition(self.prefix + topic, partition, 0) for partition in unread])
        events = []

        def at_end():
            for message in consumer.consume(1000, 0.02):
                if not message.error():
                    events.append(json.loads(message.value()))
                elif message.error().code() == KafkaError._PARTITION_EOF and message.offset() >= unread.get(
                    message.partition(), 0
                ):
                    unread.pop(message.partition(), None)
            return not unread

        try:
            wait_until(at_end, 60, f"the end of {topic}")
        finally:
            consumer.close()
        return events
