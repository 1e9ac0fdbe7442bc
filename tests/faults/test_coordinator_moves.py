from contextlib import closing, suppress

from confluent_kafka import ElectionType, KafkaException, TopicPartition

from processors.kafka import clients
from processors.kafka.topics import ensure_input_topics
from processors.settings import Settings
from tests.faults.lane import PATIENCE
from tests.support.servers import require_local_stack, wait_until
from trueup.local import LocalKafka

OFFSETS = "__consumer_offsets"


def test_a_group_is_followed_to_another_broker_and_back_while_that_one_lives(tmp_path):
    require_local_stack()
    with LocalKafka(tmp_path / "kafka", brokers=3) as kafka:
        topics = ensure_input_topics(Settings(brokers=kafka.brokers, connect_timeout=30))
        with closing(clients.consumer(topics.settings, "group")) as consumer:

            def commit():
                with suppress(KafkaException):
                    return consumer.commit(
                        offsets=[TopicPartition(topics.name("lmp"), 0, 7, "metadata")], asynchronous=False
                    )

            wait_until(commit, PATIENCE, "a commit")

        def partition():
            (only,) = topics.admin.list_topics(timeout=PATIENCE).topics[OFFSETS].partitions.values()
            return only

        def answers():
            return topics.members("group"), topics.committed("group")

        expected, first = (0, {("lmp", 0): (7, "metadata")}), partition().leader
        assert answers() == expected
        kafka.kill_broker(first)
        # A new coordinator answers as of its high watermark, which may at first lie before the last commit.
        wait_until(lambda: answers() == expected, 60, "the new coordinator to give the commit")

        kafka.start_broker(first)

        def is_back():
            with suppress(KafkaException):
                topics.admin.elect_leaders(ElectionType.PREFERRED, [TopicPartition(OFFSETS, 0)]).result()
            return partition().leader == first

        wait_until(is_back, PATIENCE, "the first coordinator to take the group back")
        assert all(answers() == expected for _ in range(200))
