"""Ids, coverage and gaps in a few words each."""

from collections.abc import Iterable

import numpy as np

from models.blocks import Feed
from models.hourly_events import SOURCE_SEPARATOR
from trueup.printing.terminal import counted
from trueup.readers.periods import period_text
from trueup.readers.survey.coverage import Coverage, FeedCoverage, Gaps

MOST_NAMED = 5
_MOST_RANGES = 3


def some(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(name.replace(SOURCE_SEPARATOR, " by ") for name in names[:MOST_NAMED]) + more


def documents_text(coverage: Coverage) -> list[str]:
    by_type: dict[str, dict[str, int]] = {}
    for (kind, month), count in sorted(coverage.documents.items()):
        by_type.setdefault(kind, {})[month] = count
    return [
        f"{kind}: {sum(months.values()):,}" + (f" for {some(list(months))}" if any(months) else "")
        for kind, months in by_type.items()
    ]


def _period_word(feed: Feed) -> str:
    return "hour" if feed.per_hour == 1 else "interval"


def feed_text(covered: FeedCoverage) -> str:
    feed, span, count = covered.feed, covered.span, len(covered.ids)
    ids = some(covered.ids.to_pylist()) if count <= MOST_NAMED else f"{count:,} ids"
    text = f"{feed.event_type}: {counted(covered.values, 'value')} of {ids}"
    if not span:
        return text
    return f"{text}, {_period_word(feed)}s from {period_text(feed, span[0])} to {period_text(feed, span[-1])}"


def gaps_text(feed: Feed, days: Iterable[Gaps]) -> list[str]:
    """The periods of the first few ids that lack any. Ids that lack the same ones are named together."""
    named: dict[str, list[int]] = {}
    everyone: set[str] = set()
    total = 0
    for day, ids, lacking in days:
        total += int(lacking.sum())
        rows = np.flatnonzero(lacking.any(axis=1))
        row_of = dict(zip(ids.take(rows).to_pylist(), rows.tolist(), strict=True))
        everyone.update(row_of)
        newcomers = [name for name in row_of if name not in named][: MOST_NAMED - len(named)]
        for name in [*filter(row_of.__contains__, named), *newcomers]:
            periods = np.flatnonzero(lacking[row_of[name]]) + feed.periods(day).start
            named.setdefault(name, []).extend(periods.tolist())
    alike: dict[str, list[str]] = {}
    for name, its_periods in named.items():
        alike.setdefault(_ranges_text(feed, its_periods), []).append(name)
    lines = [f"{feed.event_type} of {some(names)} for {ranges}" for ranges, names in alike.items()]
    if len(everyone) > len(named):
        lines.append(f"{feed.event_type} of {len(everyone) - len(named):,} more ids; {total:,} values in all")
    return lines


def _ranges_text(feed: Feed, periods: list[int]) -> str:
    """For example `2 intervals: 2025-11-02T23:50-05:00 to 2025-11-02T23:55-05:00`. Both ends are included."""

    def to_the_minute(period: int) -> str:
        return period_text(feed, period).replace(":00-", "-")

    ranges = np.split(periods, np.flatnonzero(np.diff(periods) > 1) + 1)
    parts = [" to ".join(map(to_the_minute, sorted({int(one[0]), int(one[-1])}))) for one in ranges[:_MOST_RANGES]]
    if len(ranges) > _MOST_RANGES:
        parts.append(f"and {len(ranges) - _MOST_RANGES} more ranges up to {to_the_minute(periods[-1])}")
    return f"{counted(len(periods), _period_word(feed))}: {', '.join(parts)}"
