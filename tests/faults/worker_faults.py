"""Workers that die, freeze, join and leave. Each fault strikes with a change in flight, and ends with it billed."""

import contextlib
import json
import shutil
import signal
import time

import psutil

from models.events import TOPIC_OF
from tests.faults.changing_month import MONTH
from tests.faults.lane import BUSY_POINTS, PATIENCE
from trueup.local.worker_process import READY


def await_death(lane, victim):
    assert victim.wait(PATIENCE) == -signal.SIGKILL
    lane.release()


def kill_at(lane, point):
    await_death(lane, lane.spring(point, "kill"))


def killed(lane, point):
    kill_at(lane, point)
    lane.revive()
    if point == "after_transaction":
        # That run is out already. It is the next one that shows what the restart made of it.
        lane.bill()
        lane.strike()
        lane.change()
    lane.bill()


def killed_merging_blocks(lane):
    # Intake must go on while the trickle lasts, so the kill comes from outside.
    lane.arm("merging_blocks", "hold")
    lane.trickle(lane.has_fired, "small blocks to be merged")
    victim = lane.victim()
    victim.kill()
    await_death(lane, victim)
    lane.revive()
    lane.bill()


def killed_recovering(lane):
    lose_all_state(lane)
    lane.arm("recovering", "kill")
    lane.revive()
    await_death(lane, lane.victim())
    lane.revive()
    lane.bill()


def _held_with_a_helpers_answer(lane):
    """One worker, which is about to take a day's sums from its helper process."""
    lane.stop_all()
    lane.start_one(FAULT_AS_IF_LARGE="yes")
    lane.arm("helper_answered", "hold")

    def change_every_day():
        lane.change([lane.month.revised_kwh(day) for day in MONTH.days])
        lane.wait(lane.is_taken_in, "intake")
        # A worker that is never left in peace would not get to the days at the end of its list.
        time.sleep(1)
        return lane.has_fired()

    lane.wait(change_every_day, "the helper to answer")
    return lane.victim()


def killed_with_a_helper(lane):
    victim = _held_with_a_helpers_answer(lane)
    victim.kill()
    await_death(lane, victim)
    lane.revive()
    lane.bill()


def helper_signalled(lane, number):
    """The sums that it has given are billed, and then the worker does without it."""
    (helper,) = psutil.Process(_held_with_a_helpers_answer(lane).pid).children()
    helper.send_signal(number)
    lane.release()
    lane.bill()
    lane.change([lane.month.revised_kwh(day) for day in MONTH.days])
    lane.bill()
    with contextlib.suppress(psutil.NoSuchProcess):
        helper.kill()


def lose_all_state(lane):
    """With blocks on their way into the table."""
    kill_at(lane, "before_changelog")
    lane.kill_all()
    for worker in lane.workers:
        shutil.rmtree(lane.state_folder(worker), ignore_errors=True)


def frozen(lane, point):
    """The other worker bills the change, and the next. The first then wakes and carries on where it stood."""
    lane.steady(2)
    zombie = lane.spring(point, "freeze")
    lane.release()
    lane.await_members(1)
    lane.bill()
    lane.change()
    lane.bill()
    zombie.signal(signal.SIGCONT)
    lane.await_members(2)
    lane.change()
    lane.bill()


def frozen_then_state_lost(lane):
    """The woken worker writes an old checkpoint over its successor's, and a recovery has nothing but that changelog."""
    frozen(lane, "before_changelog")
    lose_all_state(lane)
    lane.revive()
    lane.bill()


def joins_during_ingest(lane):
    newcomer = lane.start_one()
    lane.trickle(lambda: READY in newcomer.log_since_start(), "the new worker")
    lane.strike()
    lane.change()
    lane.bill()


def leaves_during_ingest(lane):
    lane.steady(2)
    with lane.held_at(lane.chance.choice(["blocks_sent", "before_offset_commit", "before_rocksdb"])) as leaver:
        leaver.signal(signal.SIGTERM)
        lane.change()
    lane.bill()
    assert leaver.wait(PATIENCE) == 0


def joins_during_close(lane):
    with lane.held_at(lane.chance.choice(["cut_pinned", "inside_transaction"])):
        lane.start_one()
        lane.await_members(len(lane.running))
        lane.strike()
    lane.bill()


def leaves_during_close(lane):
    lane.steady(2)
    with lane.held_at(lane.chance.choice(["cut_pinned", "inside_transaction"])):
        leaver = lane.chance.choice(lane.running)
        leaver.signal(signal.SIGTERM)
        lane.wait(lambda: lane.topics.members(lane.groups()[-1]) < 2, "the worker to give up its days")
    lane.bill()
    assert leaver.wait(PATIENCE) == 0


def disk_full(lane):
    """Until the worker has failed on it. The cure is to make room."""
    worker = lane.spring(lane.chance.choice(["before_changelog", "before_rocksdb"]), "hold")
    seen = len(worker.log_since_start())
    with lane.under(worker, is_disk_full=True):
        lane.release()
        lane.await_log(worker, seen, "File too large")
        lane.ask()
    lane.strike()
    lane.bill()


def clock_jumped(lane, seconds):
    """It stays wrong until the change is billed."""
    worker = lane.spring(lane.chance.choice(BUSY_POINTS), "hold")
    with lane.under(worker, clock_shift=seconds):
        lane.release()
        lane.bill()


def clock_far_ahead(lane):
    """Kafka 4 refuses a record from more than an hour ahead, and Kafka 3.9 takes it. The cure is to set the clock."""
    lane.steady(1)
    (worker,) = lane.running
    seen = len(worker.log_since_start())
    with lane.under(worker, clock_shift=7200):
        lane.change()
        lane.wait(lambda: "Invalid timestamp" in worker.log_since_start()[seen:] or lane.is_taken_in(), "a refusal")
    lane.strike()
    lane.bill()


def producer_aborts(lane):
    """Its revisions are higher than those that count, so they would win if they were read."""
    real, aborted = lane.month.revisions(), lane.month.revisions()
    producer = lane.producer(**{"transactional.id": f"{lane.prefix}metering"})
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    for event in aborted:
        producer.produce(lane.prefix + TOPIC_OF[event["type"]], json.dumps(event))
    assert producer.flush(PATIENCE) == 0
    lane.change(real)
    lane.ask()
    lane.strike()
    producer.abort_transaction(PATIENCE)
    lane.bill()
