import csv
import re
import secrets
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect
from pydantic import SecretStr

from benchmarks.console_pages import measure
from tests.browser.chromium import drawn, running_chromium, watched_page
from tests.browser.consoles import HOSTILE_NAME, correction, dead_address, first_bill, running_console
from tests.support.deployment import Deployment

MONTH = "months/2025-11"
DECEMBER = {"type": "bus_energy", "pnode": "a", "start": "2025-12-01T05:00:00Z", "mwh": 10}


@pytest.fixture(scope="module")
def system(servers, tmp_path_factory):
    """November has two runs, December's close was blocked, and three records were rejected."""
    with Deployment(servers, f"t{secrets.token_hex(4)}.", tmp_path_factory.mktemp("live"), partitions=1) as deployment:
        deployment.send([*first_bill(), DECEMBER])
        deployment.send_raw("lmp", HOSTILE_NAME.encode(), b"\xff\xfe", None)
        deployment.start_worker()
        assert deployment.close("2025-11").outcome == "billed"
        deployment.send([correction(120, 2)])
        assert deployment.close("2025-11", requested_by="Ada", reason=HOSTILE_NAME).outcome == "billed"
        assert deployment.close("2025-12").outcome == "blocked"
        deployment.wait_until_caught_up()
        yield deployment


@contextmanager
def console_of(system, **changes):
    with running_console(settings=system.settings.model_copy(update=changes)) as console:
        yield console


def test_every_page_answers_on_the_live_system(system):
    assert {"live node's hours, first", "live differences, first"} <= measure([], system.settings).keys()


def test_runs_are_traced_to_kafka_records_and_a_blocked_close_has_its_causes(system):
    with console_of(system) as console:
        december, november = console.get("months")["rows"]
        assert (december["state"], november["state"], november["mwh"]) == ("blocked", "closed", "28834.000000")
        assert console.get("months/2025-12/runs/blocked/findings")["rows"][0]["severity"] == "block"
        line = {"participant": "A", "line_item": "meter_correction", "ref": "TIE"}
        (fact,) = console.get(f"{MONTH}/differences/facts", old=1, new=2, **line)["rows"]
        assert fact["new"]["place"]["text"] == f"{system.prefix}corrections/0, offset 1"
        assert console.get(f"{MONTH}/nodes", q="solar")["rows"][0]["pnode"] == "back"


def test_postings_are_the_events_that_billing_read_in_the_order_of_issue(system):
    def report(*flags):
        return list(csv.DictReader(system.run("report", "postings", *flags).stdout.splitlines()))

    events = [event for event in system.read("charges") if event["run"] <= 2]
    rows = report("--first", "2025-11:1", "--last", "2025-11:2")
    assert sorted((row["line_id"], row["delta"]) for row in rows) == sorted((e["id"], e["delta"]) for e in events)
    assert [(row["run"], row["delta"]) for row in rows if row["participant"] == "A"] == [
        ("1", "3500.00"),
        ("2", "700.00"),
    ]
    second, _ = report("--month", "2025-11", "--run", 2, "--totals")
    assert (second["run_charges"], second["run_net"], second["reason"]) == ("700.00", "0.00", HOSTILE_NAME)


def test_with_redis_down_it_says_so_and_still_shows_statements(system):
    with dead_address() as address, console_of(system, redis_url=SecretStr(f"redis://{address}")) as console:
        assert list(console.get("status")["outages"]) == ["redis"]
        assert console.get(f"{MONTH}/completeness", 503)["outage"] == "redis"
        assert console.get(f"{MONTH}/runs/1/statement", participant="A")["net"] == "3500.00"
        assert console.get("reverse-flows")["rows"][0]["pnode"] == "back"


def test_with_kafka_down_it_says_so_and_still_shows_running_averages(system):
    with dead_address() as address, console_of(system, brokers=address) as console:
        assert list(console.get("status")["outages"]) == ["kafka"]
        assert console.get(MONTH)["state"] == "unknown"
        nodes = console.get(f"{MONTH}/nodes")
        assert (nodes["names"], nodes["rows"][0]["price"]) == (False, "40.000000")
        assert [console.get(path, 503)["outage"] for path in (f"{MONTH}/runs/1", "rejects")] == ["kafka"] * 2


def test_the_page_shows_rejects_as_text_and_follows_new_events(system):
    with console_of(system) as console, running_chromium() as browser, watched_page(browser, console) as page:
        page.goto("/#/rejects")
        expect(drawn(page, "Rejects").locator("pre")).to_have_text(["//4=", HOSTILE_NAME])
        expect(page.locator("main")).to_contain_text("a tombstone")
        expect(page.locator("main img, main script")).to_have_count(0)
        page.goto("/#/2025-11")
        expect(page.locator(".title .badge")).to_have_text("closed")
        expect(page.locator("main")).to_contain_text(f"Requested by Ada: {HOSTILE_NAME}")
        expect(page.locator("main img, main script")).to_have_count(0)
        try:
            system.send([correction(130, 3)])
            expect(page.locator("main")).to_contain_text(re.compile("Unbilled changes.* on day 1 "))
        finally:
            assert system.close("2025-11").outcome == "billed"
