"""Readings beside their evidence, and what is normal between the two: a steady bias, and noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.blocks import Ints, Mask
from settlement.suspects.robust import MAD_TO_DEVIATION, Floats

DAY = 24
# Bias and noise are measured in blocks of hours, and the baseline is up to this many of them.
_BASELINE_BLOCKS = 7
_SMALLEST_BLOCK = 6
# An hour has a flow if it reaches this share of the peak.
_LEAST_FLOW = 0.1
# Noise is in proportion to the flow, but does not fall below that of this share of the peak.
_IDLE_NOISE = 0.2
# The peak is the flow that this many hours reach, so that a few spikes are not it.
_PEAK_HOURS = 5


@dataclass(frozen=True)
class Tolerance:
    """How far one kind of evidence can be trusted. Errors and noise are shares of the flow."""

    # A steady difference up to this is the evidence's own.
    bias: float
    # The hourly noise is measured, and held between these.
    least_noise: float
    most_noise: float
    # The smallest error that is reported, where a formula fits it and where none does.
    error: float
    unexplained_error: float
    # It must show in this many hours. In them it must reach this many MWh an hour, and this share of the peak.
    hours: int
    mwh: float
    of_peak: float


CHECK = Tolerance(0.015, 0.001, 0.03, error=0.025, unexplained_error=0.08, hours=12, mwh=0.005, of_peak=0.001)
ESTIMATE = Tolerance(0.07, 0.003, 0.08, error=0.06, unexplained_error=0.2, hours=16, mwh=0.1, of_peak=0.025)
BALANCE = Tolerance(0.07, 0.001, 0.04, error=0.025, unexplained_error=0.05, hours=36, mwh=0.5, of_peak=0.01)


class _Blocks(NamedTuple):
    # Blocks by hours, as indexes into the series.
    hours: Ints
    # Each block's median of read / evidence, and the relative noise about it.
    ratios: Floats
    noise: Floats


class Comparison:
    def __init__(self, read: Floats, evidence: Floats, tolerance: Tolerance, healthy: Mask | None = None) -> None:
        """The bias is learnt from the `healthy` hours where those are known, and else from the first that could be."""
        self.read, self.evidence, self.tolerance = read, evidence, tolerance
        self.known: Mask = np.isfinite(read) & np.isfinite(evidence)
        self._healthy = healthy

    @cached_property
    def peak(self) -> float:
        for series in (self.evidence, self.read):
            flows = np.abs(series[self.known])
            if len(flows) >= _PEAK_HOURS and (peak := float(np.partition(flows, -_PEAK_HOURS)[-_PEAK_HOURS])):
                return peak
        return 0.0

    @cached_property
    def flowing(self) -> Mask:
        return self.known & (np.abs(self.evidence) > _LEAST_FLOW * self.peak)

    @cached_property
    def level(self) -> Floats:
        """What an hour's noise is in proportion to."""
        return np.hypot(np.nan_to_num(self.evidence), _IDLE_NOISE * self.peak)

    @cached_property
    def _levelled(self) -> Floats:
        """The evidence, with the small steady difference that it has while idle taken out, such as station service."""
        idle = self.known & ~self.flowing
        differences = (self.read - self.evidence)[idle if self._healthy is None else idle & self._healthy]
        if len(differences) < DAY // 2:
            return self.evidence
        offset = float(np.median(differences[: DAY if self._healthy is None else None]))
        return self.evidence + offset if abs(offset) <= self.tolerance.of_peak * self.peak else self.evidence

    @cached_property
    def _blocks(self) -> _Blocks:
        """A block is a day's worth of hours with a flow. For a plant that runs a few hours a day, it is two days'."""
        hours = np.flatnonzero(self.flowing if self._healthy is None else self.flowing & self._healthy)
        in_two_days = 2 * DAY * int(self.flowing.sum()) // max(int(self.known.sum()), 1)
        width = max(min(in_two_days, DAY, len(hours)), _SMALLEST_BLOCK)
        blocks = hours[: len(hours) // width * width].reshape(-1, width)
        read, evidence = self.read[blocks], self._levelled[blocks]
        ratios = np.median(read / evidence, axis=1)
        scatter = np.median(np.abs(read - ratios[:, None] * evidence) / self.level[blocks], axis=1)
        return _Blocks(blocks, ratios, MAD_TO_DEVIATION * scatter / np.maximum(np.abs(ratios), 1e-9))

    @cached_property
    def _baseline(self) -> Mask:
        """The first blocks in which the two differ by no more than a bias, and by much the same."""
        _, ratios, noise = self._blocks
        plausible: Mask = (np.abs(ratios - 1) <= self.tolerance.bias) & (noise <= 2 * self.tolerance.most_noise)
        if plausible.any() and self._healthy is None:
            plausible &= np.abs(ratios - ratios[plausible][0]) <= self.tolerance.error * 0.8
            plausible &= plausible.cumsum() <= _BASELINE_BLOCKS
        return plausible

    @cached_property
    def baseline_days(self) -> int:
        """How many days the bias was learnt from. 0 if the two never agree."""
        return len(np.unique(self._blocks.hours[self._baseline] // DAY))

    @cached_property
    def bias(self) -> float:
        """Read / evidence while the meter is healthy."""
        return float(np.median(self._blocks.ratios[self._baseline])) if self.baseline_days else 1.0

    @cached_property
    def expected(self) -> Floats:
        """What a healthy meter would read."""
        return self.bias * self._levelled

    @cached_property
    def error(self) -> Floats:
        return self.read - self.expected

    @cached_property
    def step(self) -> float:
        """1 where either side is in whole MWh, as operating data often is, and otherwise 0."""
        sides = (self.read[self.known], self.evidence[self.known])
        return float(any(side.any() and (side == side.round()).all() for side in sides))

    @cached_property
    def noise(self) -> Floats:
        """Each hour's standard deviation, in MWh."""
        _, ratios, noise = self._blocks
        measured = noise[self._baseline] if self.baseline_days else noise[ratios != 0]
        share = float(np.median(measured)) if len(measured) else self.tolerance.most_noise
        share = min(max(share, self.tolerance.least_noise), self.tolerance.most_noise)
        rounding = 0.3 * self.step if share > self.tolerance.least_noise else 0.0
        return np.maximum(share * self.level, max(rounding, self._idle_noise()))

    def _idle_noise(self) -> float:
        """What the evidence does while there is next to no flow. Hour-to-hour changes leave a steady offset out."""
        changes = np.diff(np.where(self.flowing, np.nan, self.evidence - self.read))
        changes = np.abs(changes[np.isfinite(changes)])
        if len(changes) < DAY // 2:
            return 0.0
        return min(MAD_TO_DEVIATION * float(np.median(changes)) / 2**0.5, self.tolerance.most_noise / 2 * self.peak)

    def standard_error(self, residuals: Floats, hours: slice) -> float:
        """Of the mean error in these hours against the baseline, as a share of the flow.

        An estimator errs the same way for hours on end, so this is by batch means, with a day to a batch.
        """
        counted = np.flatnonzero(self.flowing & np.isfinite(residuals))
        evidence, limit = self.evidence[counted], 4 * self.noise[counted]
        flows = np.bincount(counted // DAY, np.abs(evidence))
        errors = np.bincount(counted // DAY, np.clip(residuals[counted], -limit, limit) * np.sign(evidence))
        running = flows > flows.sum() / max(4 * np.count_nonzero(flows), 1)
        # From one day to the next, so that a second fault counts as one step.
        steps = np.diff(errors[running] / flows[running])
        if not len(steps):
            return 0.0
        daily = min(float(np.sqrt(np.mean(steps**2) / 2)), self.tolerance.most_noise / 2)
        days = max(len(np.unique(np.flatnonzero(self.flowing[hours]) // DAY)), 1)
        return daily * float(np.sqrt(1 / days + 1 / max(self.baseline_days, 1)))
