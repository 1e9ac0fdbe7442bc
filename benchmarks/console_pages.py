"""Times every API route of the console over HTTP: `python -m benchmarks.console_pages DIR [DIR]`."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aiohttp
import orjson

from models.errors import TrueupError
from processors.settings import Settings
from trueup.console.server import serving
from trueup.local import free_port
from trueup.printing.terminal import show_table

_LONGEST_LOAD = 1800
_ITEMS = ("meter_correction", "meter_correction_allocation", "recon_congestion", "psi_2d")


class _Visitor:
    def __init__(self, session: aiohttp.ClientSession, label: str) -> None:
        self._session, self._label = session, label
        self.seconds: dict[str, float] = {}

    async def _fetch(self, path: str, query: dict[str, Any]) -> tuple[Any, float]:
        """Asks again while the console loads, as a page does, and counts all of that time."""
        started = time.perf_counter()
        while time.perf_counter() - started < _LONGEST_LOAD:
            async with self._session.get(f"/api/{path}", params=query) as response:
                body = await response.read()
            if response.status == 200:
                is_json = response.content_type == "application/json"
                return orjson.loads(body) if is_json else body, time.perf_counter() - started
            if response.status != 202:
                raise TrueupError(f"{path} gave {response.status}: {body.decode()}")
            await asyncio.sleep(0.02)
        raise TrueupError(f"{path} was still loading after {_LONGEST_LOAD} s")

    async def load(self, what: str, path: str, /, **query: Any) -> Any:
        answer, self.seconds[f"{self._label}load {what}"] = await self._fetch(path, query)
        return answer

    async def page(self, name: str, path: str, /, **query: Any) -> Any:
        for turn in ("first", "repeated"):
            answer, self.seconds[f"{self._label}{name}, {turn}"] = await self._fetch(path, query)
        return answer


async def _running_pages(visitor: _Visitor, month: str) -> None:
    await visitor.load("running sums", f"{month}/nodes", limit=1)
    await visitor.page("completeness", f"{month}/completeness")
    await visitor.page("region's hours", f"{month}/hours")
    nodes = await visitor.page("nodes", f"{month}/nodes")
    await visitor.page("nodes' last page", f"{month}/nodes", order="dearest", offset=max(0, nodes["total"] - 50))
    found = await visitor.page("node search", f"{month}/nodes", q="1", kind="load")
    node = {key: (found["rows"] or nodes["rows"])[0][key] for key in ("pnode", "kind")}
    days = (await visitor.page("node", f"{month}/node", **node))["days"]
    await visitor.load("hourly facts", f"{month}/node/hours", **node)
    await visitor.page("node's hours", f"{month}/node/hours", day=days[-1]["day"], **node)


async def _statement_pages(visitor: _Visitor, run: str) -> None:
    await visitor.page("run", run)
    await visitor.page("findings", f"{run}/findings")
    everyone = (await visitor.page("participants", f"{run}/participants", limit=500))["rows"]
    longest = max(everyone, key=lambda row: row["lines"])["participant"]
    await visitor.page("statement", f"{run}/statement", participant=longest)
    for kind in ("xlsx", "csv", "html"):
        await visitor.page(f"statement as {kind}", f"{run}/statement.{kind}", participant=longest)
    for item in _ITEMS:
        for row in (await visitor.page(f"participants with {item}", f"{run}/participants", line_item=item))["rows"][:1]:
            statement = await visitor.page(f"{item} lines", f"{run}/statement", participant=row["participant"], q=item)
            line = next(line["id"] for line in statement["rows"] if line["line_item"] == item)
            await visitor.page(f"{item} by its id", f"lines/{line}")
            await _walk_down(visitor, item, f"{run}/lines/{line}")


async def _walk_down(visitor: _Visitor, item: str, line: str) -> None:
    """Down to a fact, each time by a step in the middle of those that go on."""
    path: str | None = ""
    while path is not None:
        depth = path.count("/") + bool(path)
        steps = (await visitor.page(f"{item} explained at depth {depth}", line, path=path))["rows"]
        onward = [step for step in steps if step["expandable"]] or [step for step in steps if step["facts"]]
        path = onward[len(onward) // 2]["path"] if onward else None


async def _difference_pages(visitor: _Visitor, month: str, old: str, new: str) -> None:
    await visitor.load("differences", f"{month}/differences", old=old, new=new, limit=1)
    answer = await visitor.page("differences", f"{month}/differences", old=old, new=new)
    for item in (row["line_item"] for row in answer["summary"]["by_line_item"] if row["line_item"] in _ITEMS):
        changes = await visitor.page(f"differences in {item}", f"{month}/differences", old=old, new=new, line_item=item)
        line = {key: changes["rows"][0][key] for key in ("participant", "line_item", "ref")}
        await visitor.page(f"revised facts of {item}", f"{month}/differences/facts", old=old, new=new, **line)


async def _visit(settings: Settings, folders: Sequence[Path]) -> dict[str, float]:
    open_to_all = settings.model_copy(update={"console_token": None})
    async with serving(open_to_all, folders, "127.0.0.1", 0) as address, aiohttp.ClientSession(address) as session:
        visitor = _Visitor(session, "" if folders else "live ")
        if outages := (await visitor.page("status", "status"))["outages"]:
            raise TrueupError("; ".join(outages.values()))
        months = (await visitor.page("months", "months"))["rows"]
        month = f"months/{max(months, key=lambda row: len(row['runs']))['month']}"
        keys = [run["key"] for run in (await visitor.page("month", month))["runs"] if not run["blocked"]][-2:]
        await _running_pages(visitor, month)
        for which, key in zip(("run", "earlier run"), reversed(keys), strict=False):
            await visitor.load(which, f"{month}/runs/{key}")
        if keys:
            await _statement_pages(visitor, f"{month}/runs/{keys[-1]}")
        if len(keys) == 2:
            await _difference_pages(visitor, month, *keys)
        for name in ("reverse-flows", "rejects"):
            await visitor.load(name, name, limit=1)
            await visitor.page(name, name)
        return visitor.seconds


def measure(folders: Path | Sequence[Path], settings: Settings | None = None) -> dict[str, float]:
    """Seconds for each page's first and repeated request, and for each one-time load (whose name has the word `load`).

    Two folders of one month add their differences. With `settings`, the live system's pages are timed as well.
    """
    paths = [Path(folders)] if isinstance(folders, str | Path) else [Path(folder) for folder in folders]
    seconds = asyncio.run(_visit(settings or Settings(), paths)) if paths else {}
    return seconds | (asyncio.run(_visit(settings, [])) if settings else {})


def first_page(folder: Path) -> float:
    """Seconds from starting `trueup console` on a folder until it has answered all that the run's page asks."""
    port, started = free_port(), time.perf_counter()
    argv = [sys.executable, "-P", "-m", "trueup", "console", "--from", str(folder), "--port", str(port)]
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as console:
        try:
            asyncio.run(_open_run(console, f"http://127.0.0.1:{port}"))
            return time.perf_counter() - started
        finally:
            console.terminate()


async def _open_run(console: "subprocess.Popen[bytes]", address: str) -> None:
    async with aiohttp.ClientSession(address) as session:
        visitor = _Visitor(session, "")
        while True:
            try:
                months = await visitor.load("months", "months")
                break
            except aiohttp.ClientConnectionError:
                if console.poll() is not None:
                    raise TrueupError(f"the console ended with status {console.returncode}") from None
                await asyncio.sleep(0.01)
        month = f"months/{months['rows'][0]['month']}"
        run = f"{month}/runs/{(await visitor.load('month', month))['runs'][-1]['key']}"
        for path in (run, f"{run}/findings", f"{run}/participants"):
            await visitor.load(path, path)


if __name__ == "__main__":
    timed = measure([Path(argument) for argument in sys.argv[1:]] or sys.exit(__doc__))
    show_table("The console", ("Request", "Seconds"), [(name, f"{took:.3f}") for name, took in timed.items()])
