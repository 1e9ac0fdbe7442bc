"""Readings beside their evidence, and what is normal between the two: a steady bias, and noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.blocks import Mask
from settlement.suspects.robust import MAD_TO_DEVIATION, Floats

# Bias and noise are measured in blocks of this many hours with a flow.
BLOCK = 24
_BASELINE_BLOCKS = 7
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
ESTIMATE = Tolerance(0.07, 0.003, 0.08, error=0.07, unexplained_error=0.2, hours=16, mwh=0.1, of_peak=0.02)
BALANCE = Tolerance(0.07, 0.001, 0.04, error=0.025, unexplained_error=0.05, hours=36, mwh=0.5, of_peak=0.01)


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
    def _blocks(self) -> tuple[Floats, Floats]:
        """Each block's median of read / evidence, and the relative noise about it."""
        hours = np.flatnonzero(self.flowing if self._healthy is None else self.flowing & self._healthy)
        if len(hours) < BLOCK // 4:
            return np.empty(0), np.empty(0)
        width = min(BLOCK, len(hours))
        blocks = hours[: len(hours) // width * width].reshape(-1, width)
        read, evidence = self.read[blocks], self.evidence[blocks]
        ratios = np.median(read / evidence, axis=1)
        scatter = np.median(np.abs(read - ratios[:, None] * evidence) / self.level[blocks], axis=1)
        return ratios, MAD_TO_DEVIATION * scatter / np.maximum(np.abs(ratios), 1e-9)

    @cached_property
    def _baseline(self) -> Mask:
        """The first blocks in which the two differ by no more than a bias, and by much the same."""
        ratios, noise = self._blocks
        plausible: Mask = (np.abs(ratios - 1) <= self.tolerance.bias) & (noise <= 2 * self.tolerance.most_noise)
        if plausible.any() and self._healthy is None:
            plausible &= np.abs(ratios - ratios[plausible][0]) <= self.tolerance.error * 0.7
            plausible &= plausible.cumsum() <= _BASELINE_BLOCKS
        return plausible

    @cached_property
    def baseline_blocks(self) -> int:
        return int(self._baseline.sum())

    @cached_property
    def bias(self) -> float:
        """Read / evidence while the meter is healthy."""
        return float(np.median(self._blocks[0][self._baseline])) if self.baseline_blocks else 1.0

    @cached_property
    def expected(self) -> Floats:
        """What a healthy meter would read."""
        return self.bias * self.evidence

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
        ratios, noise = self._blocks
        measured = noise[self._baseline] if self.baseline_blocks else noise[ratios != 0]
        share = float(np.median(measured)) if len(measured) else self.tolerance.most_noise
        share = min(max(share, self.tolerance.least_noise), self.tolerance.most_noise)
        rounding = 0.3 * self.step if share > self.tolerance.least_noise else 0.0
        return np.maximum(share * self.level, rounding)

    def wander(self, residuals: Floats) -> float:
        """How far a block's mean residual strays, as a share of the flow. An estimator errs for hours on end."""
        hours = np.flatnonzero(self.flowing & np.isfinite(residuals))
        width = BLOCK if len(hours) >= 4 * BLOCK else BLOCK // 3
        blocks = hours[: len(hours) // width * width].reshape(-1, width)
        if len(blocks) < 2:
            return 0.0
        steps = np.abs(np.diff(np.median(residuals[blocks] / self.evidence[blocks], axis=1)))
        # From one block to the next, so that a second fault counts as one step. The cap keeps that step small.
        measured = float(np.sqrt(np.mean(np.minimum(steps, 4 * np.median(steps)) ** 2) / 2))
        return min(measured, self.tolerance.most_noise / 2)
