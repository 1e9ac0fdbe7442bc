"""Kafka and Redis going away. These need servers of the lane's own."""

import resource

import redis

from processors.view.redis_view import RedisReader
from processors.view.status import read_status
from tests.faults.changing_month import MONTH
from tests.faults.lane import BUSY_POINTS, PATIENCE
from trueup.local import LocalKafka, LocalRedis, LocalStack, free_port


def own_servers(folder, brokers=1, overrides=None):
    stack = LocalStack(folder)
    overrides = {"log.cleaner.backoff.ms": 500, **(overrides or {})}
    stack.kafka = LocalKafka(folder / "kafka", brokers=brokers, overrides=overrides)
    return stack


def start_broker_and_bill(lane):
    lane.servers.kafka.start_broker(0)
    lane.strike()
    lane.bill()


def broker_restarted(lane, point=None):
    with lane.held_at(point or lane.chance.choice(BUSY_POINTS)):
        lane.servers.kafka.kill_broker(0)
    start_broker_and_bill(lane)


def broker_away_for_a_minute(lane):
    """For longer than a producer keeps trying."""
    with lane.held_at("asking_for_summaries") as closer:
        lane.servers.kafka.kill_broker(0)
        seen = len(closer.log_since_start())
    lane.await_log(closer, seen, "did not acknowledge", "starting afresh")
    start_broker_and_bill(lane)


def broker_killed_with_a_worker(lane):
    with lane.held_at(lane.chance.choice(BUSY_POINTS)) as worker:
        lane.servers.kafka.kill_broker(0)
        worker.kill()
    lane.servers.kafka.start_broker(0)
    lane.strike()
    lane.revive()
    lane.bill()


def broker_disk_full(lane):
    """A limit on its process makes every write to a file fail. It halts, and the cure is a restart with room."""
    broker = lane.servers.kafka.broker_process(0)
    with lane.held_at(lane.chance.choice(BUSY_POINTS)):
        resource.prlimit(broker.pid, resource.RLIMIT_FSIZE, (0, 0))
    assert broker.wait(PATIENCE) != 0
    start_broker_and_bill(lane)


def broker_lost(lane, point=None):
    """One of three: the leader of an output topic. The change is billed without it."""
    name = lane.topics.name(lane.chance.choice(["charges", "allocations", "runs"]))
    partition = lane.topics.admin.list_topics(timeout=PATIENCE).topics[name].partitions[0]
    assert len(partition.replicas) == 3
    with lane.held_at(point or lane.chance.choice(BUSY_POINTS)):
        lane.servers.kafka.kill_broker(partition.leader)
    lane.bill()
    return partition.leader


def broker_lost_and_back(lane):
    bring_back(lane, broker_lost(lane))


def bring_back(lane, broker):
    lane.servers.kafka.start_broker(broker)

    def is_in_sync():
        topics = lane.topics.admin.list_topics(timeout=PATIENCE).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())

    lane.wait(is_in_sync, "the broker to catch up")


def _await_whole_view(lane):
    lane.wait_until_caught_up(PATIENCE)
    view = RedisReader(lane.settings, lane.topics.epoch())
    lane.wait(lambda: [day.day for day in view.days(MONTH)] == MONTH.days, "every day to be in Redis again")


def redis_down(lane):
    with lane.held_at(lane.chance.choice(BUSY_POINTS)):
        lane.servers.redis.kill()
    lane.bill()
    lane.servers.redis.start()
    _await_whole_view(lane)


def _shown_state(lane):
    return read_status(lane.settings, MONTH, lane.topics).months[MONTH].state


def redis_evicts(lane):
    """One of the view's keys goes while charges are due."""
    lane.change()
    _await_whole_view(lane)
    with redis.Redis.from_url(lane.servers.redis_url) as client:
        part = lane.chance.choice([f"days:{MONTH}", f"sums:{MONTH}", f"order:{MONTH}", "months"])
        assert client.delete(*client.keys(f"{lane.prefix}*:{part}"))
    lane.strike()
    assert (state := _shown_state(lane)) in ("unknown", "unbilled changes"), state
    lane.bill()
    _await_whole_view(lane)


def redis_in_cluster_mode(lane):
    """It is refused by name, and billing goes on. The cure is a single Redis."""
    single = lane.servers.redis
    single.kill()
    settings = ["cluster-enabled yes", f"cluster-port {free_port()}"]
    with LocalRedis(lane.folder / "redis-cluster", single.port, settings=settings):
        lane.strike()
        lane.change()
        status = read_status(lane.settings, MONTH, lane.topics)
        assert status.months[MONTH].state == "unknown" and "Redis Cluster" in status.redis_error, status.redis_error
        lane.bill()
    single.start()
    _await_whole_view(lane)


def redis_flushed(lane):
    with lane.held_at(lane.chance.choice(BUSY_POINTS)), redis.Redis.from_url(lane.servers.redis_url) as client:
        client.flushall()
    lane.bill()
    _await_whole_view(lane)
