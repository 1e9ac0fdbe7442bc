"""Starts faulty workers by forking one process that has done their imports, which are most of a start's CPU time.

Each is still a process of its own, with no state or connection from before. One that restarts itself does so in full.
"""

import atexit
import contextlib
import functools
import json
import os
import select
import signal
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from trueup.local import ChildProcess

_ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parents[2])}
_LISTENING = "listening"
_starting = threading.Lock()


class ForkedWorker(ChildProcess):
    def __init__(self, log_file, env):
        argv = [sys.executable, "-P", "-m", "tests.faults.faulty_worker", "worker"]
        super().__init__(argv, log_file, env | _ENVIRONMENT, name=log_file.stem)

    def start(self):
        with self.log_file.open("ab") as log:
            self._log_start = log.tell()
        self._process = _Fork({"argv": self.argv, "env": self._env, "log": str(self.log_file)})
        return self

    def log_since_start(self):
        return self.log_file.read_bytes()[self._log_start :].decode(errors="replace")


class _Fork:
    """What ChildProcess needs of subprocess.Popen. The server sends two lines: the pid, and later the exit status."""

    def __init__(self, request):
        with _starting:
            address = _server_address()
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(address)
            connection.sendall(json.dumps(request).encode() + b"\n")
            self._replies = connection.makefile("rb", buffering=0)
        self.pid, self.returncode = int(self._replies.readline()), None

    def poll(self, timeout=0):
        if self.returncode is None and select.select([self._replies], [], [], timeout)[0]:
            with self._replies:
                self.returncode = int(self._replies.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired("the worker", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    terminate = functools.partialmethod(send_signal, signal.SIGTERM)
    kill = functools.partialmethod(send_signal, signal.SIGKILL)


@functools.cache
def _server_address():
    cleanup = contextlib.ExitStack()
    atexit.register(cleanup.close)
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="forks-")))
    argv = [sys.executable, "-P", "-m", __name__, folder / "socket"]
    server = cleanup.enter_context(ChildProcess(argv, folder / "server.log", _ENVIRONMENT, name="the fork server"))
    server.wait_for_log(_LISTENING, 300)
    return str(folder / "socket")


class _Server(socketserver.ForkingMixIn, socketserver.UnixStreamServer):
    """Each connection gets a process, which is the parent of one worker."""


class _Parent(socketserver.StreamRequestHandler):
    def handle(self):
        request = json.loads(self.rfile.readline())
        # Out of the server's process group, so that this process outlives it for long enough to end the worker.
        os.setsid()
        if not (pid := os.fork()):
            self._become_worker(request)
        self.wfile.write(b"%d\n" % pid)
        ended = threading.Event()
        threading.Thread(target=self._end_with_the_tests, args=(pid, ended), daemon=True).start()
        status = os.waitpid(pid, 0)[1]
        ended.set()
        self.wfile.write(b"%d\n" % os.waitstatus_to_exitcode(status))

    def _end_with_the_tests(self, pid, ended):
        select.select([self.connection], [], [])
        if not ended.is_set():
            os.kill(pid, signal.SIGKILL)

    def _become_worker(self, request):
        log = os.open(request["log"], os.O_WRONLY | os.O_APPEND)
        for stream in (1, 2):
            os.dup2(log, stream)
        os.environ |= request["env"]
        sys.orig_argv, sys.argv = request["argv"], ["trueup", "worker"]
        try:
            self.server.run_worker()
        except Exception:
            self.server.handle_error(request, "the worker")
        finally:
            # A worker that stops cleanly never returns here.
            os._exit(1)


def _serve(address):
    import trueup.commands.worker  # noqa: F401
    from models import decoding
    from tests.faults import faulty_worker

    decoding.load_scanner()
    with _Server(address, _Parent) as server:
        server.run_worker = faulty_worker.main
        print(_LISTENING, flush=True)
        server.serve_forever()


if __name__ == "__main__":
    _serve(sys.argv[1])
