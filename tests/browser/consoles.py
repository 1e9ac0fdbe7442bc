"""A console in a thread of this process, a client for its API, and folders for it to show."""

import asyncio
import http.client
import json
import socket
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

from models.market_calendar import Month
from models.outputs import RuleSettings
from processors.settings import Settings
from settlement.close import settle_facts
from tests.support.servers import wait_until
from tests.support.settling import facts_of
from trueup.console.server import serving
from trueup.runs.folder import write_run_folder

MONTH = "2025-11"
HOSTILE_ID = '../<b>B</b>?&#%2F"'
HOSTILE_NAME = "<img src=x onerror=\"document.title='owned'\"><script>document.title='owned'</script>"


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Console:
    def __init__(self, address):
        self.address = address

    def request(self, path, headers=None, /, method="GET", **query):
        with closing(http.client.HTTPConnection(urlsplit(self.address).netloc, timeout=60)) as connection:
            connection.request(method, f"{path}?{urlencode(query)}", headers=headers or {})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def loaded(self, path, /, **query):
        def reply():
            answer = self.request(f"/api/{path}", **query)
            return answer if answer.status != 202 else None

        return wait_until(reply, 90, f"{path} to load")

    def get(self, path, status=200, /, **query):
        reply = self.loaded(path, **query)
        assert reply.status == status, reply.body
        return reply.json


@contextmanager
def running_console(folders=(), settings=None):
    assert folders or settings, "a live console needs this test's own servers"
    started = Future()

    async def serve():
        async with serving(settings or Settings(), folders, "127.0.0.1", 0) as address:
            started.set_result((address, asyncio.get_running_loop(), stop := asyncio.Event()))
            await stop.wait()

    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(asyncio.run, serve())
        served.add_done_callback(lambda ended: started.done() or started.set_exception(ended.exception()))
        address, loop, stop = started.result(60)
        try:
            yield Console(address)
        finally:
            loop.call_soon_threadsafe(stop.set)


@contextmanager
def dead_address():
    """A port that this process holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@cache
def first_bill():
    """A month whose figures can be worked out in the head.

    Buses a and b take 10 and 30 MWh an hour at $20 and $40, so the load-weighted average is $35. A correction of 100
    MWh on their tie costs A $3,500. Bus `back` is priced at $35, and in the first 3 hours injects 2 MWh, where it
    otherwise has none. 60 more buses have no load.
    """
    events = [
        {"type": "participant", "id": "A", "name": "Alder Power"},
        {"type": "participant", "id": HOSTILE_ID, "name": HOSTILE_NAME},
        {"type": "meter", "id": "TIE", "kind": "internal_tie", "party": "A", "counterparty": HOSTILE_ID},
        correction(100),
    ]
    events += [{"type": "edc", "id": edc, "zone": "Z", "fully_metered": False} for edc in ("A", HOSTILE_ID)]
    buses = [
        ("a", "Alder Street", "A", 10, 20),
        ("b", HOSTILE_NAME, HOSTILE_ID, 30, 40),
        ("back", "Solar Farm", "A", 0, 35),
    ]
    for bus, name, edc, mwh, lmp in [*buses, *((f"idle-{n}", f"Spare {n}", "A", 0, 1) for n in range(60))]:
        energy = [-2] * 3 + [0] * 718 if bus == "back" else [mwh] * 721
        events += [
            {"type": "pnode", "id": bus, "name": name, "kind": "load", "edc": edc},
            {"type": "bus_energy", "pnode": bus, "start": "2025-11-01T04:00:00Z", "mwh": energy},
            {"type": "lmp", "pnode": bus, "start": "2025-11-01T04:00:00Z", "total": [lmp] * 721},
        ]
    return events


def correction(mwh, revision=1):
    when = {"month": MONTH, "submitted_at": "2025-12-09T14:00:00Z"}
    return {"type": "meter_correction", "meter": "TIE", "mwh": mwh, "revision": revision, **when}


# In the second 01:00 of 2 November, bus a has no load.
GAP = {"type": "bus_energy", "pnode": "a", "start": "2025-11-02T01:00:00-05:00", "revision": 2, "withdrawn": True}


def write_folder(folder, events, run=None):
    facts = facts_of(events)
    settlement = settle_facts(facts, Month.parse(MONTH), RuleSettings())
    write_run_folder(folder, settlement, facts, "close" if run else "settle", line_items={}, run=run)
    return folder


def write_folders(parent):
    """A blocked close, then run 1, then run 2, in which the correction is 120 MWh."""
    return [
        write_folder(parent / "with a gap", [*first_bill(), GAP]),
        write_folder(parent / "first", first_bill(), 1),
        write_folder(parent / "second", [*first_bill(), correction(120, 2)], 2),
    ]
