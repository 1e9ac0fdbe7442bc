import logging
import re
import socket
import sys
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from models.errors import InputError, TrueupError
from processors.settings import Settings
from tests.browser.consoles import Console, running_console
from trueup.console.server import serving
from trueup.local.child_process import ChildProcess

TOKEN = "a-token-that-no-log-may-hold"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.mark.parametrize("token", [None, "", "  "])
@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "localhost.invalid"])
async def test_another_address_than_loopback_is_refused_without_a_token(folders, monkeypatch, host, token):
    monkeypatch.setattr(web, "TCPSite", lambda *arguments: pytest.fail("it went on to listen"))
    with pytest.raises(InputError, match="TRUEUP_CONSOLE_TOKEN"):
        async with serving(Settings(console_token=token), folders, host, 0):
            pass


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("127.0.0.1", 200), ("[::1]:80", 200), ("site.invalid", 403), ("127.0.0.1.invalid:80", 403)],
)
def test_without_a_token_only_loopback_names_are_answered(console, host, status):
    assert [console.request(path, {"Host": host}).status for path in ("/", "/api/months")] == [status] * 2


def test_with_a_token_data_needs_it_or_the_cookie_that_it_earns(folders):
    with running_console(folders, Settings(console_token=TOKEN)) as console:
        for wrong in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}, {"Authorization": "Bearer é"}):
            for path in ("/api/months", "/api/session", "/api/months/2025-11/runs/1/statement.csv", "/api/none"):
                assert console.request(path, wrong).status == 401
        assert console.request("/").status == console.request("/api/months", BEARER).status == 200
        cookie = console.request("/api/session", BEARER).headers["Set-Cookie"]
        assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and TOKEN not in cookie
        pair = cookie.partition(";")[0]
        assert [console.request("/api/months", {"Cookie": own}).status for own in (pair, pair[:-1])] == [200, 401]


def test_not_even_a_malformed_request_puts_the_token_in_a_log(folders, caplog):
    caplog.set_level(logging.DEBUG)
    with running_console(folders, Settings(console_token=TOKEN)) as console:
        console.request("/api/months", BEARER, token=TOKEN)
        with socket.create_connection(("127.0.0.1", urlsplit(console.address).port), 30) as connection:
            connection.sendall(f"GET /api/months HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
            assert b" 400 " in connection.recv(100)
    assert TOKEN not in caplog.text


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_nothing_can_be_written(console, method):
    assert console.request("/api/months/2025-11", method=method).status == 405


def test_only_the_assets_are_served_and_all_under_the_content_policy(console):
    replies = [console.request(path) for path in ("/", "/pages/runs.js", "/api/months", "/../server.py")]
    assert [reply.status for reply in replies] == [200, 200, 200, 404]
    for policy in (reply.headers["Content-Security-Policy"] for reply in replies):
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy


async def test_a_port_in_use_and_a_folder_that_is_no_run_are_named(console, folders, tmp_path):
    with pytest.raises(TrueupError, match="already in use"):
        async with serving(Settings(), folders, "127.0.0.1", urlsplit(console.address).port):
            pass
    with pytest.raises(InputError, match=r"has no run\.json"):
        async with serving(Settings(), [tmp_path], "127.0.0.1", 0):
            pass


def test_the_command_prints_its_address_and_stops_cleanly(folders, tmp_path):
    argv = [sys.executable, "-P", "-m", "trueup", "console", "--port", "0", "--from", folders[1]]
    with ChildProcess(argv, tmp_path / "log", {"TRUEUP_CONSOLE_TOKEN": TOKEN}, cwd=tmp_path) as child:
        child.wait_for_log("Ctrl-C", 90)
        console = Console(re.search(r"http://127\.0\.0\.1:\d+/", child.log_tail())[0])
        assert [console.request("/api/months", headers).status for headers in ({}, BEARER)] == [401, 200]
    assert child.returncode == 0
    assert TOKEN not in child.log_tail()
