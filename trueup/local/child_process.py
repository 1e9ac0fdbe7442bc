"""A child process that logs to a file and never outlives this one."""

import contextlib
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from models.errors import TrueupError
from trueup.local.lifetime import Lifetime

# Only this process keeps the write end of the watchdog's pipe, so the second `read` returns when this process ends,
# even by SIGKILL. Linux's PR_SET_PDEATHSIG would not do: macOS lacks it, and it fires when the spawning thread ends.
_WATCHDOG = 'read -r group || exit; read -r _; kill -s KILL -- "-$group"'
# The child reports its own id before it becomes the program, so that it is never unwatched.
_REPORT_THEN_RUN = 'echo $$ >&0 && exec "$@" </dev/null'
_TAIL_BYTES = 64 * 1024


class ChildProcess(Lifetime):
    """Runs `argv` in a session of its own, so that Ctrl-C reaches only the parent, which stops its children in order.

    `env` is laid over this process's environment. Output is appended to `log_file`. It can be started again once it
    has ended.
    """

    def __init__(
        self,
        argv: Sequence[str | Path],
        log_file: str | Path,
        env: Mapping[str, str] | None = None,
        *,
        name: str | None = None,
        cwd: str | Path | None = None,
    ) -> None:
        self.argv = [str(argument) for argument in argv]
        self.log_file = Path(log_file)
        self.name = name or Path(self.argv[0]).name
        self._env = dict(env or {})
        self._cwd = cwd
        self._process: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._log_start = 0

    @property
    def pid(self) -> int:
        return self._started().pid

    @property
    def returncode(self) -> int | None:
        """The exit status (minus the signal that ended it), or None if it has not ended."""
        if self._process is None or self._process.poll() is None:
            return None
        self._release_watchdog()
        return self._process.returncode

    @property
    def running(self) -> bool:
        return self._process is not None and self.returncode is None

    def start(self) -> Self:
        if self.running:
            raise TrueupError(f"{self.name} is already running, as process {self.pid}")
        environment = {**os.environ, **self._env}
        if shutil.which(self.argv[0], path=environment.get("PATH")) is None:
            raise TrueupError(f"cannot start {self.name}: {self.argv[0]} is not a program that can be run")
        self.log_file.parent.mkdir(parents=True, exist_ok=True)
        with self.log_file.open("ab") as log:
            self._log_start = log.tell()
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, "trueup-watchdog"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            try:
                self._process = subprocess.Popen(
                    ["/bin/sh", "-c", _REPORT_THEN_RUN, self.name, *self.argv],
                    stdin=self._watchdog.stdin,
                    stdout=log,
                    stderr=log,
                    env=environment,
                    cwd=self._cwd,
                    start_new_session=True,
                )
            except BaseException:
                self._release_watchdog()
                raise
        return self

    def stop(self, timeout: float = 30) -> None:
        """SIGTERM, then SIGKILL after `timeout` seconds or at a second Ctrl-C. Does nothing if it is not running."""
        if not self.running:
            return
        try:
            self._started().terminate()
            self.signal(signal.SIGCONT)  # A frozen process must wake to see the SIGTERM.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._started().wait(timeout)
        finally:
            self.kill()

    def kill(self) -> None:
        """SIGKILL, for the process and all that it started."""
        if self._process is not None:
            self._process.kill()
            self._release_watchdog()
            self._process.wait()

    def signal(self, number: int) -> None:
        self._started().send_signal(number)

    def wait(self, timeout: float) -> int:
        """Wait for the process to end by itself, and give its exit status."""
        try:
            status = self._started().wait(timeout)
        except subprocess.TimeoutExpired:
            raise self.failure(f"did not end within {timeout:g} s") from None
        self._release_watchdog()
        return status

    def wait_for_log(self, text: str, timeout: float) -> None:
        """Wait until the process has written `text` since its last start. Fails at once if it ends first."""
        deadline = time.monotonic() + timeout
        wanted, unsearched = text.encode(), b""
        with self.log_file.open("rb") as log:
            log.seek(self._log_start)
            while True:
                status = self.returncode
                unsearched = unsearched[-len(wanted) :] + log.read()
                if wanted in unsearched:
                    return
                if status is not None:
                    raise self.failure(f"ended with status {status} before it was ready")
                if time.monotonic() > deadline:
                    raise self.failure(f"was not ready within {timeout:g} s")
                time.sleep(0.02)

    def log_tail(self, lines: int = 20) -> str:
        """The last lines written since the last start."""
        try:
            with self.log_file.open("rb") as log:
                log.seek(max(self._log_start, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
                written = log.read().decode(errors="replace")
        except FileNotFoundError:
            return ""
        # Java's stack frames would push the cause out of sight.
        return "\n".join([line for line in written.splitlines() if not line.startswith("\tat ")][-lines:])

    def failure(self, what: str) -> TrueupError:
        """An error to raise, which shows the end of the log."""
        return TrueupError(f"{self.name} {what}. The end of {self.log_file}:\n{self.log_tail()}")

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise TrueupError(f"{self.name} has not been started")
        return self._process

    def _release_watchdog(self) -> None:
        """Closing its pipe makes the watchdog kill what is left of the child's process group, and end."""
        watchdog, self._watchdog = self._watchdog, None
        if watchdog is not None:
            watchdog.communicate()
