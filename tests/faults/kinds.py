"""Every kind of fault that the soak has, how often it comes, and what it needs."""

import resource
import signal
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from processors.kafka.topics import INTERNALS
from tests.faults import brief_faults, network_faults, operator_faults, server_faults, state_faults, worker_faults
from tests.faults.faulty_worker import POINTS
from tests.faults.link import PARTITIONS

# How often a kind comes in a round, by what it costs: nothing restarts; a worker does; a broker or all state does.
_OFTEN, _SOMETIMES, _SELDOM = 16, 3, 1


class Kind(NamedTuple):
    run: Callable
    weight: int
    # The number of brokers that it needs, if that matters.
    brokers: int | None = None
    # It is the opening of a new deployment, and with `overrides` that of new brokers which have those settings.
    is_opening: bool = False
    overrides: Mapping | None = None
    why_skipped: str = ""


def _brief(fault, weight=_OFTEN, **options):
    return Kind(lambda lane: brief_faults.strike(lane, fault, **options), weight)


def _two(first, weight):
    return Kind(partial(brief_faults.two_at_once, first=first), weight)


_FREEZES = ("blocks_sent", "before_offset_commit", "before_rocksdb", "summary")
_FREEZES += ("before_transaction", "inside_transaction", "before_transaction_commit")
_NO_PRLIMIT = "" if hasattr(resource, "prlimit") else "only Linux can limit the file size of a running process"
_ALL = list(INTERNALS)

