"""A worker's folder for RocksDB. Workers that share a data folder each lock a slot in it."""

import fcntl
import itertools
import shutil
from pathlib import Path

from models.errors import TrueupError
from processors.settings import Settings


class StateFolder:
    def __init__(self, settings: Settings) -> None:
        root = settings.data_dir / "state" / f"{settings.prefix}workers"
        try:
            root.mkdir(parents=True, exist_ok=True)
            for slot in itertools.count(1):
                self._lock = (root / f"{slot}.lock").open("w")
                try:
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    self._lock.close()
        except OSError as error:
            raise TrueupError(f"cannot keep state in {root}: {error.strerror}") from None
        self._slot = root / str(slot)

    def for_epoch(self, epoch: str, *, discard: bool) -> Path:
        """State of another epoch belongs to topics that are gone."""
        for folder in self._slot.glob("*"):
            if discard or folder.name != epoch:
                shutil.rmtree(folder, ignore_errors=True)
        (self._slot / epoch).mkdir(parents=True, exist_ok=True)
        return self._slot / epoch
