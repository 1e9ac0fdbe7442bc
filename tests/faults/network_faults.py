"""Partitions that outlast a worker's session, and commits that go astray. These need a lane with links."""

from confluent_kafka import KafkaError

from tests.faults.lane import BUSY_POINTS
from tests.support.end_txn_proxy import EndTxnProxy


def partitioned(lane, kind, point=None):
    """The other worker bills the change. The first runs on alone, and its late requests arrive when the link heals."""
    lane.steady(2)
    worker = lane.spring(point or lane.chance.choice(BUSY_POINTS), "hold")
    with lane.links[worker].partitioned(kind):
        lane.release()
        lane.await_members(1)
        lane.bill()
    lane.change()
    lane.bill()
    lane.await_members(2)


def commit_reply_lost(lane):
    with lane.held_at("before_transaction_commit") as closer:
        lane.links[closer].loses_commit_reply = True
    lane.bill()
    lane.wait(lambda: not lane.links[closer].loses_commit_reply, "the reply to be lost")
    lane.bill_nothing()


def commit_delayed(lane):
    """A copy of one close's commit arrives in the middle of the next close's transaction."""
    with EndTxnProxy(lane.settings.brokers, lane.topics.name("runs")) as proxy:
        lane.stop_all()
        worker = lane.start_one(TRUEUP_BROKERS=proxy.address)
        lane.steady(1)
        proxy.is_armed = True
        lane.change()
        lane.bill()
        assert proxy.held
        lane.strike()
        lane.change()
        lane.bill()
        assert proxy.error_code in (KafkaError.INVALID_PRODUCER_EPOCH, KafkaError.PRODUCER_FENCED), proxy.error_code
        worker.stop()
