"""Two files that give different values for one fact, with no version to say which is right."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from models import money
from models.blocks import MISSING, REGISTRY_DAY, Block, Feed, by_feed
from models.documents import Document, documents_in
from models.errors import InputError
from models.fact_store import FactStore
from models.monthly_events import MeterCorrection
from trueup.readers.files.reading import Reading
from trueup.readers.periods import period_text, periods_of_values


class _Value(NamedTuple):
    source: int
    line: int
    text: str


class _Restated(NamedTuple):
    count_: int
    fact: str
    earlier: _Value
    later: _Value


def refuse_restatements(facts: FactStore, readings: Sequence[Reading]) -> None:
    unversioned = [reading.source for reading in readings if reading.unversioned]
    if len(unversioned) < 2:
        return
    found: list[_Restated] = []
    for day in facts.days():
        blocks = (block.where(np.isin(block.column("source"), unversioned)) for block in facts.blocks(day))
        for feed, block in by_feed(blocks if day != REGISTRY_DAY else ()).items():
            found += _corrections(block) if feed is Feed.DOCUMENT else _hourly(block)
    if found:
        first, count = found[0], sum(restated.count_ for restated in found)
        one, other = (readings[value.source] for value in (first.earlier, first.later))
        raise InputError(
            f"{one.name} and {other.name} give different values, and have no version to choose by. The first of "
            f"{count:,} is {first.fact}: {first.earlier.text} at {one.unit} {first.earlier.line} of the one, and "
            f"{first.later.text} at {other.unit} {first.later.line} of the other. Leave one file out, or give "
            "--prefer-later to let the file named later win"
        )


def _hourly(block: Block) -> Iterator[_Restated]:
    if len(block) == 0 or np.ptp(block.column("source")) == 0:
        return
    counts, values = block.hour_counts(), block.values()
    rows, periods = periods_of_values(block, counts)
    sources, revisions = block.column("source")[rows], block.column("revision")[rows]
    ids = block.rows.column("id").dictionary_encode().indices.to_numpy()[rows]
    order = np.lexsort((sources, revisions, ids, periods))
    one, other = order[:-1], order[1:]
    same_fact = (ids[one] == ids[other]) & (periods[one] == periods[other]) & (revisions[one] == revisions[other])
    differs = (values[one] != values[other]) & (values[one] != MISSING) & (values[other] != MISSING)
    restated = np.flatnonzero(same_fact & differs.any(axis=1) & (sources[one] != sources[other]))
    if not len(restated):
        return
    earlier, later, part = one[restated[0]], other[restated[0]], differs[restated[0]].argmax()

    def value(index: int) -> _Value:
        number = money.from_scaled(int(values[index, part]), block.feed.places)
        return _Value(int(sources[index]), int(block.column("offset")[rows[index]]), money.plain(number))

    subject = block.rows.column("id")[rows[earlier]].as_py()
    fact = f"the {block.feed.event_type} of {subject} at {period_text(block.feed, int(periods[earlier]))}"
    yield _Restated(len(restated), fact, value(earlier), value(later))


def _corrections(block: Block) -> Iterator[_Restated]:
    seen: dict[str, tuple[Document, MeterCorrection]] = {}
    for document in documents_in([block]):
        if isinstance(event := document.event, MeterCorrection):
            first, earlier = seen.setdefault(event.meter, (document, event))
            if earlier.mwh != event.mwh and first.source != document.source:
                values = (
                    _Value(origin.source, origin.offset, money.plain(one.mwh or money.ZERO))
                    for origin, one in ((first, earlier), (document, event))
                )
                yield _Restated(1, f"the correction of {event.meter} for {event.month}", *values)
