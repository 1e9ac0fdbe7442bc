"""The SHA-256 of a run folder's files.

Hashing a full-size folder takes a quarter as long as importing a command, and needs neither the interpreter lock nor
any of those imports. So the command line has it begun first.
"""

import hashlib
import os
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class _Hashed(NamedTuple):
    # Which file it was, and when it had last been changed.
    identity: tuple[int, ...]
    sha256: str


_begun: dict[Path, "Future[_Hashed]"] = {}


def begin_hashing(folder: Path) -> None:
    """Of its facts, on another thread. It is no error if this is no run folder."""
    pool = ThreadPoolExecutor(1, "checksums")
    with suppress(OSError):
        _begun.update({path: pool.submit(_hashed, path) for path in folder.glob("facts/*.blocks") if path.is_file()})
    pool.shutdown(wait=False)


def stop_hashing() -> None:
    """What no command has asked for must not hold up the exit."""
    for hashing in _begun.values():
        hashing.cancel()


def checksums_of(paths: Iterable[Path]) -> list[str]:
    """Of the files as they are now."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(_checksum_of, paths))


def _checksum_of(path: Path) -> str:
    if (hashing := _begun.pop(path, None)) and not hashing.cancel():
        with suppress(OSError):
            if hashing.result().identity == _identity(path.stat()):
                return hashing.result().sha256
    return _hashed(path).sha256


def _hashed(path: Path) -> _Hashed:
    with path.open("rb") as file:
        # In one piece, as the thread must wait for the interpreter lock after each.
        return _Hashed(_identity(os.fstat(file.fileno())), hashlib.sha256(file.read()).hexdigest())


def _identity(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns
