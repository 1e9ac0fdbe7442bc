from contextlib import suppress

from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.topics import SUMMARIES, ensure_all_topics
from processors.settings import Settings
from tests.faults import server_faults
from tests.faults.lane import Lane
from tests.support.servers import require_local_stack, wait_until


def test_a_run_is_billed_once_when_one_of_three_brokers_dies_inside_its_transaction(tmp_path, prefix):
    require_local_stack()
    with server_faults.own_servers(tmp_path, brokers=3) as servers, Lane(servers, prefix, tmp_path) as lane:
        server_faults.broker_lost(lane, "inside_transaction")
        assert lane.verdict().is_clean


def test_a_leader_that_has_just_died_gives_no_false_offset(tmp_path, prefix):
    require_local_stack()
    with server_faults.own_servers(tmp_path, brokers=3) as servers:
        topics = ensure_all_topics(Settings(brokers=servers.brokers, prefix=prefix, partitions=1))
        topics.settings = topics.settings.model_copy(update={"connect_timeout": 2})
        servers.kafka.kill_broker(
            topics.admin.list_topics(timeout=60).topics[topics.name(SUMMARIES)].partitions[0].leader
        )

        def ends():
            with suppress(KafkaUnavailableError):
                return topics.ends([SUMMARIES])

        assert wait_until(ends, 120, "the new leader") == {(SUMMARIES, 0): 0}