KINDS = {
    **{f"kill:{point}": Kind(partial(worker_faults.killed, point=point), _SOMETIMES) for point in POINTS},
    # These five points are reached only after another fault, or much traffic.
    "kill:merging_blocks": Kind(worker_faults.killed_merging_blocks, _SELDOM),
    "kill:helper_answered": Kind(worker_faults.killed_with_a_helper, _SELDOM),
    "kill:recovering": Kind(worker_faults.killed_recovering, _SELDOM),
    "kill:mending": Kind(state_faults.killed_mending, _SELDOM),
    "kill:rewinding": Kind(partial(operator_faults.unbilled_records_lost, kill_while_rewinding=True), _SELDOM, 1),
    **{f"freeze:{point}": Kind(partial(worker_faults.frozen, point=point), _SOMETIMES) for point in _FREEZES},
    "freeze:then_state_lost": Kind(worker_faults.frozen_then_state_lost, _SELDOM),
    "freeze:briefly": _brief(brief_faults.worker_paused),
    "helper:killed": Kind(partial(worker_faults.helper_signalled, number=signal.SIGKILL), _SELDOM),
    "helper:frozen": Kind(partial(worker_faults.helper_signalled, number=signal.SIGSTOP), _SELDOM),
    "join:ingest": Kind(worker_faults.joins_during_ingest, _SOMETIMES),
    "join:close": Kind(worker_faults.joins_during_close, _SOMETIMES),
    "leave:ingest": Kind(worker_faults.leaves_during_ingest, _SOMETIMES),
    "leave:close": Kind(worker_faults.leaves_during_close, _SOMETIMES),
    "producer:aborts": Kind(worker_faults.producer_aborts, _OFTEN),
    **{f"partition:{way}": Kind(partial(network_faults.partitioned, kind=way), _SOMETIMES) for way in PARTITIONS},
    **{f"stall:{way}": _brief(partial(brief_faults.partitioned, kind=way)) for way in PARTITIONS},
    "stall:connections_reset": _brief(brief_faults.connections_reset),
    "commit:reply_lost": Kind(network_faults.commit_reply_lost, _OFTEN),
    "commit:delayed": Kind(network_faults.commit_delayed, _SELDOM, 1),
    "clock:back": Kind(partial(worker_faults.clock_jumped, seconds=-86_400), _OFTEN),
    "clock:ahead": Kind(partial(worker_faults.clock_jumped, seconds=3000), _OFTEN),
    "clock:far_ahead": Kind(worker_faults.clock_far_ahead, _SOMETIMES),
    "disk:worker": Kind(worker_faults.disk_full, _SOMETIMES),
    "disk:broker": Kind(server_faults.broker_disk_full, _SELDOM, 1, why_skipped=_NO_PRLIMIT),
    "broker:paused_briefly": _brief(brief_faults.broker_paused),
    "broker:paused": _brief(brief_faults.broker_paused, _SOMETIMES, seconds=12),
    "broker:restarted": Kind(server_faults.broker_restarted, _SELDOM, 1),
    "broker:away_for_a_minute": Kind(server_faults.broker_away_for_a_minute, _SELDOM, 1),
    "broker:one_of_three_lost": Kind(server_faults.broker_lost_and_back, _SELDOM, 3),
    "cluster:broker_down_at_start": Kind(operator_faults.broker_down_at_first_start, _SELDOM, 3, is_opening=True),
    "cluster:no_transactions": Kind(
        operator_faults.no_transaction_can_start,
        _SELDOM,
        1,
        is_opening=True,
        overrides=operator_faults.DEFAULT_TRANSACTION_LOG,
    ),
    "cluster:no_topic_ids": Kind(operator_faults.no_topic_ids, _SOMETIMES),
    "cluster:mixed_releases": Kind(operator_faults.mixed_releases, _SOMETIMES),
    "input:topic_recreated": Kind(operator_faults.input_topic_recreated, _SELDOM, is_opening=True),
    "input:unbilled_records_lost": Kind(operator_faults.unbilled_records_lost, _SELDOM, 1),
    "input:billed_records_lost": Kind(operator_faults.billed_records_lost, _SELDOM, 1),
    "foreign:records": _brief(brief_faults.foreign_records),
    "foreign:line": Kind(operator_faults.foreign_line, _OFTEN),
    "redis:down": Kind(server_faults.redis_down, _OFTEN),
    "redis:flushed": Kind(server_faults.redis_flushed, _OFTEN),
    "redis:evicts": Kind(server_faults.redis_evicts, _OFTEN),
    "redis:cluster_mode": Kind(server_faults.redis_in_cluster_mode, _SOMETIMES),
    "state:deleted": Kind(state_faults.state_deleted, _SELDOM),
    "state:deleted_under_a_worker": Kind(state_faults.state_deleted_under_a_worker, _SOMETIMES),
    "state:overwritten": Kind(state_faults.state_overwritten, _SELDOM),
    "state:bits_flipped": Kind(state_faults.bits_flipped, _SELDOM),
    "changelog:compacted": Kind(state_faults.changelog_compacted, _SELDOM),
    "changelog:emptied": Kind(partial(state_faults.changelog_trimmed, keep=0), _SELDOM),
    "changelog:trimmed": Kind(partial(state_faults.changelog_trimmed, keep=1), _SELDOM),
    "offsets:earliest": Kind(partial(state_faults.offsets_reset, to="earliest"), _SELDOM),
    "offsets:latest": Kind(partial(state_faults.offsets_reset, to="latest"), _SELDOM),
    "topics:one_while_stopped": Kind(state_faults.topics_deleted_while_stopped, _SELDOM),
    "topics:one_while_running": Kind(state_faults.topics_deleted_while_running, _SELDOM),
    "topics:all_while_stopped": Kind(partial(state_faults.topics_deleted_while_stopped, topics=_ALL), _SELDOM),
    "topics:all_while_running": Kind(partial(state_faults.topics_deleted_while_running, topics=_ALL), _SELDOM),
    "topics:widened": Kind(operator_faults.internal_topics_widened, _SELDOM),
    "topics:rebuild": Kind(state_faults.rebuilt, _SELDOM),
    "two:brief_faults": _two(None, _OFTEN),
    "two:clock_and_another": _two(brief_faults.clock_back, _OFTEN),
    "two:kill_and_another": _two(brief_faults.worker_killed, _SOMETIMES),
    "two:full_disk_and_another": _two(brief_faults.disk_full, _SOMETIMES),
    "two:worker_and_broker_killed": Kind(server_faults.broker_killed_with_a_worker, _SELDOM, 1),
}
