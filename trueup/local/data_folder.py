"""A server's folder: one user at a time, and secrets that only its owner can read."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from models.errors import TrueupError
from trueup.local.errors import StackUnavailableError


@contextmanager
def locked(folder: Path, server: str) -> Iterator[None]:
    """Create the folder and hold it. The system frees the lock when this process ends, however it ends."""
    if sys.platform == "win32":
        raise StackUnavailableError("the local stack runs on Linux and macOS. On Windows, use WSL or Docker Compose")
    import fcntl

    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.seek(0)
            raise TrueupError(
                f"{folder} is in use by another local {server}, started by process {lock.read(20).strip()}. "
                "Stop that one, or choose another data folder"
            ) from None
        lock.truncate(0)
        lock.write(str(os.getpid()))
        lock.flush()
        yield


def write_private(path: Path, text: str) -> Path:
    """Write a whole file or none of it, readable by its owner alone."""
    partial = path.with_name(path.name + ".part")
    with open(partial, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    return partial.replace(path)
