"""The hours or five-minute intervals of a block's values."""

import numpy as np

from models.blocks import Block, Feed, Ints
from models.market_calendar import INTERVALS_PER_HOUR, interval_text


def periods_of_values(block: Block, counts: Ints) -> tuple[Ints, Ints]:
    """For each of a block's values, its row and its hour or interval. `counts` is each row's number of values."""
    rows = np.repeat(np.arange(len(block)), counts)
    return rows, block.column("hour")[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def period_text(feed: Feed, period: int) -> str:
    return interval_text(period * INTERVALS_PER_HOUR // feed.per_hour)
