"""What each file is and covers, and what a month still lacks. Nothing is settled or sent."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from models.blocks import REGISTRY_DAY, Block, Feed
from models.documents import documents_in
from models.errors import InputError
from models.market_calendar import Month, hour_ranges_text, hour_text, hours_of
from models.monthly_events import MeterCorrection
from settlement.facts.registry import Registry
from trueup.readers.coverage import Bits, Coverage, FeedCoverage
from trueup.readers.files.reading import Occasion, Piece, Reading
from trueup.readers.files.sources import files_at
from trueup.readers.options import ReadOptions
from trueup.readers.recognition import Inputs, OnProgress

_MOST_NAMED = 5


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
        self, paths: Iterable[Path | str], options: ReadOptions, on_progress: OnProgress | None = None
    ) -> None:
        self.files: list[FileReport] = []
        self._all, self._unversioned = Coverage(), Coverage()
        self._documents: list[Block] = []
        with files_at(paths, options.on_notice) as files:
            inputs = Inputs(files, Occasion(options), on_progress)
            for file in files:
                try:
                    for reading, pieces in inputs.of(file):
                        self._read(reading, pieces)
                except InputError as error:
                    self.files.append(FileReport(file.name, "", refusal=str(error)))
        self._registry = Registry(documents_in(block for block in self._documents if block.day == REGISTRY_DAY))

    def _read(self, reading: Reading, pieces: Iterator[Piece]) -> None:
        coverage, documents = Coverage(), []
        try:
            for piece in pieces:
                coverage.add(piece.blocks)
                documents += [block for block in piece.blocks if block.feed is Feed.DOCUMENT]
        except InputError as error:
            self.files.append(FileReport(reading.name, reading.kind, refusal=str(error)))
            return
        self._documents += documents
        self._all.documents.update(coverage.documents)
        report = FileReport(reading.name, reading.kind, _documents_text(coverage))
        for feed, covered in sorted(coverage.feeds.items()):
            self._all.of(feed).merge(covered)
            report.covers.append(_feed_text(feed, covered))
            # An hour with no reconciliation is zero, and not missing.
            if feed is not Feed.LOAD_RECONCILIATION:
                report.missing.extend(_gaps_text(feed.event_type, covered.holes()))
            if reading.unversioned and (shared := self._unversioned.of(feed).merge(covered)):
                report.covers.append(
                    f"{shared:,} of these are also in an earlier file, with no version: "
                    "if they differ, `settle` needs --prefer-later"
                )
        if reading.kind:
            self.files.append(report)

    @property
    def months(self) -> list[Month]:
        """Those that have load or corrections. Failing that, those that have anything."""
        months = {Month.of(day) for day in self._all.of(Feed.BUS_ENERGY).days}
        months |= {Month.parse(month) for kind, month in self._all.documents if kind == "meter_correction"}
        return sorted(months or {Month.of(day) for covered in self._all.feeds.values() for day in covered.days})

    def missing_in(self, month: Month) -> list[str]:
        """What all the files together lack of the registry, load, load buses' LMPs, schedules and loss factors."""
        views = {day: self._registry.on(day) for day in month.days}
        missing = list(dict.fromkeys(fault.message for view in views.values() for fault in view.faults))
        if len(missing) > _MOST_NAMED:
            missing[_MOST_NAMED:] = [f"{len(missing) - _MOST_NAMED:,} more faults in the registry"]
        if not any(view.load_buses for view in views.values()):
            missing.append("load: no load bus is registered. Add hrl_load_metered, or pnode entries with bus_energy")
        with_factors = {edc for day in views for edc in self._all.of(Feed.LOSS_FACTOR).ids_on(day)}
        needs = {
            view: {
                Feed.BUS_ENERGY: list(view.load_buses),
                Feed.LMP: list(dict.fromkeys(map(view.lmp_node, view.load_buses))),
                Feed.LOAD_SCHEDULE: list(view.contracts),
                Feed.LOSS_FACTOR: [edc for edc in view.edcs if edc in with_factors],
            }
            for view in set(views.values())
        }
        for feed in (Feed.BUS_ENERGY, Feed.LMP, Feed.LOAD_SCHEDULE, Feed.LOSS_FACTOR):
            needed = ((day, pa.array(needs[view][feed], pa.string())) for day, view in views.items())
            missing += _gaps_text(feed.event_type, ((d, ids, self._all.of(feed).lacking(d, ids)) for d, ids in needed))
        return missing + list(self._unregistered(month))

    def _unregistered(self, month: Month) -> Iterator[str]:
        strangers: dict[str, set[str]] = {"pnode": set(), "meter": set(), "contract": set()}
        for day in month.days:
            view = self._registry.on(day)
            for feed, kind, known in (
                (Feed.BUS_ENERGY, "pnode", view.pnodes.keys()),
                (Feed.METER_READING, "meter", view.meters.keys()),
                (Feed.LOAD_SCHEDULE, "contract", view.contracts.keys()),
                (Feed.LOAD_RECONCILIATION, "contract", view.contracts.keys()),
            ):
                strangers[kind] |= self._all.of(feed).ids_on(day) - known
        events = (one.event for one in documents_in(b for b in self._documents if b.day == month.first_day))
        corrected = {event.meter for event in events if isinstance(event, MeterCorrection) and not event.withdrawn}
        strangers["meter"] |= corrected - self._registry.in_month(month).meters.keys()
        for kind, names in strangers.items():
            if names:
                yield f"a registry entry for {kind} {_some(sorted(names))}"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _documents_text(coverage: Coverage) -> list[str]:
    by_type: dict[str, dict[str, int]] = {}
    for (kind, month), count in sorted(coverage.documents.items()):
        by_type.setdefault(kind, {})[month] = count
    return [
        f"{kind}: {sum(months.values()):,}" + (f" for {_some(list(months))}" if any(months) else "")
        for kind, months in by_type.items()
    ]


def _feed_text(feed: Feed, covered: FeedCoverage) -> str:
    span, count = covered.span, len(covered.ids)
    ids = _some(covered.ids.to_pylist()) if count <= _MOST_NAMED else f"{count:,} ids"
    hours = f", hours from {hour_text(span[0])} to {hour_text(span[-1])}" if span else ""
    return f"{feed.event_type}: {covered.values:,} value{'s' * (covered.values != 1)} of {ids}{hours}"


def _gaps_text(what: str, days: Iterable[tuple[date, pa.Array, Bits]]) -> list[str]:
    """The hours of the first few ids that lack any. Ids that lack the same hours are named together."""
    named: dict[str, list[int]] = {}
    everyone: set[str] = set()
    total = 0
    for day, ids, lacking in days:
        total += int(np.bitwise_count(lacking).sum())
        places = np.flatnonzero(lacking)
        words = dict(zip(ids.take(places).to_pylist(), lacking[places].tolist(), strict=True))
        everyone.update(words)
        for name in [*named, *[name for name in words if name not in named][: _MOST_NAMED - len(named)]]:
            hours = [hour for n, hour in enumerate(hours_of(day)) if words.get(name, 0) >> n & 1]
            named.setdefault(name, []).extend(hours)
    alike: dict[str, list[str]] = {}
    for name, hours in named.items():
        alike.setdefault(hour_ranges_text(hours, most=3), []).append(name)
    lines = [f"{what} of {', '.join(names)} for {hours}" for hours, names in alike.items()]
    if len(everyone) > len(named):
        lines.append(f"{what} of {len(everyone) - len(named):,} more ids; {total:,} values in all")
    return lines
