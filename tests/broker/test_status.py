"""`status` says "unknown", never "closed", when its view is incomplete."""

import json
import re
import signal

import pytest
import redis

from models.market_calendar import Month
from processors.view.status import read_status
from tests.support.deployment import Deployment
from tests.support.servers import require_local_stack, wait_until
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.local import LocalRedis, free_port

REQUEST = {"requested_by": "[red]A. Analyst", "reason": "=first bill"}


@pytest.fixture(scope="module")
def system(servers, tmp_path_factory):
    with Deployment(servers, "status.", tmp_path_factory.mktemp("status"), session_timeout=30) as system:
        system.send(REGISTRY)
        system.start_worker()
        yield system


def state(system, month):
    return read_status(system.settings).months[Month.parse(month)].state


def bill(system, month, **options):
    system.send([*hourly(month), correction(month, "10")])
    system.close(month, **options)
    system.wait_until_caught_up()
    assert state(system, month) == "closed"


@pytest.mark.parametrize(("month", "evicted"), [("2025-01", "days:2025-01"), ("2025-02", "months")])
def test_evicted_keys_never_hide_charges_due_and_are_filled_again(system, month, evicted):
    bill(system, month)
    system.send([correction(month, "20", revision=2)])
    system.wait_until_caught_up()
    client = redis.from_url(system.settings.redis_url.get_secret_value())
    # Held still, the worker cannot mend the view before it is read.
    system.workers[0].signal(signal.SIGSTOP)
    try:
        assert client.delete(*client.keys(f"{system.prefix}*:{evicted}")) == 1
        status = read_status(system.settings)
    finally:
        system.workers[0].signal(signal.SIGCONT)
    assert status.months[Month.parse(month)].state in ("unknown", "unbilled changes")
    assert not status.caught_up
    system.wait_until_caught_up()
    assert state(system, month) == "unbilled changes"


def test_a_month_is_unknown_until_the_workers_have_taken_in_what_was_published(system):
    bill(system, "2025-03")
    system.workers[0].signal(signal.SIGSTOP)
    try:
        system.send([correction("2025-03", "20", revision=2)])
        assert state(system, "2025-03") == "unknown"
    finally:
        system.workers[0].signal(signal.SIGCONT)
    wait_until(lambda: state(system, "2025-03") == "unbilled changes", 60, "the change to show")


def test_a_redis_cluster_is_refused_by_name(system, tmp_path):
    require_local_stack()
    bill(system, "2025-04")
    with LocalRedis(tmp_path, settings=["cluster-enabled yes", f"cluster-port {free_port()}"]) as cluster:
        shown = json.loads(system.run("status", "2025-04", "--json", TRUEUP_REDIS_URL=cluster.url).stdout)
        assert shown["months"][0]["state"] == "unknown"
        assert "Redis Cluster" in shown["redis_error"]
        assert "Redis Cluster" in system.run("doctor", status=1, TRUEUP_REDIS_URL=cluster.url).stdout


def test_a_foreign_record_is_named(system):
    system.send_raw("closes", b'{"type": "close", "month": "2025-05"}')
    assert re.search(r"status\.closes/0 offset \d+ is not a close's answer", system.run("status").stdout)


def test_a_run_is_shown_with_its_rules_and_request_and_the_deadline_of_those_rules(system):
    bill(system, "2025-10", rules=1, **REQUEST)
    shown = system.run("status", "2025-10").stdout
    # Version 2 counts the Friday after Thanksgiving as a holiday, which gives November 26.
    assert "Corrections are due by the end of 2025-11-28" in shown
    assert "Newer rules exist" in shown and "whole market" in shown
    assert all(text in shown for text in REQUEST.values())
    [month] = json.loads(system.run("status", "2025-10", "--json").stdout)["months"]
    assert month["runs"][0].items() >= {"rules_version": 1, "members": [], **REQUEST}.items()
    assert month["newer_rules"] > 1
