"""What each file is and covers. Every file is read to its end or its first fault."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from models.blocks import Block, Feed
from models.errors import InputError
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from trueup.readers.files.reading import Occasion, Piece, Reading
from trueup.readers.files.sources import files_at
from trueup.readers.options import ReadOptions
from trueup.readers.recognition import Inputs, OnProgress
from trueup.readers.survey.coverage import Coverage
from trueup.readers.survey.wording import documents_text, feed_text, gaps_text

# An hour with no reconciliation or no adjusted rate has zero, and is not missing.
_FEEDS_WITH_NO_GAPS = (Feed.LOAD_RECONCILIATION, Feed.ADJUSTED_RATE)
_BILLED_MONTHLY = ("meter_correction", "psi_usage")


@dataclass(frozen=True)
class FileReport:
    name: str
    kind: str
    covers: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    # Why the file cannot be read, beginning with its name.
    refusal: str = ""


class Survey:
    def __init__(
        self,
        paths: Iterable[Path | str],
        options: ReadOptions,
        on_progress: OnProgress | None = None,
        *,
        with_values: bool = False,
    ) -> None:
        self.files: list[FileReport] = []
        # Of all the files that can be read.
        self.coverage = Coverage()
        # Their registry and monthly events and, only `with_values`, their hourly ones.
        self.facts = MemoryFacts()
        self._with_values = with_values
        self._unversioned = Coverage()
        with files_at(paths, options.on_notice) as files:
            inputs = Inputs(files, Occasion(options), on_progress)
            for file in files:
                try:
                    for reading, pieces in inputs.of(file):
                        self._read(reading, pieces)
                except InputError as error:
                    self.files.append(FileReport(file.name, "", refusal=str(error)))

    def _read(self, reading: Reading, pieces: Iterator[Piece]) -> None:
        coverage, blocks = Coverage(), list[Block]()
        try:
            for piece in pieces:
                coverage.add(piece.blocks)
                blocks += [block for block in piece.blocks if self._with_values or block.feed is Feed.DOCUMENT]
        except InputError as error:
            self.files.append(FileReport(reading.name, reading.kind, refusal=str(error)))
            return
        self.facts.add(blocks)
        self.coverage.documents.update(coverage.documents)
        report = FileReport(reading.name, reading.kind, documents_text(coverage))
        for feed, covered in sorted(coverage.feeds.items()):
            self.coverage.of(feed).merge(covered)
            report.covers.append(feed_text(covered))
            if feed not in _FEEDS_WITH_NO_GAPS:
                report.missing.extend(gaps_text(feed, covered.holes()))
            if reading.unversioned and (shared := self._unversioned.of(feed).merge(covered)):
                report.covers.append(
                    f"{shared:,} of these are also in an earlier file, with no version: "
                    "if they differ, `settle` may need --prefer-later"
                )
        if reading.kind:
            self.files.append(report)

    @property
    def months(self) -> list[Month]:
        """Those that have load, or something to bill. Failing that, those that have anything."""
        feeds = (Feed.BUS_ENERGY, Feed.LOAD_RECONCILIATION)
        months = {Month.of(day) for feed in feeds for day in self.coverage.of(feed).days}
        months |= {Month.parse(month) for kind, month in self.coverage.documents if kind in _BILLED_MONTHLY}
        return sorted(months or {Month.of(day) for covered in self.coverage.feeds.values() for day in covered.days})
