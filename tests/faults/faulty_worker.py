"""`trueup worker` with traps in it. The product has no fault hooks, so this wraps its methods and then runs it.

The file `armed` in the folder FAULT_TRAPS names a point and an action. The first worker to reach that point renames the
file to `fired-<pid>` and acts: `kill` is SIGKILL, `freeze` is SIGSTOP, and `hold` stops that one thread until the file
is deleted. FAULT_GUARD_OFF names a guard to switch off, to show that the verifier notices. FAULT_OTHER_RELEASE
makes it summarise days under another version, and FAULT_CONDITIONS names the file that conditions.py follows.
FAULT_AS_IF_LARGE makes it treat the small month as it would a full-size backlog.
"""

import functools
import os
import signal
import time
import uuid
from pathlib import Path
from typing import NamedTuple

from processors.close import publisher
from processors.close.ledger import Ledger
from processors.close.publisher import Publisher
from processors.close.summary_collector import SummaryCollector
from processors.days import mending, messages, sums_helper
from processors.days.facts_table import FactsPartition
from processors.days.summary_server import SummaryServer
from processors.days.sums_table import SumsPartition
from processors.days.sums_upkeep import SumsUpkeep
from processors.days.table_store import BlockStore, TablePartition
from processors.intake import gathering
from processors.intake.gathering import Gathering
from processors.intake.service import Intake
from processors.kafka import clients, fast_reader
from settlement.facts import hourly_facts
from tests.faults.conditions import ConditionsFollower
from trueup import cli


class Point(NamedTuple):
    moment: str
    # A class or a module.
    owner: object
    method: str
    # A method that must have given something since the arming, so that the trap fires with work in flight.
    follows: tuple[type, str] | None = None


_BLOCK = (FactsPartition, "add")
POINTS = {
    "before_receipts": Point("before", Intake, "_send_receipts", (Gathering, "finish")),
    "blocks_sent": Point("after", Intake, "_send"),
    "before_offset_commit": Point("before", Intake, "_commit", (Intake, "_send")),
    "after_offset_commit": Point("after", Intake, "_commit", (Intake, "_send")),
    "before_changelog": Point("before", TablePartition, "send", _BLOCK),
    "inside_changelog": Point("after", TablePartition, "send", _BLOCK),
    "before_rocksdb": Point("before", TablePartition, "store", _BLOCK),
    "after_rocksdb": Point("after", TablePartition, "store", _BLOCK),
    "merging_blocks": Point("before", TablePartition, "store", (FactsPartition, "merge_small_blocks")),
    "saving_sums": Point("before", TablePartition, "store", (SumsPartition, "writes")),
    "helper_answered": Point("before", SumsUpkeep, "_adopt_from_helper"),
    "recovering": Point("after", BlockStore, "apply_changelog_batch"),
    "mending": Point("before", mending, "save"),
    "rewinding": Point("after", FactsPartition, "without_rows"),
    "cut_pinned": Point("before", SummaryCollector, "collect"),
    "asking_for_summaries": Point("before", SummaryCollector, "_ask"),
    "summary": Point("after", SummaryServer, "_reply"),
    "before_transaction": Point("before", Publisher, "publish"),
    "inside_transaction": Point("before", Publisher, "_send_outcome"),
    "before_transaction_commit": Point("before", Publisher, "_commit"),
    "after_transaction": Point("after", Publisher, "_commit"),
}


class Traps:
    def __init__(self, folder):
        self._folder = folder
        # For each method that a point follows, the arming under which it last did some work.
        self._worked = {}

    def lay(self):
        methods = {(point.owner, point.method) for point in POINTS.values()}
        for owner, method in methods | {point.follows for point in POINTS.values() if point.follows}:
            setattr(owner, method, self._wrapped(owner, method))

    def _wrapped(self, owner, method):
        original = getattr(owner, method)

        @functools.wraps(original)
        def wrapper(*arguments, **keywords):
            self._reach(("before", owner, method), arguments)
            result = original(*arguments, **keywords)
            if result != {}:
                self._worked[owner, method] = self._arming()
            self._reach(("after", owner, method), arguments)
            return result

        return wrapper

    def _arming(self):
        try:
            return (self._folder / "armed").read_text()
        except FileNotFoundError:
            return None

    def _reach(self, here, arguments):
        if not (arming := self._arming()):
            return
        name, action, _ = arming.split()
        point = POINTS[name]
        if point[:3] != here or (point.follows and self._worked.get(point.follows) != arming):
            return
        # The blocks reach the broker, and the checkpoint or the receipts that should follow them do not.
        if name == "inside_changelog":
            arguments[1].client.flush()
        elif name == "before_receipts":
            arguments[0]._producer.client.flush()
        fired = self._folder / f"fired-{os.getpid()}"
        try:
            (self._folder / "armed").rename(fired)
        except FileNotFoundError:
            return
        if action != "hold":
            signal.raise_signal({"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}[action])
        while action == "hold" and fired.exists():
            time.sleep(0.02)


class _WithoutTransactions:
    def __init__(self, client):
        self._client = client

    def __getattr__(self, name):
        return (lambda *arguments: None) if "transaction" in name else getattr(self._client, name)


def _no_transaction():
    def plain_producer(settings, **transactional):
        producer = clients.AckedProducer(settings)
        producer.client = _WithoutTransactions(producer.client)
        return producer

    publisher.AckedProducer = plain_producer
    # This second guard would find the lines that have no run, and refuse to bill.
    Ledger.verify = lambda self: None


def _no_fencing():
    Publisher._transactional_id = lambda self: uuid.uuid4().hex


def _no_read_committed():
    clients.consumer = functools.partial(clients.consumer, isolation_level="read_uncommitted")


GUARDS_OFF = {"transaction": _no_transaction, "fencing": _no_fencing, "read_committed": _no_read_committed}


def _as_if_large():
    """Every short cut that only a large month takes otherwise."""
    fast_reader.LEAST_BACKLOG, gathering._MOST_RECORDS = 1, 1
    sums_helper._WORTH_A_HELPER, sums_helper.has_second_core = 1, lambda: True
    hourly_facts._WORTH_COMPILED_STEPS = 0


def main():
    if os.environ.get("FAULT_AS_IF_LARGE"):
        _as_if_large()
    if guard := os.environ.get("FAULT_GUARD_OFF"):
        GUARDS_OFF[guard]()
    if os.environ.get("FAULT_OTHER_RELEASE"):
        messages.SUMMARY_VERSION += 1
    ConditionsFollower(Path(os.environ["FAULT_CONDITIONS"])).start()
    Traps(Path(os.environ["FAULT_TRAPS"])).lay()
    cli.main()
