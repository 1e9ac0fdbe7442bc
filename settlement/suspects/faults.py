"""The ways in which a meter goes wrong, each as a formula from the true MWh to the MWh that are read."""

from dataclasses import dataclass

import numpy as np

from models.alerts import FaultKind
from settlement.suspects.robust import Floats, median_ratio, ratio_line, shifted

SHIFTS = [hours for distance in range(1, 25) for hours in (distance, -distance)]
# A fitted factor this close to −1 is a reversed sign, and one this close to 0 a dead meter.
_NEARLY_REVERSED = 0.05
_NEARLY_DEAD = 0.02


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    # `scale`: read / true. `drift`: the same, at hour 0 of the series.
    factor: float = 1.0
    # `drift`: the factor's change in an hour.
    slope: float = 0.0
    # `offset`: what is added. `stuck`: what is read.
    mwh: float = 0.0
    # `shift`: positive if stamped late.
    hours: int = 0

    def read_from(self, true: Floats) -> Floats:
        """What a meter with this fault reads. `other` has no formula."""
        match self.kind:
            case "sign":
                return -true
            case "scale":
                return self.factor * true
            case "shift":
                return shifted(true, self.hours)
            case "dead" | "stuck":
                return np.full(len(true), self.mwh)
            case "offset":
                return true + self.mwh
            case "drift":
                return self.drifted_factors(len(true)) * true
            case "other":
                return np.full(len(true), np.nan)

    def true_from(self, read: Floats) -> Floats:
        """What the readings alone say of the truth. After some faults they say nothing."""
        match self.kind:
            case "sign":
                return -read
            case "scale":
                return read / self.factor
            case "shift":
                return shifted(read, -self.hours)
            case "offset":
                return read - self.mwh
            case "drift":
                factors = self.drifted_factors(len(read))
                return read / np.where(np.abs(factors) > _NEARLY_DEAD, factors, np.nan)
            case "dead" | "stuck" | "other":
                return np.full(len(read), np.nan)

    def drifted_factors(self, length: int) -> Floats:
        """Until the drift sets in, the factor is 1."""
        error = self.factor - 1 + self.slope * np.arange(length, dtype=np.float64)
        return 1 + np.where(error * self.slope > 0, error, 0)

    @property
    def fitted_numbers(self) -> int:
        return {"sign": 0, "dead": 0, "other": 0, "drift": 2}.get(self.kind, 1)

    def plainest(self) -> "Fault":
        if self.kind == "scale" and abs(self.factor + 1) < _NEARLY_REVERSED:
            return Fault("sign")
        if self.kind == "scale" and abs(self.factor) < _NEARLY_DEAD and self.factor <= 0:
            return Fault("dead")
        return self


def fit(kind: FaultKind, read: Floats, true: Floats, hours: slice) -> Fault | None:
    """The fault of one kind that fits these hours best, by least absolute deviations. None if none can be fitted."""
    difference = read[hours] - true[hours]
    known = np.isfinite(difference)
    if not known.any():
        return None
    match kind:
        case "scale":
            factor = median_ratio(read[hours], true[hours])
            return Fault(kind, factor=factor) if factor else None
        case "offset":
            return Fault(kind, mwh=float(np.median(difference[known])))
        case "stuck":
            level = float(np.median(read[hours][known]))
            return Fault(kind, mwh=level) if level else None
        case "shift":
            return _best_shift(read, true, hours)
        case "drift":
            line = ratio_line(read[hours], true[hours])
            return Fault(kind, factor=line[0] - line[1] * hours.start, slope=line[1]) if line else None
        case _:
            return Fault(kind)


def _best_shift(read: Floats, true: Floats, hours: slice) -> Fault | None:
    reach = max(SHIFTS)
    padded = np.pad(true, reach, constant_values=np.nan)
    sources = np.arange(hours.start, hours.stop) + reach - np.array(SHIFTS)[:, None]
    misses = np.abs(read[hours] - padded[sources])
    counts = np.isfinite(misses).sum(axis=1)
    if not counts.any():
        return None
    means = np.where(2 * counts > counts.max(), np.nansum(misses, axis=1) / np.maximum(counts, 1), np.inf)
    # A daily shape fits 7 hours late and 17 early almost alike. The shortest shift of those that fit is taken.
    return Fault("shift", hours=SHIFTS[int(np.argmax(means <= 1.05 * means.min()))])
