"""Kafka as other people run it. Where a close is rightly refused, the cause is checked and its cure applied."""

import json
from unittest.mock import patch

from click.testing import CliRunner
from confluent_kafka.admin import AdminClient

from processors.kafka.topic_checks import read_states
from processors.kafka.topics import CO_PARTITIONED
from processors.kafka.transactions import reported_trouble
from tests.faults import server_faults
from tests.faults.changing_month import MONTH
from tests.faults.conditions import describe_topics_without_ids
from tests.faults.lane import PATIENCE
from tests.faults.worker_faults import await_death
from trueup.commands import rebuild
from trueup.local.worker_process import READY

_TRANSACTION_LOG = ("transaction.state.log.replication.factor", "transaction.state.log.min.isr")
# Broker settings under which one broker can start no transaction: Kafka's own.
DEFAULT_TRANSACTION_LOG = dict.fromkeys(_TRANSACTION_LOG)


def _cure_lost_corrections(lane):
    answer = lane.answer()
    assert answer["outcome"] == "blocked", (answer["outcome"], answer["error"])
    causes = [(cause["code"], cause["subject"]) for cause in answer["result"]["causes"]]
    assert causes == [("lost_input", lane.topics.name("corrections"))], causes
    lane.publish(event for event in lane.month.events if event["type"] == "meter_correction")
    lane.ask(accept_lost_input=True)
    lane.bill()


def input_topic_recreated(lane):
    """The next month's corrections refill its offsets. It opens a deployment, as no earlier run can be audited."""
    lane.begin()
    lane.change()
    used = lane.topics.ends(["corrections"])["corrections", 0]
    epoch = lane.topics.epoch()
    lane.topics.delete(["corrections"])
    lane.strike()
    lane.runs_without_input.add(1)
    lane.wait(lambda: lane.topics.epoch() != epoch, "a worker to create the topic anew")
    lane.renew_producer()
    lane.publish(event | {"month": str(MONTH + 1)} for _ in range(used) for event in lane.month.corrections(1))
    _cure_lost_corrections(lane)


def _last_segment(lane):
    return max(lane.servers.kafka.data_dir.rglob(f"{lane.topics.name('corrections')}-0/*.log"))


def _cut_short(lane, segment, size):
    """As a power cut would. Sometimes the workers see nothing of it until the offsets have been used again."""
    if lane.chance.random() < 0.5:
        lane.kill_all()
    lane.servers.kafka.kill_broker(0)
    with segment.open("r+b") as file:
        file.truncate(size)
    lane.servers.kafka.start_broker(0)
    lane.renew_producer()
    lane.strike()


def unbilled_records_lost(lane, *, kill_while_rewinding=False):
    """The workers had stored them. Their revisions are higher than those that take their offsets."""
    replacements, lost = lane.month.revisions(), lane.month.corrections()
    segment = _last_segment(lane)
    flushed = segment.stat().st_size
    lane.publish(lost)
    lane.wait_until_caught_up(PATIENCE)
    if kill_while_rewinding:
        lane.arm("rewinding", "kill")
    _cut_short(lane, segment, flushed)
    lane.change(replacements)
    lane.revive()
    lane.ask()
    if kill_while_rewinding:
        await_death(lane, lane.victim())
        lane.revive()
    lane.bill()


def billed_records_lost(lane):
    segment = _last_segment(lane)
    flushed = segment.stat().st_size
    lane.change()
    lane.bill()
    _cut_short(lane, segment, flushed)
    lane.runs_without_input.add(len(lane.statements))
    lane.change()
    lane.revive()
    _cure_lost_corrections(lane)


def internal_topics_widened(lane):
    """Days move to other partitions. Then the first, superseded corrections are published again."""
    wider = lane.topics.existing()[CO_PARTITIONED[0]] + 1
    with lane.held_at(lane.chance.choice(["blocks_sent", "before_changelog", "cut_pinned"])):
        lane.topics.widen(dict.fromkeys(CO_PARTITIONED, wider))
    lane.publish(event for event in lane.month.first_events if event["type"] == "meter_correction")
    lane.bill()
    lane.bill_nothing()


def mixed_releases(lane):
    lane.steady(1)
    other = lane.start_one(FAULT_OTHER_RELEASE="1")
    other.wait_for_log(READY, PATIENCE)
    lane.change()
    lane.refusal("Run one release on all workers")
    other.stop()
    lane.strike()
    lane.bill()


def foreign_line(lane):
    # Each has a run of its own, as one hash disowns all of a run's lines.
    run = 1_000_000 + len(lane.statements)
    stray = lane.read("charges")[0] | {"id": f"stray-{run}", "run": run}
    lane.publish_raw(["charges"], json.dumps(stray))
    lane.strike()
    lane.change()
    token = lane.refusal("belongs to no run").split()[-1]
    lane.taken_back.add(stray["id"])
    lane.ask(disown=[token])
    lane.bill()


def no_topic_ids(lane):
    """Simulated, in a worker and in `trueup rebuild`. Both must refuse, and delete nothing."""
    lane.steady(1)
    (worker,), epoch = lane.running, lane.topics.epoch()
    seen = len(worker.log_since_start())
    with lane.under(worker, has_topic_ids=False):
        lane.change()
        with patch.object(AdminClient, "describe_topics", describe_topics_without_ids):
            refusal = CliRunner().invoke(rebuild.command, ["--yes"], env=lane.env).exception
        assert "give no topic ids" in str(refusal), refusal
        lane.await_log(worker, seen, "give no topic ids")
    lane.strike()
    lane.bill()
    assert lane.topics.epoch() == epoch


def broker_down_at_first_start(lane):
    """One of three. It opens a deployment."""
    lane.servers.kafka.stop_broker(2)
    lane.strike()
    lane.begin()
    for state in read_states(lane.topics, ["charges", "allocations", "runs"]).values():
        assert (state.replicas, state.config["min.insync.replicas"]) == (3, "2"), state
    server_faults.bring_back(lane, 2)


def no_transaction_can_start(lane):
    """It opens a deployment, on a new broker that has DEFAULT_TRANSACTION_LOG."""
    lane.start_up()
    lane.ask()
    trouble = lane.wait(lambda: reported_trouble(lane.topics), "the closer to say why it cannot bill")
    assert f"{_TRANSACTION_LOG[0]}=3" in trouble, trouble
    lane.servers.kafka.kill_broker(0)
    with (lane.servers.kafka.data_dir / "broker-0" / "server.properties").open("a") as settings:
        settings.writelines(f"{name}=1\n" for name in _TRANSACTION_LOG)
    server_faults.start_broker_and_bill(lane)
