"""The statistics behind the search: estimators that a few wild hours cannot move, and a change-point scan."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The standard deviation of normal noise, over its median absolute deviation.
MAD_TO_DEVIATION = 1.4826


def median_ratio(top: Floats, bottom: Floats) -> float | None:
    """The factor k with the least Σ |top − k × bottom|: the median of the ratios, weighted by |bottom|."""
    usable = np.isfinite(top) & (np.abs(bottom) > 0)
    if not usable.any():
        return None
    ratios = top[usable] / bottom[usable]
    order = np.argsort(ratios)
    weights = np.abs(bottom[usable])[order].cumsum()
    return float(ratios[order[np.searchsorted(weights, weights[-1] / 2)]])


def ratio_line(top: Floats, bottom: Floats) -> tuple[float, float] | None:
    """Tukey's resistant line through top / bottom: the ratio in the first hour, and its change in an hour."""
    weights = np.nan_to_num(np.abs(bottom)) * np.isfinite(top)
    running = weights.cumsum()
    first_third, last_third = np.searchsorted(running, [running[-1] / 3, running[-1] * 2 / 3])
    early, late = slice(0, first_third), slice(last_third + 1, len(top))
    early_ratio, late_ratio = median_ratio(top[early], bottom[early]), median_ratio(top[late], bottom[late])
    early_hour, late_hour = np.searchsorted(running, [running[-1] / 6, running[-1] * 5 / 6])
    if early_ratio is None or late_ratio is None or early_hour == late_hour:
        return None
    slope = (late_ratio - early_ratio) / float(late_hour - early_hour)
    return early_ratio - slope * float(early_hour), slope


def surprise(deviations: Floats) -> Floats:
    """−log likelihood under Student's t with 3 degrees of freedom. Its heavy tails keep a spike from weighing much."""
    return 2 * np.log1p(deviations**2 / 3)


def best_stretch(gains: Floats) -> tuple[int, int, float]:
    """Page's CUSUM, read to its peak: the start, the end and the sum of the stretch with the greatest sum."""
    running = np.concatenate([[0.0], gains.cumsum()])
    rise = running - np.minimum.accumulate(running)
    stop = int(rise.argmax())
    start = stop - int(running[stop::-1].argmin())
    return start, stop, float(rise[stop])


def shifted(series: Floats, hours: int) -> Floats:
    """Each value stamped that many hours later."""
    moved = np.full(len(series), np.nan)
    if hours > 0:
        moved[hours:] = series[:-hours]
    else:
        moved[: max(len(series) + hours, 0)] = series[-hours:]
    return moved


def bridged(series: Floats, longest_gap: int) -> Floats:
    """With a straight line across each gap of up to that many hours."""
    known = np.flatnonzero(np.isfinite(series))
    if not len(known):
        return series
    hours = np.arange(len(series))
    gaps = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])[np.searchsorted(known, hours)]
    return np.where(np.isnan(series) & (gaps <= longest_gap), np.interp(hours, known, series[known]), series)


def mostly(holds: NDArray[np.bool_]) -> bool:
    return 2 * int(holds.sum()) > len(holds)


def size(values: Floats) -> float:
    """Σ |value| over the hours that have one."""
    return float(np.nansum(np.abs(values)))
