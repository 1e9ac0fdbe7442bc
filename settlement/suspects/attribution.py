"""Which of the meters in a sum is the faulty one. A meter stays a candidate unless the data speaks against it."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from settlement.suspects.comparison import BALANCE, DAY, Comparison
from settlement.suspects.episodes import Episode, examine
from settlement.suspects.faults import Fault, fit
from settlement.suspects.robust import Floats, median_ratio, mostly, size

# A meter is ruled out if its best formula leaves this many times the error that another meter's leaves.
_CLEARLY_WORSE = 2.0
# How far back a meter's own past is looked at, in hours.
_PAST = 72


class Mirror(Enum):
    """Whether an EDC's error shows in a neighbour with the opposite sign, as that of a tie between them would."""

    SHOWN = "shown"
    ABSENT = "absent"
    UNCLEAR = "unclear"


class _Explanation(NamedTuple):
    fault: Fault
    misfit: float


def mirror(error: Floats, episode: Episode, metered: Floats, estimated: Floats) -> Mirror:
    """`error` is the EDC's own in the episode. The neighbour's is regressed on it: −1 is a mirror, and 0 is none."""
    hours, healthy = episode.hours, np.ones(len(metered), bool)
    healthy[hours] = False
    neighbour = Comparison(metered, estimated, BALANCE, healthy)
    theirs = neighbour.error[hours]
    known = np.isfinite(error) & np.isfinite(theirs)
    ratio = median_ratio(theirs[known], -error[known])
    if ratio is None or 2 * known.sum() < len(known):
        return Mirror.UNCLEAR
    if 0.5 < ratio < 2 and any(map(episode.overlaps, examine(metered, estimated, BALANCE)[1])):
        return Mirror.SHOWN
    if neighbour.baseline_days:
        doubt = 4 * neighbour.standard_error(neighbour.error, hours)
    else:
        doubt = neighbour.tolerance.bias
    margin = 0.25 + doubt * size(neighbour.expected[hours][known]) / size(error[known])
    could_be_shown, could_be_absent = abs(ratio - 1) <= margin, abs(ratio) <= margin
    if margin > 1 or could_be_shown == could_be_absent:
        return Mirror.UNCLEAR
    return Mirror.SHOWN if could_be_shown else Mirror.ABSENT


def attribute(
    whole: Comparison, episode: Episode, readings: Mapping[str, Floats], signs: Mapping[str, int]
) -> dict[str, Fault]:
    """The meters of `readings` that could have caused the episode, each with the fault that it would have."""
    hours = episode.hours
    explanations: dict[str, _Explanation] = {}
    changed: dict[str, Fault] = {}
    for meter, read in readings.items():
        true = read - signs[meter] * whole.error
        explanation = explanations[meter] = _best_formula(read, true, hours)
        if frozen := _froze_at_the_start(read, true, hours):
            changed[meter] = frozen
        elif explanation.fault.kind == "sign" and _turned_at_the_start(read, hours):
            changed[meter] = explanation.fault
    if changed:
        return changed
    least = min(explanation.misfit for explanation in explanations.values())
    noise = size(whole.noise[hours][whole.known[hours]])
    if least > max(size(whole.error[hours]) / 3, 1.5 * noise):
        return {meter: _constant(read[hours]) or Fault("other") for meter, read in readings.items()}
    candidates = {}
    for meter, explanation in explanations.items():
        # A meter that never moves could be hiding any flow at all.
        if constant := _constant(readings[meter][hours]):
            candidates[meter] = constant
        elif explanation.misfit <= _CLEARLY_WORSE * max(least, noise / 2):
            candidates[meter] = explanation.fault.plainest()
    return candidates


def _best_formula(read: Floats, true: Floats, hours: slice) -> _Explanation:
    """Misfits are in the sum's MWh, so that those of different meters can be compared."""
    faults = [Fault("sign"), fit("offset", read, true, hours), fit("shift", read, true, hours)]
    # The truth carries the sum's noise and the reading does not, so it is the truth that is regressed on the reading.
    if inverse := median_ratio(true[hours], read[hours]):
        faults.insert(1, Fault("scale", factor=1 / inverse))
    faults.append(fit("drift", read, true, hours))
    best = _Explanation(Fault("other"), np.inf)
    for fault in filter(None, faults):
        misses = np.abs(fault.true_from(read)[hours] - true[hours])
        known = np.isfinite(misses)
        # The faults are in order of plainness, and a later one must be clearly better.
        if (
            known.any()
            and (misfit := float(misses[known].mean() * np.isfinite(true[hours]).sum())) < 0.85 * best.misfit
        ):
            best = _Explanation(fault, misfit)
    return best


def _constant(read: Floats) -> Fault | None:
    known = read[np.isfinite(read)]
    level = float(np.median(known))
    if np.mean(known == level) < 0.95:
        return None
    return Fault("stuck", mwh=level) if level else Fault("dead")


def _froze_at_the_start(read: Floats, true: Floats, hours: slice) -> Fault | None:
    """The meter stopped moving as the sum went wrong, and what the sum lacks is about what the meter used to read."""
    fault = _constant(read[hours])
    if fault is None:
        return None
    moving = np.flatnonzero(np.abs(read[: hours.start + DAY // 2] - fault.mwh) > 0)
    if not len(moving):
        return None
    stopped = int(moving[-1]) + 1
    past = read[max(stopped - _PAST, 0) : stopped]
    if fault.kind == "stuck":
        in_time = hours.start - stopped <= _PAST and mostly(np.diff(past) != 0)
    else:
        # A unit that shuts down also reads 0. A solar plant's meter may have died at any time of the night before.
        day_before = read[max(stopped - DAY, 0) : max(hours.start - DAY, 0)]
        in_time = hours.start - stopped <= 3 or (hours.start - stopped < DAY and mostly(day_before == 0))
    used_to, implied = size(past) / np.isfinite(past).sum(), size(true[hours]) / np.isfinite(true[hours]).sum()
    return fault if in_time and used_to / 3 <= implied <= used_to * 3 else None


def _turned_at_the_start(read: Floats, hours: slice) -> bool:
    """The meter's flow ran one way before, and the other way since."""
    past, since = read[max(hours.start - _PAST, 0) : hours.start], read[hours]
    return bool(np.nansum(past) * np.nansum(since) < -0.5 * size(past) * size(since))
