"""The helper process answers as its caller would, or not at all."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from models import helper_process
from models.blocks import Block, DamagedBlockError
from models.fact_store import MemoryFacts
from models.helper_process import HelperProcess
from settlement import close
from tests.support.months import random_month
from tests.support.servers import wait_until
from tests.support.settling import blocks_of

JOBS = """
import os

def describe(shared, number):
    print("not an answer")
    return os.getpid(), id(shared), shared[0] / number
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    (tmp_path / "helper_jobs.py").write_text(JOBS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(helper_process, "_LOADED_AT", (tmp_path / "helper_jobs.py").stat().st_ctime)
    yield __import__("helper_jobs")
    del sys.modules["helper_jobs"]


def test_it_answers_from_another_process_and_keeps_what_is_shared(jobs):
    with closing(HelperProcess()) as helper:
        shared = [6]
        pid, first_copy, third = helper.submit(jobs.describe, shared, 3).result()
        assert helper.submit(jobs.describe, shared, 0).result() is None
        assert helper.submit(jobs.describe, shared, 2).result() == (pid, first_copy, 3)
        assert helper.submit(jobs.describe, [8], 2).result()[2] == 4
    assert (third, pid != os.getpid(), psutil.pid_exists(pid)) == (2, True, False)


def test_a_helper_that_was_killed_answers_nothing_and_takes_no_more(jobs):
    with closing(HelperProcess()) as helper:
        os.kill(helper.submit(jobs.describe, [1], 1).result()[0], signal.SIGKILL)
        assert helper.submit(jobs.describe, [1], 1).result() is None
        assert not helper.has_room


def test_a_frozen_helper_does_not_hold_up_its_closing(jobs):
    with closing(HelperProcess()) as helper:
        os.kill(helper.submit(jobs.describe, [1], 1).result()[0], signal.SIGSTOP)
        waiting = [helper.submit(jobs.describe, [1, bytes(5_000_000)], 1) for _ in range(2)]
        assert not helper.has_room
    assert [job.result() for job in waiting] == [None, None]


def test_code_that_was_replaced_since_the_parent_loaded_it_gives_no_answer(jobs, tmp_path):
    def replace():
        (tmp_path / "helper_jobs.py").write_text(JOBS.replace("/ number", "* number + 1"))
        return (tmp_path / "helper_jobs.py").stat().st_ctime > helper_process._LOADED_AT

    wait_until(replace, 10, "the file's time to move on")
    with closing(HelperProcess()) as helper:
        assert helper.submit(jobs.describe, [6], 3).result() is None


def test_it_ends_when_its_parent_is_killed():
    program = "from models.helper_process import *; h = HelperProcess(); print(h.submit(len, 'ab').result()); input()"
    with subprocess.Popen([sys.executable, "-uc", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"2\n"
        (helper,) = psutil.Process(parent.pid).children()
        parent.kill()

    def has_ended():
        try:
            return helper.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, 60, "the helper to end")


@pytest.fixture
def month():
    """Half of its blocks are held encoded."""
    built, facts = random_month(3, version=2), MemoryFacts()
    for number, block in enumerate(blocks_of(built.events)):
        for piece in block.encode() if number % 2 else ():
            facts.add_encoded(block.day, piece)
        facts.add([] if number % 2 else [block])
    days = [day for day in facts.days() if day.year > 1]
    return facts, close.registry_of(facts), days


def always_with_a_helper(monkeypatch):
    """Gives the days that the caller then sums itself."""
    summed_here = []
    summarise = close.summarise
    monkeypatch.setattr(close, "_WORTH_A_HELPER", 0)
    monkeypatch.setattr(close, "has_second_core", lambda: True)
    monkeypatch.setattr(close, "summarise", lambda day: summed_here.append(day.day) or summarise(day))
    return summed_here


def test_days_have_the_same_summaries_in_either_process(month, monkeypatch):
    alone = list(close.summaries_of(*month))
    summed_here = always_with_a_helper(monkeypatch)
    monkeypatch.setattr(helper_process, "_JOBS_AT_ONCE", 31)
    monkeypatch.setattr("concurrent.futures.Future.cancel", lambda future: False)

    assert list(close.summaries_of(*month)) == alone
    assert not summed_here and len(alone) > 1


def test_with_no_helper_to_be_had_the_caller_sums_every_day(month, monkeypatch):
    alone = list(close.summaries_of(*month))
    summed_here = always_with_a_helper(monkeypatch)
    monkeypatch.setattr(sys, "executable", "/no/such/python")

    assert list(close.summaries_of(*month)) == alone
    assert summed_here == month[2]


def test_a_fault_in_a_day_that_the_helper_had_is_raised_by_the_caller(month, monkeypatch):
    facts, registry, days = month
    facts.add_encoded(days[0], next(Block.encode(facts.blocks(days[0])[0]))[:-1])
    always_with_a_helper(monkeypatch)

    with pytest.raises(DamagedBlockError, match="fails its checksum"):
        list(close.summaries_of(facts, registry, days))
