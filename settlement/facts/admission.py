"""Which hourly records the deadlines admit (Operating Agreement 3.6.2; Manual 28, 12.1.1)."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from models.blocks import NO_TIME, NOT_AGREED, Block, Feed, Mask
from models.market_calendar import microseconds, midnight
from settlement import deadlines
from settlement.rules import Rules

READINGS = (Feed.METER_READING, Feed.METER_READING_5MIN)


class Bar(NamedTuple):
    """One reason for which some of a block's rows are not admitted."""

    reason: str
    rows: Mask
    is_impossible_date: bool = False


def needs_agreement(feed: Feed, rules: Rules) -> bool:
    """Whether a revision of the feed is an hourly adjustment. An hour's lowest revision is none, and always counts."""
    return feed in READINGS or (feed is Feed.LOAD_SCHEDULE and rules.book.schedules_have_deadline)


def bars(block: Block, rules: Rules, accounted_at: datetime | None) -> Iterator[Bar]:
    feed, submitted = block.feed, block.column("submitted")
    # A schedule may be sent ahead of its month. What a meter read cannot be.
    if rules.book.refuses_impossible_dates and feed in (*READINGS, Feed.LOAD_RECONCILIATION):
        too_early = (submitted != NO_TIME) & (submitted < microseconds(midnight(rules.month.first_day)))
        yield Bar(f"submitted before {rules.month} began", too_early, is_impossible_date=True)
    if feed is Feed.LOAD_RECONCILIATION:
        due = deadlines.reconciliation_due(rules.month)
        yield Bar(f"submitted after the end of {due}", submitted >= microseconds(deadlines.end_of(due)))
    if needs_agreement(feed, rules):
        yield Bar("not agreed", block.column("flags") & NOT_AGREED != 0)
        if accounted_at:
            yield Bar("submitted after the day's accounting", submitted > microseconds(accounted_at))
