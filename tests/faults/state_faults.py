"""Derived state that is damaged, compacted, trimmed, reset or deleted. The input and output topics stay whole."""

import shutil
import subprocess

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from processors.kafka.range_reader import RangeReader
from processors.kafka.topic_checks import read_states
from processors.kafka.topics import CO_PARTITIONED, FACTS, INTERNALS
from tests.faults.lane import PATIENCE
from tests.faults.worker_faults import await_death, kill_at, lose_all_state
from trueup.local import kafka_tool


def _start_and_bill(lane):
    lane.strike()
    lane.revive()
    lane.bill()
    lane.bill_nothing()


def state_deleted(lane):
    lose_all_state(lane)
    _start_and_bill(lane)


def state_deleted_under_a_worker(lane):
    with lane.held_at("before_rocksdb") as worker:
        shutil.rmtree(lane.state_folder(worker), ignore_errors=True)
    lane.bill()


def _state_files(lane, pattern):
    return sorted(
        path
        for worker in lane.workers
        for path in lane.state_folder(worker).rglob(f"*.db/{pattern}")
        if path.is_file() and path.stat().st_size
    )


def state_overwritten(lane):
    kill_at(lane, "after_rocksdb")
    lane.kill_all()
    files = _state_files(lane, "*")
    assert files
    for path in files:
        path.write_bytes(lane.chance.randbytes(min(path.stat().st_size, 4096)))
    _start_and_bill(lane)


def bits_flipped(lane, pattern=None, at=None):
    """One in each of RocksDB's files of a kind: `at` those bytes, or anywhere. Such a database may well open."""
    if not _state_files(lane, "*.sst") or not _state_files(lane, "*.blob"):
        # RocksDB turns its log into table files when it opens.
        lane.kill_all()
        lane.steady()
    kill_at(lane, "after_rocksdb")
    lane.kill_all()
    present = [kind for kind in ("*.sst", "*.blob", "*.log", "MANIFEST-*") if _state_files(lane, kind)]
    files = _state_files(lane, pattern or lane.chance.choice(present))
    assert files
    for path in files:
        content = bytearray(path.read_bytes())
        content[content.find(at) if at else lane.chance.randrange(len(content))] ^= 1 << lane.chance.randrange(8)
        path.write_bytes(content)
    _start_and_bill(lane)


def _configure_changelog(lane, config):
    entries = [ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET) for name, value in config.items()]
    resource = ConfigResource("topic", lane.topics.name(FACTS), incremental_configs=entries)
    lane.topics.admin.incremental_alter_configs([resource])[resource].result()


def _changelog(lane):
    """The keys that have a value in the facts changelog, and those that have a tombstone."""
    with RangeReader(lane.topics) as reader:
        records = [(message.key(), message.value()) for message in reader.whole(FACTS)]
    return {key for key, value in records if value}, {key for key, value in records if value is None}


def changelog_compacted(lane):
    lane.arm("merging_blocks", "hold")
    lane.trickle(lane.has_fired, "small blocks to be merged")
    lane.release()
    parts = lane.wait(lambda: set.intersection(*_changelog(lane)), "the merged parts and their tombstones")
    _configure_changelog(lane, {"segment.ms": "100", "min.cleanable.dirty.ratio": "0"})

    def is_compacted():
        # Only a new record ends a segment, and only ended segments are compacted.
        lane.change()
        return parts.isdisjoint(_changelog(lane)[0])

    lane.wait(is_compacted, "compaction to remove the merged parts")
    _configure_changelog(lane, {"segment.ms": "604800000", "min.cleanable.dirty.ratio": "0.5"})
    state_deleted(lane)


def _trim_changelog(lane, keep):
    """Leaves each partition its last `keep` records, and the workers no other copy."""
    lane.wait_until_caught_up(PATIENCE)
    lane.kill_all()
    lane.change()
    _configure_changelog(lane, {"cleanup.policy": "compact,delete"})
    cuts = [TopicPartition(lane.topics.name(FACTS), p, end - keep) for (_, p), end in lane.topics.ends([FACTS]).items()]
    # The new policy reaches a broker a moment after the controller has taken it.
    lane.wait(lambda: not any(f.exception() for f in lane.topics.admin.delete_records(cuts).values()), "the trim")
    for worker in lane.workers:
        shutil.rmtree(lane.state_folder(worker), ignore_errors=True)
    lane.strike()


def changelog_trimmed(lane, keep):
    """With no record kept there is no checkpoint, and with one it lacks its blocks. The input is read again."""
    _trim_changelog(lane, keep)
    lane.revive()
    lane.bill()


def killed_mending(lane):
    _trim_changelog(lane, keep=0)
    lane.arm("mending", "kill")
    lane.revive()
    lane.ask()
    await_death(lane, lane.victim())
    lane.revive()
    lane.bill()


def offsets_reset(lane, to):
    """Blocks wait for the day agent, and events for intake, when Kafka's own tool moves every group's offsets."""
    lane.wait(lambda: lane.topics.committed(lane.groups()[-1]), "the day agent's first commit")
    kill_at(lane, "before_changelog")
    lane.kill_all()
    lane.change()
    lane.await_members(0)
    intake, closer, days = lane.groups()
    arguments = ["--bootstrap-server", lane.settings.brokers, "--reset-offsets", f"--to-{to}", "--execute"]
    _group_tool(*arguments, "--group", intake, "--group", days, "--all-topics")
    # The closer commits no offsets, so the tool must be told its topic.
    _group_tool(*arguments, "--group", closer, "--topic", lane.topics.name("commands"))
    for group in (intake, closer, days):
        offsets = {tp: offset for tp, (offset, _) in lane.topics.committed(group).items()}
        wanted = (lane.topics.ends if to == "latest" else lane.topics.starts)({topic for topic, _ in offsets})
        assert offsets and offsets.items() <= wanted.items(), (group, offsets)
    _start_and_bill(lane)


def _group_tool(*arguments):
    command = kafka_tool("org.apache.kafka.tools.consumer.group.ConsumerGroupCommand", *arguments)
    subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE)


def _delete(lane, topics):
    lane.topics.delete(topics or [lane.chance.choice(list(INTERNALS))])


def topics_deleted_while_stopped(lane, topics=None):
    """By default one of the internal topics."""
    kill_at(lane, "after_offset_commit")
    lane.kill_all()
    _delete(lane, topics)
    lane.wait(lambda: len(INTERNALS.keys() - lane.topics.existing().keys()) == len(topics or [1]), "the deletion")
    _start_and_bill(lane)


def topics_deleted_while_running(lane, topics=None):
    with lane.held_at(lane.chance.choice(["blocks_sent", "before_changelog", "cut_pinned"])):
        _delete(lane, topics)
    lane.bill()
    lane.bill_nothing()


def rebuilt(lane):
    """The broker would auto-create the topics for any client that asked, with one partition and no compaction."""
    epoch = lane.topics.epoch()
    with lane.held_at(lane.chance.choice(["before_offset_commit", "before_rocksdb", "cut_pinned"])):
        lane.run("rebuild", "--yes")
        lane.strike()
    lane.bill()
    lane.wait(lambda: lane.topics.epoch() != epoch, "new internal topics")
    lane.bill_nothing()
    states = read_states(lane.topics, list(CO_PARTITIONED))
    found = [(state.partitions, state.config["cleanup.policy"]) for state in states.values()]
    assert found == [(lane.settings.partitions, policy) for policy in ("delete", "compact", "compact")], found
