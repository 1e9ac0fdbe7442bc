"""Starts faulty workers by forking one process that has done their imports, which are most of a start's CPU time.

Each is still a process of its own, with no state or connection from before. One that starts itself afresh is forked
anew too, in place of its `exec`.
"""

import atexit
import contextlib
import functools
import gc
import json
import os
import random
import select
import signal
import socket
import socketserver
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from trueup.local import ChildProcess

_ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parents[2])}
_LISTENING = "listening"


class ForkedWorker(ChildProcess):
    def __init__(self, log_file, env):
        super().__init__(["trueup", "worker"], log_file, env, name=log_file.stem)

    def start(self, **env):
        """`env` holds until it is next started."""
        with self.log_file.open("ab") as log:
            self._log_start = log.tell()
        self._process = _Fork({"env": self._env | env, "log": str(self.log_file)})
        return self

    def log_since_start(self):
        with self.log_file.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")


class _Fork:
    """What ChildProcess needs of subprocess.Popen.

    It sends the worker's parent a byte for each signal, and gets a line for each pid and one for the exit status.
    """

    def __init__(self, request):
        self._connection = socket.socket(socket.AF_UNIX)
        self._connection.connect(server_address())
        self._connection.sendall(json.dumps(request).encode() + b"\n")
        self._replies = self._connection.makefile("rb", buffering=0)
        self._pid = self.returncode = None
        self._read_reply()

    @property
    def pid(self):
        self.poll()
        return self._pid

    def _read_reply(self):
        name, number = self._replies.readline().split()
        if name == b"pid":
            self._pid = int(number)
        else:
            self.returncode = int(number)
            self._replies.close()
            self._connection.close()

    def poll(self, timeout=0):
        while self.returncode is None and select.select([self._replies], [], [], timeout)[0]:
            self._read_reply()
        return self.returncode

    def wait(self, timeout=None):
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while self.poll(0.1) is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("the worker", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(BrokenPipeError):
                self._connection.sendall(bytes([number]))

    terminate = functools.partialmethod(send_signal, signal.SIGTERM)
    kill = functools.partialmethod(send_signal, signal.SIGKILL)


@functools.cache
def server_address():
    """The first call starts the server."""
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
    """It writes the worker's log, which therefore goes on while the worker's own disk is full."""

    def handle(self):
        request = json.loads(self.rfile.readline())
        # Out of the server's process group, so that this process outlives it for long enough to end the worker.
        os.setsid()
        self._is_ending = False
        env = request["env"]
        with Path(request["log"]).open("ab", buffering=0) as log:
            while env and not self._is_ending:
                status, env = self._run_worker(env, log)
        with contextlib.suppress(BrokenPipeError):
            self.wfile.write(b"status %d\n" % status)

    def _run_worker(self, env, log):
        """Gives its exit status, and the environment that it wants to start afresh with, if it does."""
        output, worker_output = os.pipe()
        restart, worker_restart = os.pipe()
        if not (pid := os.fork()):
            self._become_worker(env, worker_output, worker_restart)
        os.close(worker_output)
        os.close(worker_restart)
        with contextlib.suppress(BrokenPipeError):
            self.wfile.write(b"pid %d\n" % pid)
        while True:
            readable = select.select([output, self.connection], [], [])[0]
            if self.connection in readable:
                self._pass_signal(pid)
            if output in readable and not log.write(os.read(output, 65536)):
                break
        os.close(output)
        with os.fdopen(restart, "rb") as pipe:
            next_env = json.loads(pipe.read() or "null")
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), next_env

    def _pass_signal(self, pid):
        """A closed connection means that the tests have ended."""
        number = signal.SIGKILL
        with contextlib.suppress(ConnectionError):
            number = int.from_bytes(self.connection.recv(1)) or number
        self._is_ending |= number in (signal.SIGKILL, signal.SIGTERM)
        os.kill(pid, number)

    def _become_worker(self, env, output, restart):
        def start_afresh(*program):
            os.write(restart, json.dumps(dict(os.environ)).encode())
            os._exit(0)

        for stream in (1, 2):
            os.dup2(output, stream)
        # The server's own streams take themselves for a file, and would try to seek.
        sys.stdout = sys.stderr = os.fdopen(output, "w", buffering=1)
        os.environ |= env
        os.execv, sys.argv = start_afresh, ["trueup", "worker"]
        try:
            self.server.run_worker()
        except Exception:
            self.server.handle_error(self.request, "the worker")
        finally:
            # A worker that stops cleanly never returns here.
            os._exit(1)


def _serve(address):
    import processors.kafka.coordinators
    import processors.kafka.fast_reader  # noqa: F401
    import trueup.commands.worker  # noqa: F401
    from tests.faults import faulty_worker
    from tests.faults.changing_month import ChangingMonth

    # Settling a month loads the compiled code.
    month = ChangingMonth(random.Random(1))
    month.add(month.first_events)
    month.statement()
    gc.freeze()
    with _Server(address, _Parent) as server:
        server.run_worker = faulty_worker.main
        print(_LISTENING, flush=True)
        server.serve_forever()


if __name__ == "__main__":
    _serve(sys.argv[1])
