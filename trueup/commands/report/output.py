"""Where a report goes, and in which format."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from models.errors import InputError
from trueup.printing.terminal import notice
from trueup.reports.tables import Report

_MOST_NOTES = 20
_LONGEST_NOTE = 600
_FORMAT_OF_SUFFIX = {".xlsx": "xlsx", ".html": "html", ".htm": "html", ".jsonl": "jsonl"}


def chosen_format(flag: str | None, out: Path | None, formats: Sequence[str]) -> str:
    """That of --format, or else the one that the file's suffix names, or else the first of `formats`."""
    chosen = flag or _FORMAT_OF_SUFFIX.get(out.suffix.lower() if out else "", formats[0])
    if chosen not in formats:
        named = " or ".join(formats).replace("csv", "CSV")
        raise InputError(f"{out}: this report is {named}, and cannot be written as {chosen}")
    if chosen == "xlsx" and not out and sys.stdout.isatty():
        raise InputError("a workbook cannot go to the terminal: give --out FILE")
    return chosen


@contextmanager
def output_file(out: Path | None) -> Iterator[BinaryIO]:
    """A file is replaced only by a whole report. A device or a pipe is written directly."""
    if out is None:
        yield sys.stdout.buffer
        return
    draft = out.with_name(f".{out.name}.part") if out.is_file() or not out.exists() else out
    try:
        with draft.open("wb") as file:
            yield file
        if draft != out:
            draft.replace(out)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    finally:
        if draft != out:
            draft.unlink(missing_ok=True)


def write_csv(report: Report, out: Path | None) -> None:
    with output_file(out) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        try:
            count = report.write_csv(text)
        finally:
            text.detach()
    say_notes(report.notes)
    if out:
        notice(f"Rows written to {out}: {count:,}")
    elif not count:
        notice("Rows: 0")


def write_report(report: Report, out: Path | None) -> None:
    """For a report that is only ever CSV."""
    chosen_format(None, out, ["csv"])
    write_csv(report, out)


def say_notes(notes: Sequence[str]) -> None:
    for note in notes[:_MOST_NOTES]:
        notice(f"Note: {note[:_LONGEST_NOTE]}")
    if (more := len(notes) - _MOST_NOTES) > 0:
        notice(f"… and {more:,} more notes. A run's findings.csv names every gap.")
