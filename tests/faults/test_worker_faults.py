"""Kills, freezes, rebalances and a bad network. The numbers are the steps of docs/failures.md."""

import json
import signal

import psutil
import pytest

from tests.faults import network_faults, worker_faults


def test_a_worker_listens_on_no_port_and_logs_only_json(lane):
    lane.steady()
    (worker,) = lane.running
    sockets = {connection.status for connection in psutil.Process(worker.pid).net_connections()}
    assert psutil.CONN_ESTABLISHED in sockets and psutil.CONN_LISTEN not in sockets
    assert "ready" in [json.loads(line)["message"] for line in worker.log_since_start().splitlines()]


@pytest.mark.parametrize(
    "point",
    [
        "before_receipts",  # 1
        "before_offset_commit",  # 2 to 3
        "inside_changelog",  # 4
        "before_rocksdb",  # 5
        "after_rocksdb",  # 5 to 6
        "cut_pinned",  # 7
        "summary",  # 8
        "before_transaction",  # 9
        "inside_transaction",
        "after_transaction",
    ],
)
def test_a_change_is_billed_once_after_a_kill(lane, point):
    lane.steady()
    worker_faults.killed(lane, point)
    assert lane.verdict().is_clean


def test_a_helpers_sums_are_billed_and_its_freezing_stops_nothing(lane):
    worker_faults.helper_signalled(lane, signal.SIGSTOP)
    assert lane.verdict().is_clean


def test_a_piece_of_a_backlog_that_was_being_sent_at_a_kill_is_read_again(lane):
    lane.stop_all()
    lane.arm("before_receipts", "hold")
    lane.start_one(FAULT_AS_IF_LARGE="yes")
    lane.change()
    victim = lane.victim()
    lane.change()
    assert not lane.is_taken_in()
    victim.kill()
    worker_faults.await_death(lane, victim)
    lane.revive()
    lane.bill()
    assert lane.verdict().is_clean


def test_a_producers_aborted_transaction_is_not_billed(lane):
    worker_faults.producer_aborts(lane)
    assert lane.verdict().is_clean


def test_a_commit_whose_reply_is_lost_bills_once(lane):
    network_faults.commit_reply_lost(lane)
    assert lane.verdict().is_clean


def test_a_worker_may_join_during_ingest_and_leave_during_a_close(lane):
    worker_faults.joins_during_ingest(lane)
    worker_faults.leaves_during_close(lane)
    assert lane.verdict().is_clean


def test_a_worker_may_join_during_a_close_and_leave_during_ingest(lane):
    worker_faults.joins_during_close(lane)
    worker_faults.leaves_during_ingest(lane)
    assert lane.verdict().is_clean


def test_a_frozen_publisher_that_wakes_up_bills_nothing(lane):
    worker_faults.frozen(lane, "before_transaction")
    assert lane.verdict().is_clean


def test_a_publisher_that_is_cut_off_from_the_coordinators_bills_nothing(lane):
    network_faults.partitioned(lane, "coordinator", "before_transaction_commit")
    assert lane.verdict().is_clean


def test_a_frozen_owner_that_wakes_up_leaves_a_changelog_that_recovers(lane):
    worker_faults.frozen_then_state_lost(lane)
    assert lane.verdict().is_clean
