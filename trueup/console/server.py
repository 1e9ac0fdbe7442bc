"""The console's routes, and the HTTP server that answers them."""

import asyncio
import base64
import hashlib
import importlib
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

import orjson
from aiohttp import web

from models import money
from models.errors import CloseBlockedError, InputError, TrueupError
from processors.settings import Settings
from trueup.console.access import Access
from trueup.console.background_cache import StillLoading
from trueup.console.catalogue import Catalogue
from trueup.console.folder_source import FolderSource
from trueup.console.question import Answer, Download, Question
from trueup.console.refusals import OutageError, UnknownError
from trueup.console.source import ConsoleSource
from trueup.reports.statement_page import STYLE

_log = logging.getLogger("trueup.console")
_Route = Callable[[Catalogue, Question], Answer | Download]
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_MONTH, _RUN = "/api/months/{month}", "/api/months/{month}/runs/{run}"
# Each names its function, whose module is imported when it is first asked for, so that the console starts quickly.
# Ids are anyone's text, so they travel in the query, where a slash or a dot means nothing.
ROUTES: dict[str, str] = {
    "/api/status": "month_answers.status",
    "/api/months": "month_answers.months",
    _MONTH: "month_answers.month",
    f"{_MONTH}/completeness": "running_answers.completeness",
    f"{_MONTH}/hours": "running_answers.region_hours",
    f"{_MONTH}/nodes": "running_answers.nodes",
    f"{_MONTH}/node": "running_answers.node",
    f"{_MONTH}/node/hours": "running_answers.node_day",
    f"{_MONTH}/differences": "difference_answers.differences",
    f"{_MONTH}/differences/facts": "difference_answers.revised_facts",
    _RUN: "run_answers.run",
    f"{_RUN}/findings": "run_answers.findings",
    f"{_RUN}/participants": "run_answers.participants",
    f"{_RUN}/statement": "run_answers.statement",
    f"{_RUN}/statement.{{format:xlsx|csv|html}}": "run_answers.statement_file",
    f"{_RUN}/lines/{{line}}": "explanation_answers.explanation",
    "/api/lines/{line}": "explanation_answers.line",
    "/api/suspects": "suspect_answers.suspects",
    "/api/suspects/hours": "suspect_answers.suspect_hours",
    "/api/reverse-flows": "review_answers.reverse_flows",
    "/api/rejects": "review_answers.rejects",
}

_STATIC = Path(__file__).with_name("static")
# Stated here, as the system's own table can be wrong, and browsers refuse a module of another type.
_ASSET_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_PRINTABLE_STYLE = base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_PRINTABLE_STYLE}'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _json(status: int, **answer: object) -> web.Response:
    return web.Response(status=status, body=orjson.dumps(answer), content_type="application/json")


def _function_of(route: str) -> _Route:
    module, _, name = route.partition(".")
    function: _Route = getattr(importlib.import_module(f"trueup.console.{module}"), name)
    return function


def _failure(error: TrueupError, source: ConsoleSource) -> web.Response:
    if isinstance(error, UnknownError):
        return _json(404, error=str(error), unknown=error.what, nearest=error.nearest)
    if server := error.server if isinstance(error, OutageError) else source.server_behind(error):
        return _json(503, error=str(error), outage=server)
    if isinstance(error, InputError):
        return _json(400, error=str(error))
    return _json(409 if isinstance(error, CloseBlockedError) else 500, error=str(error))


@money.exact
def _answer(route: str, catalogue: Catalogue, question: Question) -> web.Response:
    try:
        answer = _function_of(route)(catalogue, question)
    except StillLoading as loading:
        response = _json(202, loading=loading.what, done=loading.done, total=loading.total)
        response.headers["Retry-After"] = "1"
        return response
    except TrueupError as error:
        return _failure(error, catalogue.source)
    if isinstance(answer, Download):
        headers = {"Content-Disposition": f'attachment; filename="{answer.name}"'} if answer.name else {}
        charset = "utf-8" if answer.content_type.startswith("text/") else None
        return web.Response(body=answer.content, content_type=answer.content_type, charset=charset, headers=headers)
    return web.Response(body=orjson.dumps(answer), content_type="application/json")


def _application(catalogue: Catalogue, access: Access) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        response = await guarded(request, handler)
        response.headers.update(_HEADERS)
        return response

    async def guarded(request: web.Request, handler: _Handler) -> web.StreamResponse:
        if not access.knows_host(request):
            return _json(403, error="Without a token the console answers only to localhost and loopback addresses.")
        if request.path not in assets and not access.admits(request):
            refusal = _json(401, error="This console needs its token.")
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        try:
            return await handler(request)
        except web.HTTPException as error:
            said = "The console is read-only." if error.status == 405 else "There is no such address."
            return _json(error.status, error=said)
        except Exception:
            _log.exception("the answer to %s failed", request.rel_url.raw_path)
            return _json(500, error="The console failed. The terminal that it runs in has the cause.")

    async def ask(route: str, request: web.Request) -> web.Response:
        return await asyncio.to_thread(_answer, route, catalogue, Question({**request.query, **request.match_info}))

    async def asset(request: web.Request) -> web.Response:
        content, content_type = assets[request.path]
        return web.Response(body=content, content_type=content_type, charset="utf-8")

    async def session(request: web.Request) -> web.Response:
        response = _json(200, token=access.needs_token)
        if access.needs_token:
            access.remember(response)
        return response

    files = (path for path in _STATIC.rglob("*") if path.suffix in _ASSET_TYPES)
    assets = {f"/{p.relative_to(_STATIC).as_posix()}": (p.read_bytes(), _ASSET_TYPES[p.suffix]) for p in files}
    assets["/"] = assets["/index.html"]
    application = web.Application(middlewares=[guard])
    application.add_routes([web.get(path, partial(ask, route)) for path, route in ROUTES.items()])
    application.add_routes([web.get("/api/session", session), *(web.get(path, asset) for path in assets)])
    return application


def _source(settings: Settings, folders: Sequence[Path]) -> ConsoleSource:
    if folders:
        return FolderSource(settings, folders)
    # The Kafka and Redis clients are slow to import.
    from trueup.console.live_source import LiveSource

    return LiveSource(settings)


@asynccontextmanager
async def serving(settings: Settings, folders: Sequence[Path], host: str, port: int) -> AsyncIterator[str]:
    """Gives the console's address. With no folders it shows the live system."""
    access = Access(host, settings.console_token)
    catalogue = Catalogue(_source(settings, folders), settings.holidays)
    # aiohttp's own logs quote a malformed request's headers, and so could hold the token.
    silent = logging.Logger("trueup.console.http", logging.CRITICAL)
    runner = web.AppRunner(_application(catalogue, access), access_log=None, logger=silent, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if (error.errno or 0) > 0 and error.errno else error.strerror
            raise TrueupError(f"cannot listen on {host} port {port}: {cause}. --port 0 takes a free one.") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
