"""Offsets in blocks: cutting at a close's offsets, and the stretches that hold a day's or a month's records."""

from collections.abc import Iterable, Mapping

import numpy as np

from models.blocks import Block

# By source: stretches of offsets, each from its first to past its last.
SourceSpans = dict[int, list[tuple[int, int]]]

# Reading this many records of other months costs about as much as one more seek.
_BRIDGED = 20_000
_MOST_SPANS = 24


def before(blocks: Iterable[Block], cut: Mapping[int, int]) -> list[Block]:
    """Only the rows whose records lie before the cut."""
    kept = []
    for block in blocks:
        sources, which = np.unique(block.column("source"), return_inverse=True)
        ends = np.array([cut.get(source, 0) for source in sources.tolist()], np.int64)
        kept.append(block.where(block.column("offset") < ends[which]))
    return kept


def lies_before(spans: SourceSpans, cut: Mapping[int, int]) -> bool:
    return all(own[-1][1] <= cut.get(source, 0) for source, own in spans.items())


def spans_of(blocks: Iterable[Block]) -> SourceSpans:
    found: list[SourceSpans] = []
    for block in blocks:
        if len(block):
            source, offset = block.column("source"), block.column("offset")
            step = np.diff(offset)
            breaks = np.flatnonzero((source[1:] != source[:-1]) | (step < 0) | (step > _BRIDGED))
            first, last = np.append(0, breaks + 1), np.append(breaks, len(block) - 1)
            runs = zip(source[first].tolist(), offset[first].tolist(), offset[last].tolist(), strict=True)
            found += ({own: [(start, stop + 1)]} for own, start, stop in runs)
    return merged(found)


def merged(all_spans: Iterable[SourceSpans]) -> SourceSpans:
    gathered: SourceSpans = {}
    for spans in all_spans:
        for source, own in spans.items():
            gathered.setdefault(source, []).extend(own)
    return {source: _bridge(sorted(own), _BRIDGED) for source, own in sorted(gathered.items())}


def _bridge(spans: list[tuple[int, int]], gap: int) -> list[tuple[int, int]]:
    joined = spans[:1]
    for first, end in spans[1:]:
        if first <= joined[-1][1] + gap:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((first, end))
    return joined if len(joined) <= _MOST_SPANS else _bridge(joined, 2 * gap)
