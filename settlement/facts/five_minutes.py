"""From five-minute values to hours. A mean of twelve is held as their sum, in twelfths, so nothing is rounded."""

import numpy as np

from models.blocks import Ints, Mask
from models.market_calendar import INTERVALS_PER_HOUR
from settlement.facts.hourly_facts import Series


def in_twelves(intervals: Ints) -> Ints:
    """Subjects by intervals, as subjects by hours by the twelve intervals of an hour."""
    return intervals.reshape(len(intervals), intervals.shape[1] // INTERVALS_PER_HOUR, INTERVALS_PER_HOUR)


def interval_counts(intervals: Series) -> Ints:
    """How many of each hour's intervals are present."""
    counts: Ints = in_twelves(intervals.present.view(np.int8)).sum(axis=2, dtype=np.int8)
    return counts


def hourly_means(intervals: Series) -> Series:
    """Present in the hours that have all twelve intervals."""
    whole = interval_counts(intervals) == INTERVALS_PER_HOUR
    return Series(in_twelves(intervals.values).sum(axis=2) * whole, whole, INTERVALS_PER_HOUR)


def in_twelfths(hourly: Series) -> Series:
    return Series(hourly.values * INTERVALS_PER_HOUR, hourly.present, INTERVALS_PER_HOUR)


def either(first: Series, second: Series, where_first: Mask) -> Series:
    """Both must have the same divisor."""
    values = np.where(where_first, first.values, second.values)
    return Series(values, np.where(where_first, first.present, second.present), first.divisor)
