"""Kafka and Redis going away. These need servers of the lane's own."""

import redis

from processors.view.redis_view import RedisReader
from tests.faults.changing_month import MONTH
from tests.faults.lane import PATIENCE
from trueup.local import LocalKafka, LocalStack

_POINTS = ("blocks_sent", "before_changelog", "cut_pinned", "inside_transaction", "before_transaction_commit")


def own_servers(folder, brokers=1):
    stack = LocalStack(folder)
    stack.kafka = LocalKafka(folder / "kafka", brokers=brokers, overrides={"log.cleaner.backoff.ms": 500})
    return stack


def _start_broker_and_bill(lane):
    lane.servers.kafka.start_broker(0)
    lane.strike()
    lane.bill()


def broker_restarted(lane, point=None):
    with lane.held_at(point or lane.chance.choice(_POINTS)):
        lane.servers.kafka.kill_broker(0)
    _start_broker_and_bill(lane)


def broker_away_for_a_minute(lane):
    """For longer than a producer keeps trying."""
    with lane.held_at("asking_for_summaries") as closer:
        lane.servers.kafka.kill_broker(0)
        seen = len(closer.log_since_start())
    signs = ("did not acknowledge", "starting afresh")
    lane.wait(lambda: any(sign in closer.log_since_start()[seen:] for sign in signs), "the closer to give up")
    _start_broker_and_bill(lane)


def broker_lost(lane, point=None):
    """One of three: the leader of an output topic. The change is billed without it."""
    name = lane.topics.name(lane.chance.choice(["charges", "allocations", "runs"]))
    partition = lane.topics.admin.list_topics(timeout=PATIENCE).topics[name].partitions[0]
    assert len(partition.replicas) == 3
    with lane.held_at(point or lane.chance.choice(_POINTS)):
        lane.servers.kafka.kill_broker(partition.leader)
    lane.bill()
    return partition.leader


def broker_lost_and_back(lane):
    lane.servers.kafka.start_broker(broker_lost(lane))

    def is_in_sync():
        topics = lane.topics.admin.list_topics(timeout=PATIENCE).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())

    lane.wait(is_in_sync, "the broker to catch up")


def _await_whole_view(lane):
    lane.wait_until_caught_up(PATIENCE)
    view = RedisReader(lane.settings, lane.topics.epoch())
    lane.wait(lambda: [day.day for day in view.days(MONTH)] == MONTH.days, "every day to be in Redis again")


def redis_down(lane):
    with lane.held_at(lane.chance.choice(_POINTS)):
        lane.servers.redis.kill()
    lane.bill()
    lane.servers.redis.start()
    _await_whole_view(lane)


def redis_flushed(lane):
    with lane.held_at(lane.chance.choice(_POINTS)), redis.Redis.from_url(lane.servers.redis_url) as client:
        client.flushall()
    lane.bill()
    _await_whole_view(lane)
