"""Reruns made Kafka's way, damaged state, and servers that go away. They share one broker of their own."""

import pytest

from processors.kafka.topics import INTERNALS
from tests.faults import server_faults, state_faults
from tests.support.servers import require_local_stack


@pytest.fixture(scope="module")
def lane_servers(tmp_path_factory):
    require_local_stack()
    with server_faults.own_servers(tmp_path_factory.mktemp("servers")) as servers:
        yield servers


def test_an_empty_disk_recovers_from_a_compacted_changelog(lane):
    state_faults.changelog_compacted(lane)
    assert lane.verdict().is_clean


def test_table_files_with_a_flipped_bit_are_rebuilt(lane):
    # In the key of Faust's changelog offset, so that it is Faust's recovery that meets the damage.
    state_faults.bits_flipped(lane, "*.sst", at=b"faust")
    assert lane.verdict().is_clean


@pytest.mark.parametrize("to", ["earliest", "latest"])
def test_resetting_every_groups_offsets_bills_nothing_again_and_skips_nothing(lane, to):
    state_faults.offsets_reset(lane, to)
    assert lane.verdict().is_clean


def test_deleting_the_internal_topics_under_a_worker_bills_nothing_again(lane):
    state_faults.topics_deleted_while_running(lane, list(INTERNALS))
    assert lane.verdict().is_clean


def test_an_empty_disk_recovers_although_the_changelog_is_trimmed_to_its_end(lane):
    state_faults.changelog_trimmed(lane, keep=0)
    assert lane.verdict().is_clean


def test_billing_goes_on_without_redis_and_the_view_comes_back(lane):
    server_faults.redis_down(lane)
    server_faults.redis_flushed(lane)
    assert lane.verdict().is_clean


def test_a_broker_restart_inside_the_transaction_bills_once(lane):
    server_faults.broker_restarted(lane, "inside_transaction")
    assert lane.verdict().is_clean
