"""Offsets in blocks: cutting at a close's offsets, and the spans that hold a day's or a month's records."""

from collections.abc import Iterable, Mapping

import numpy as np

from models.blocks import Block, Ints

# Offsets from the first to before the second.
Span = tuple[int, int]
SourceSpans = dict[int, list[Span]]

# Reading this many records of other months costs about as much as one more seek.
_BRIDGED = 20_000
_MOST_SPANS = 24


def before(blocks: Iterable[Block], cut: Mapping[int, int]) -> list[Block]:
    """Only the rows whose records lie before the cut."""
    return [block.where(block.column("offset") < _cut_of_each_row(block, cut)) for block in blocks]


def _cut_of_each_row(block: Block, cut: Mapping[int, int]) -> Ints:
    sources, which = np.unique(block.column("source"), return_inverse=True)
    ends: Ints = np.array([cut.get(source, 0) for source in sources.tolist()], np.int64)[which]
    return ends


def sources_beyond(spans: SourceSpans, cut: Mapping[int, int]) -> list[int]:
    return [source for source, of_source in spans.items() if of_source[-1][1] > cut.get(source, 0)]


def lies_before(spans: SourceSpans, cut: Mapping[int, int]) -> bool:
    return not sources_beyond(spans, cut)


def spans_of(blocks: Iterable[Block]) -> SourceSpans:
    found: list[SourceSpans] = []
    for block in blocks:
        if len(block):
            sources, offsets = block.column("source"), block.column("offset")
            step = np.diff(offsets)
            breaks = np.flatnonzero((sources[1:] != sources[:-1]) | (step < 0) | (step > _BRIDGED))
            first, last = np.append(0, breaks + 1), np.append(breaks, len(block) - 1)
            runs = zip(sources[first].tolist(), offsets[first].tolist(), offsets[last].tolist(), strict=True)
            found += ({source: [(start, stop + 1)]} for source, start, stop in runs)
    return merged(found)


def merged(all_spans: Iterable[SourceSpans]) -> SourceSpans:
    gathered: SourceSpans = {}
    for spans in all_spans:
        for source, of_source in spans.items():
            gathered.setdefault(source, []).extend(of_source)
    return {source: few_spans(gathered[source], _BRIDGED) for source in sorted(gathered)}


def few_spans(spans: Iterable[Span], gap: int) -> list[Span]:
    """Spans that cover the given ones. Ever wider gaps are bridged until they are few."""
    joined = joined_spans(spans, gap)
    return joined if len(joined) <= _MOST_SPANS else few_spans(joined, 2 * gap)


def joined_spans(spans: Iterable[Span], gap: int = 0) -> list[Span]:
    """In order, with those joined that are at most `gap` apart."""
    joined: list[Span] = []
    for first, end in sorted(spans):
        if joined and first <= joined[-1][1] + gap:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((first, end))
    return joined
