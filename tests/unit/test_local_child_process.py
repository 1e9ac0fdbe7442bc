import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from models.errors import TrueupError
from tests.support.servers import wait_until
from trueup.local import ChildProcess

WITH_A_CHILD_OF_ITS_OWN = ["sh", "-c", "sleep 600 & echo up; wait"]


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def test_a_stop_leaves_nothing_that_was_started(tmp_path):
    before = set(psutil.Process().children(recursive=True))
    with ChildProcess(WITH_A_CHILD_OF_ITS_OWN, tmp_path / "log") as child:
        child.wait_for_log("up", 20)
        started = set(psutil.Process().children(recursive=True)) - before
    assert len(started) == 3  # The child, its child and the watchdog.
    assert child.returncode == -signal.SIGTERM
    wait_until(lambda: have_ended(started), 10, "the processes to end")


def test_children_end_when_their_parent_is_killed(tmp_path):
    code = f"""
import signal, sys
from trueup.local import ChildProcess
ChildProcess({WITH_A_CHILD_OF_ITS_OWN}, sys.argv[1]).start().wait_for_log("up", 20)
print("started", flush=True)
signal.pause()
"""
    argv = [sys.executable, "-c", code, tmp_path / "inner"]
    with ChildProcess(argv, tmp_path / "log", cwd=Path(__file__).parents[2]) as parent:
        parent.wait_for_log("started", 30)
        descendants = psutil.Process(parent.pid).children(recursive=True)
        assert len(descendants) == 3
        parent.signal(signal.SIGKILL)
        wait_until(lambda: have_ended(descendants), 10, "the orphans to end")


def test_a_child_outlives_the_thread_that_started_it_and_is_out_of_reach_of_ctrl_c(tmp_path):
    child = ChildProcess(["sleep", "600"], tmp_path / "log")
    with ThreadPoolExecutor(1) as thread:
        thread.submit(child.start).result()
    assert os.getsid(child.pid) == child.pid
    child.stop()
    assert child.returncode == -signal.SIGTERM


def test_a_child_that_ignores_sigterm_is_killed(tmp_path):
    with ChildProcess(["sh", "-c", "trap '' TERM; echo up; sleep 600"], tmp_path / "log") as child:
        child.wait_for_log("up", 20)
        child.stop(timeout=0.1)
        assert child.returncode == -signal.SIGKILL


def test_a_frozen_child_is_woken_to_stop_cleanly(tmp_path):
    with ChildProcess(["sh", "-c", "trap 'exit 7' TERM; echo up; sleep 600 & wait"], tmp_path / "log") as child:
        child.wait_for_log("up", 20)
        child.signal(signal.SIGSTOP)
    assert child.returncode == 7


def test_an_early_exit_is_reported_with_the_log_of_this_start_only(tmp_path):
    (tmp_path / "log").write_text("ready\n")
    child = ChildProcess(["sh", "-c", 'echo "$CAUSE" >&2; exit 3'], tmp_path / "log", {"CAUSE": "no disk"})
    with child, pytest.raises(TrueupError, match=r"ended with status 3 .*:\nno disk$"):
        child.wait_for_log("ready", 20)


def test_a_missing_program_is_named(tmp_path):
    with pytest.raises(TrueupError, match="absent is not a program"):
        ChildProcess([tmp_path / "absent"], tmp_path / "log").start()
