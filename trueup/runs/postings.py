"""What runs gave billing to post, and which runs a report is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from models.errors import InputError
from models.market_calendar import EASTERN, Month
from models.outputs import RunCompleted, line_id
from trueup.runs.folder import RunFolder
from trueup.runs.nearest import nearest


class RunName(NamedTuple):
    month: Month
    number: int

    @classmethod
    def parse(cls, text: str) -> "RunName":
        month, _, number = text.partition(":")
        if not (number.isascii() and number.isdigit() and len(number) < 10):
            raise ValueError(f"{text[:40]!r} is not a run such as 2025-11:1")
        return cls(Month.parse(month), int(number))

    def __str__(self) -> str:
        return f"{self.month}:{self.number}"


class Posting(NamedTuple):
    line_id: str
    participant: str
    bli: str
    line_item: str
    ref: str
    previous: Decimal
    amount: Decimal
    delta: Decimal


class PostedRun(NamedTuple):
    name: RunName
    # A folder does not record it.
    at: datetime | None
    rules_version: int
    digest: str
    requested_by: str | None
    reason: str | None
    postings: list[Posting]


@dataclass(frozen=True)
class RunSpan:
    """Runs in the order in which they were issued, whatever their months. Each field that is given narrows it."""

    first: RunName | None = None
    after: RunName | None = None
    last: RunName | None = None
    # The Eastern days on which they were issued, both included.
    since: date | None = None
    until: date | None = None

    def among(self, issued: Sequence[RunCompleted]) -> list[RunCompleted]:
        names = [RunName(run.month, run.run) for run in issued]
        start = _index(self.first, names) if self.first else 0
        if self.after:
            start = max(start, _index(self.after, names) + 1)
        end = _index(self.last, names) + 1 if self.last else len(names)
        if (earliest := self.first or self.after) and self.last and _index(earliest, names) >= end:
            raise InputError(f"run {earliest} was issued after run {self.last}: a span goes in the order of issue")
        return [run for run in issued[start:end] if self._has_day_of(run)]

    def _has_day_of(self, run: RunCompleted) -> bool:
        if not (self.since or self.until):
            return True
        if run.at is None:
            raise InputError(f"run {run.run} of {run.month} does not say when it was issued: give --first and --last")
        return (self.since or date.min) <= run.at.astimezone(EASTERN).date() <= (self.until or date.max)


def _index(wanted: RunName, names: list[RunName]) -> int:
    if wanted not in names:
        others = ", ".join(nearest(str(wanted), map(str, names))) or "none"
        raise InputError(f"there is no run {wanted}. The nearest: {others}.")
    return names.index(wanted)


def posted_in(folder: RunFolder) -> PostedRun:
    """From the changes.csv that `close --out` and `rerun --run --out` write."""
    record = folder.record
    if not (record.run and record.digest):
        raise InputError(f"{folder.path} holds no issued run, so nothing was posted from it")
    postings = []
    try:
        for row in folder.rows("changes.csv"):
            participant, item, ref = row["participant"], row["line_item"], row["ref"]
            identity = line_id(str(record.month), record.run, participant, item, ref)
            amounts = Decimal(row["previous"]), Decimal(row["amount"]), Decimal(row["delta"])
            postings.append(Posting(identity, participant, record.bli.get(item, ""), item, ref, *amounts))
    except (KeyError, InvalidOperation):
        raise InputError(f"{folder.path / 'changes.csv'} is not as Trueup wrote it") from None
    name = RunName(record.month, record.run)
    return PostedRun(name, None, record.rules_version, record.digest, record.requested_by, record.reason, postings)
