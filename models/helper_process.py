"""A second Python process that takes over some of the days' sums, which two threads cannot share.

It is only ever a short cut. Whatever it does not answer, for any reason, the caller works out itself, so every error is
raised where it always is. It ends when its input is closed, also if its parent is killed.

`multiprocessing` would run a calling program's main module again, or fork a process that has threads.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, TypeVar

_R = TypeVar("_R")
_log = logging.getLogger("trueup.helper")
_log.addHandler(logging.NullHandler())
_LOADED_AT = datetime.now(UTC).timestamp()
# One at work and one waiting, so that it is never idle while the caller is busy.
_JOBS_AT_ONCE = 2
_PIPE_BYTES = 2**20


def has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1


class HelperProcess:
    def __init__(self) -> None:
        self._talker = ThreadPoolExecutor(1, "helper")
        self._jobs: list[Future[Any]] = []
        self._shared: object = None
        self._process: subprocess.Popen[bytes] | None = None
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, repr(_LOADED_AT)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                pipesize=_PIPE_BYTES,
            )
        except OSError as error:
            _log.warning("no helper process can be started, so days are summed on one core: %s", error)
        self._is_usable = self._process is not None

    @property
    def has_room(self) -> bool:
        self._jobs = [job for job in self._jobs if not job.done()]
        return self._is_usable and len(self._jobs) < _JOBS_AT_ONCE

    def submit(self, work: Callable[..., _R], shared: object, *arguments: object) -> "Future[_R | None]":
        """`work(shared, *arguments)`, or None. `shared` is sent only when it is another object than the last job's."""
        self._jobs.append(job := self._talker.submit(self._ask, work, shared, arguments))
        return job

    def close(self) -> None:
        self._is_usable = False
        if self._process:
            self._process.kill()
            self._talker.shutdown()
            # Leaving the block closes the pipes, and waits for the process.
            with suppress(OSError), self._process:
                pass

    def _ask(self, work: Callable[..., _R], shared: object, arguments: tuple[object, ...]) -> _R | None:
        if not self._is_usable:
            return None
        assert self._process and self._process.stdin and self._process.stdout
        try:
            _send((work, None if shared is self._shared else shared, arguments), self._process.stdin)
            self._shared = shared
            answer: _R | None = pickle.load(self._process.stdout)
        except Exception as error:
            if self._is_usable:
                _log.warning("the helper process has ended, so days are summed on one core: %r", error)
            self._is_usable = False
            return None
        return answer


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _has_other_code(parent_loaded_at: float) -> bool:
    """An upgrade may have replaced the files under a worker that still runs. A bill must not mix the two."""
    files = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    return any(Path(file).stat().st_ctime > parent_loaded_at for file in files if file)


def _serve(parent_loaded_at: float) -> None:
    jobs, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    gc.set_threshold(500_000, 10, 10)
    shared, modules_checked = None, 0
    while True:
        work, newly_shared, arguments = pickle.load(jobs)
        shared = shared if newly_shared is None else newly_shared
        try:
            answer = work(shared, *arguments)
        except Exception:
            answer = None
        if len(sys.modules) != modules_checked and _has_other_code(parent_loaded_at):
            return
        modules_checked = len(sys.modules)
        _send(answer, answers)


if __name__ == "__main__":
    with suppress(EOFError):
        _serve(float(sys.argv[1]))
