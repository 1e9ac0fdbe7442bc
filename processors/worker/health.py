"""A worker's HTTP routes: /live, /ready and /metrics."""

import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from models.errors import TrueupError

# Each gives what is wrong, or nothing.
Check = Callable[[], list[str]]


def serve_health(host: str, port: int, live: Check, ready: Check) -> ThreadingHTTPServer:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            route = self.path.partition("?")[0]
            status, kind, body = 404, "text/plain; charset=utf-8", b"try /live, /ready or /metrics\n"
            if route == "/metrics":
                status, kind, body = 200, CONTENT_TYPE_LATEST, generate_latest()
            elif check := {"/live": live, "/ready": ready}.get(route):
                troubles = check()
                status, body = 503 if troubles else 200, ("\n".join(troubles or ["ok"]) + "\n").encode()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and are not news."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise TrueupError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, name="health", daemon=True).start()
    return server
