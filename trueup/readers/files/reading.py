"""One file, archive member or worksheet while it is read: its name, its revisions and what is said about it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import PurePath
from threading import Lock
from typing import NamedTuple

from models import limits
from models.blocks import Block
from models.errors import InputError
from models.events import Event
from models.market_calendar import microseconds
from models.packing import pack_events
from trueup.readers.options import ReadOptions

_FEED_NAME = re.compile("rt_(unverified_)?(hrl|fivemin(_hrl|_mnt)?|da_monthly)_lmps")


class UnknownFormatError(InputError):
    """Nothing in the file looks like a format that is read."""


class Piece(NamedTuple):
    """Part of a file's facts. A piece of a JSONL file also has the lines that they came from."""

    blocks: list[Block]
    lines: bytes = b""
    first_line: int = 0


@dataclass(frozen=True)
class Occasion:
    """What all the files of one command share."""

    options: ReadOptions
    publishing: bool = False
    now: datetime = field(default_factory=lambda: datetime.now(UTC))


class Reading:
    def __init__(self, name: str, source: int, occasion: Occasion) -> None:
        self.name, self.source, self.options = name, source, occasion.options
        self._occasion = occasion
        # What the file turned out to be, and what its offsets count.
        self.kind, self.unit = "", "line"
        # Its values carry no version of their own.
        self.unversioned = False
        # The Data Miner feed that the file's name, or the link in an API reply, says that it is.
        self.feed = feed[0] if (feed := _FEED_NAME.search(PurePath(name).name.lower())) else ""
        self.passed_over = False
        self._said: set[str] = set()
        self._tallies: dict[str, tuple[int, int]] = {}
        self._lock = Lock()

    def error(self, line: int | None, cause: object) -> InputError:
        return InputError(f"{self.name}: {cause}" if line is None else f"{self.name}, {self.unit} {line}: {cause}")

    def notice(self, text: str) -> None:
        """Says a thing once, however often it is met."""
        with self._lock:
            if text not in self._said:
                self._said.add(text)
                self.options.on_notice(f"{self.name}: {text}")

    def tally(self, what: str, first_line: int, count: int = 1) -> None:
        """Counts rows for one notice at the end of the file."""
        with self._lock:
            earliest, so_far = self._tallies.get(what, (first_line, 0))
            self._tallies[what] = (min(earliest, first_line), so_far + count)

    def start_again(self) -> None:
        """The rows will be met a second time."""
        self._tallies.clear()

    def finish(self) -> None:
        for what, (line, count) in sorted(self._tallies.items()):
            self.notice(f"{what}: {count:,}, {'at' if count == 1 else 'from'} {self.unit} {line}")

    def submitted_at(self) -> datetime:
        if self.options.submitted_at:
            return self.options.submitted_at
        now = self._occasion.now
        self.notice(f"taken as submitted now, {now:%Y-%m-%dT%H:%M:%SZ}; deadlines apply, so give --submitted-at if not")
        return now

    def download_revision(self) -> int:
        """For values with no version. A later publication wins, and within one the file named later."""
        self.unversioned = True
        if self._occasion.publishing:
            return microseconds(self._occasion.now) + self.source
        return 1 + self.source * self.options.prefer_later

    def final_revision(self) -> int:
        """For the values that PJM settles on. They win over any version of any other source."""
        return limits.FINAL_REVISION + self.download_revision()

    def upload_revision(self) -> int:
        """A later submission wins, whenever it is read."""
        self.unversioned = True
        in_order = self.options.prefer_later or (self._occasion.publishing and not self.options.submitted_at)
        return microseconds(self.options.submitted_at or self._occasion.now) + self.source * in_order

    def pieces_of(self, events: Iterable[tuple[int, Event]]) -> Iterator[Piece]:
        """Events, each after its line."""
        located = ((event, self.source, line) for line, event in events)
        while blocks := pack_events(islice(located, 5000)):
            yield Piece(blocks)
