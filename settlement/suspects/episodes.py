"""The stretches in which readings lastingly depart from their evidence, and the fault that fits each.

This is binary segmentation with a likelihood ratio. For a given fault, each hour gains by how much better the fault
predicts its reading than a healthy meter does, and CUSUM finds the stretch with the greatest gain. The fault is fitted
to that stretch again. The best one is taken, and the hours before and after it are searched in the same way.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from models.alerts import FaultKind
from settlement.suspects.comparison import DAY, Comparison, Tolerance
from settlement.suspects.faults import Fault, fit
from settlement.suspects.robust import Floats, best_stretch, bridged, mostly, size, surprise

_KINDS: tuple[FaultKind, ...] = ("sign", "dead", "scale", "stuck", "shift", "offset", "drift")
_OTHER = Fault("other")
# The gain that a stretch needs before faults are fitted to it.
_LEAST_GAIN = 8.0
# What each fitted number costs, once and for each hour, so that the plainer of two faults that fit wins.
_COST_OF_A_NUMBER, _HOURLY_COST_OF_A_NUMBER = 2.0, 0.03
# An error must be this many standard errors of the evidence's own wander, unless it is this share of the flow.
_STANDARD_ERRORS = 5.0
_BEYOND_DOUBT = 0.3
# A fault is over once this many hours have spoken against it.
_HOURS_TO_RECOVER = 6
_SPIKES = 3


@dataclass(frozen=True)
class Episode:
    """Its hours are indexes into the series that were compared."""

    start: int
    stop: int
    fault: Fault
    # Nothing since says that it is over.
    lasts: bool = False

    @property
    def hours(self) -> slice:
        return slice(self.start, self.stop)

    def overlaps(self, other: "Episode") -> bool:
        return self.start < other.stop and other.start < self.stop


class _Fit(NamedTuple):
    episode: Episode
    gain: float


def examine(read: Floats, evidence: Floats, tolerance: Tolerance) -> tuple[Comparison, list[Episode]]:
    """Once it is known which hours are faulty, the bias is learnt from the rest and the search is made again."""
    comparison = Comparison(read, evidence, tolerance)
    episodes = _episodes(comparison)
    if episodes:
        healthy = np.ones(len(read), bool)
        for episode in episodes:
            healthy[episode.hours] = False
        better = Comparison(read, evidence, tolerance, healthy)
        if better.baseline_days and better.bias != comparison.bias:
            return better, _episodes(better)
    return comparison, episodes


def correction(comparison: Comparison, episode: Episode) -> Floats:
    """True less read, for each of the episode's hours.

    Where the evidence lacks an hour the fault's formula serves, or else a straight line across a gap of up to a day.
    """
    fault, hours = episode.fault, episode.hours
    by_evidence = -comparison.error[hours]
    by_formula = (fault.true_from(comparison.read) - comparison.read)[hours]
    # An hour that is far from both the healthy and the faulty meter is taken for a spike in the evidence.
    margin = np.abs(by_formula) + 6 * comparison.noise[hours]
    is_spike = (np.abs(by_evidence) > 3 * margin) & (np.abs(by_evidence - by_formula) > 3 * margin)
    # Undoing a sign or a shift gives the truth exactly, and the evidence only to within its noise.
    is_exact = (np.abs(by_evidence - by_formula) <= 4 * comparison.noise[hours]) & (fault.kind in ("sign", "shift"))
    mwh = np.where(np.isnan(by_evidence) | is_spike | is_exact, by_formula, by_evidence)
    across_gaps = (bridged(comparison.expected, DAY) - comparison.read)[hours]
    return np.nan_to_num(np.where(np.isnan(mwh), across_gaps, mwh))


def _episodes(comparison: Comparison) -> list[Episode]:
    tolerance = comparison.tolerance
    differs = np.abs(comparison.read - comparison.evidence) > tolerance.error / 2 * np.abs(comparison.evidence)
    if 2 * differs.sum() < tolerance.hours or not comparison.peak:
        return []
    search = _Search(comparison)
    found: list[Episode] = []
    windows = [slice(0, len(comparison.read))]
    while windows:
        window = windows.pop()
        if window.stop - window.start >= tolerance.hours and (episode := search.strongest(window)):
            windows += [slice(window.start, episode.start), slice(episode.stop, window.stop)]
            if search.is_worth_reporting(episode):
                found.append(episode)
    found = _joined(sorted(found, key=lambda episode: episode.start))
    if found:
        found[-1] = search.with_its_end(found[-1])
    return [episode for episode in found if not search.has_blown_over(episode)]


def _joined(episodes: list[Episode]) -> list[Episode]:
    """Episodes with less than a day between them are one muddle, unless they are two formulas or mostly one."""
    chains: list[list[Episode]] = []
    for episode in episodes:
        if chains and episode.start - chains[-1][-1].stop < DAY:
            chains[-1].append(episode)
        else:
            chains.append([episode])
    joined = []
    for chain in chains:
        longest = max(chain, key=lambda episode: episode.stop - episode.start)
        whole = Episode(chain[0].start, chain[-1].stop, _OTHER)
        is_pair = len(chain) <= 2 and all(episode.fault.kind != "other" for episode in chain)
        is_mostly_one = longest.fault.kind != "other" and 2 * (longest.stop - longest.start) > whole.stop - whole.start
        joined += chain if is_pair or is_mostly_one else [whole]
    return joined


class _Search:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._surprise = surprise(comparison.error / comparison.noise)
        tolerance = comparison.tolerance
        allowed = np.maximum(2.5 * comparison.noise, tolerance.error * comparison.level)
        self._is_off = np.abs(comparison.error) > allowed
        self._is_idle = ~comparison.flowing & (np.abs(comparison.error) < 2.5 * comparison.noise)
        # An idle hour says little either way.
        agreeing = np.where(comparison.flowing, -1.0, -0.02) * comparison.known
        self._unexplained_gains = np.where(self._is_off, 1.0, agreeing)
        # The faintest faults that are reported. They find errors that no single hour shows.
        share = 1.5 * tolerance.error
        offset = share * size(comparison.expected[comparison.known]) / comparison.known.sum()
        faint = [Fault("scale", factor=1 + share), Fault("scale", factor=1 - share)]
        faint += [Fault("offset", mwh=offset), Fault("offset", mwh=-offset)]
        self._probes = [2 * self._unexplained_gains, *map(self._gains, faint)]

    def _misfit(self, fault: Fault) -> Floats:
        """Read less what the fault predicts. A factor multiplies the evidence's noise, which is taken out again."""
        comparison = self._comparison
        stretching = max(abs(fault.factor), 1) if fault.kind == "scale" else 1
        return (comparison.read - fault.read_from(comparison.expected)) / stretching

    def _gains(self, fault: Fault) -> Floats:
        misfit = self._misfit(fault)
        gains = self._surprise - surprise(misfit / self._comparison.noise)
        if fault.kind != "offset":
            # A meter that reads 0 while idle fits most faults better than it fits a noisy estimate.
            gains[self._is_idle] = np.minimum(gains[self._is_idle], 0)
        if fault.kind == "stuck":
            gains[np.abs(misfit) > 0] = -_LEAST_GAIN
        unpredicted = np.isnan(gains)
        gains[unpredicted] = self._unexplained_gains[unpredicted]
        return gains

    @staticmethod
    def _scan(gains: Floats, window: slice, fault: Fault) -> _Fit:
        start, stop, gain = best_stretch(gains[window])
        start, stop = start + window.start, stop + window.start
        # Idle hours gain next to nothing, and would put the start and the end at random.
        telling = np.flatnonzero(gains[start:stop] > min(0.1 * gain / max(stop - start, 1), 0.2))
        if len(telling):
            start, stop = start + int(telling[0]), start + int(telling[-1]) + 1
        return _Fit(Episode(start, stop, fault), gain)

    def strongest(self, window: slice) -> Episode | None:
        unexplained, *faint = (self._scan(gains, window, _OTHER) for gains in self._probes)
        seeds = [seed.episode for seed in (unexplained, max(faint, key=_gain)) if seed.gain >= _LEAST_GAIN]
        if not seeds:
            return None
        if not any(map(self._is_promising, seeds)):
            return seeds[0]
        fits = [self._refined(kind, seed, window) for seed in dict.fromkeys(seeds) for kind in _KINDS]
        best = max((found for found in fits if found and self._explains(found.episode)), key=_gain, default=None)
        if best is None:
            return seeds[0]
        # A formula that fits a small part of a long disagreement fits by chance.
        if best.episode.overlaps(unexplained.episode) and self.is_worth_reporting(unexplained.episode):
            is_small = 4 * self._is_off[best.episode.hours].sum() < self._is_off[unexplained.episode.hours].sum()
            if is_small or not self.is_worth_reporting(best.episode):
                return unexplained.episode
        return replace(best.episode, fault=best.episode.fault.plainest())

    def _is_promising(self, seed: Episode) -> bool:
        """Most stretches are a passing run of noise, and fitting every kind to each would take most of the time."""
        comparison, tolerance = self._comparison, self._comparison.tolerance
        if seed.stop - seed.start < tolerance.hours // 3:
            return False
        flow = size(comparison.expected[seed.hours][comparison.known[seed.hours]])
        return size(comparison.error[seed.hours]) >= 0.9 * tolerance.error * flow

    def _refined(self, kind: FaultKind, seed: Episode, window: slice) -> _Fit | None:
        """Fits the fault to the stretch and the stretch to the fault, in turn."""
        found, hours = None, seed.hours
        for _ in range(3):
            fault = fit(kind, self._comparison.read, self._comparison.expected, hours)
            if fault is None:
                return None
            found = self._scan(self._gains(fault), window, fault)
            if found.gain < _LEAST_GAIN / 2:
                return None
            if found.episode.hours == hours or not fault.fitted_numbers:
                break
            hours = found.episode.hours
        assert found is not None
        cost = _COST_OF_A_NUMBER + _HOURLY_COST_OF_A_NUMBER * self._comparison.flowing[found.episode.hours].sum()
        return _Fit(found.episode, found.gain - found.episode.fault.fitted_numbers * float(cost))

    def _predicted_error(self, episode: Episode) -> Floats:
        comparison = self._comparison
        read = comparison.read if episode.fault.kind == "other" else episode.fault.read_from(comparison.expected)
        error = np.where(comparison.known, read - comparison.expected, np.nan)[episode.hours]
        sizes = np.sort(np.abs(error[np.isfinite(error)]))
        # Winsorised: the largest few count as the next one does, so that spikes alone make no episode.
        largest = sizes[-min(_SPIKES + len(sizes) // 100 + 1, len(sizes))] if len(sizes) else 0
        return np.clip(error, -largest, largest)

    def _explains(self, episode: Episode) -> bool:
        """The formula takes away half of the error, or all but the noise."""
        comparison, fault, hours = self._comparison, episode.fault, episode.hours
        error = self._predicted_error(episode)
        known = np.isfinite(error)
        if not known.any():
            return False
        if fault.kind == "drift":
            first, last = fault.drifted_factors(episode.stop)[[episode.start, -1]] - 1
            if abs(first) > 0.6 * abs(last):
                return False
        if fault.kind == "stuck" and self._is_flat_anyway(episode):
            return False
        misfit = np.minimum(np.abs(self._misfit(fault)[hours]), 5 * size(error) / known.sum())
        # Noise that is shifted differs from itself, so a shift has to do better than the noise.
        noise = 0 if fault.kind == "shift" else 1.2 * size(comparison.noise[hours][known])
        is_borne_out = np.nansum(comparison.error[hours] * np.sign(error)) >= 0.6 * size(error)
        return bool(is_borne_out) and size(misfit) <= max(size(error) / 2, noise)

    def _is_flat_anyway(self, episode: Episode) -> bool:
        """A unit that holds one output is not stuck: its evidence is as flat, and it read flat before."""
        comparison, hours = self._comparison, episode.hours
        spread = np.nanstd(comparison.evidence[hours])
        moves = np.abs(np.diff(comparison.read[: episode.start])) > 0
        return bool(spread <= 2 * comparison.noise[hours].mean()) and not mostly(moves)

    def is_worth_reporting(self, episode: Episode) -> bool:
        comparison, hours, tolerance = self._comparison, episode.hours, self._comparison.tolerance
        error = self._predicted_error(episode)
        flow = np.where(np.isfinite(error), np.abs(comparison.expected[hours]), 0)
        share = self._share(episode)
        if episode.fault.kind == "other":
            showing = self._is_off[hours]
            is_large = share >= tolerance.unexplained_error and showing.sum() >= 1.5 * tolerance.hours
        else:
            showing = np.abs(error) > np.maximum(comparison.noise[hours] / 2, tolerance.error / 2 * flow)
            showing &= np.abs(error) > tolerance.of_peak / 2 * comparison.peak
            if episode.fault.kind != "offset":
                showing &= ~self._is_idle[hours]
            is_large = share >= tolerance.error and self._is_lasting(episode, int(showing.sum()))
        if not is_large or self._evidence_is_frozen(episode):
            return False
        hourly = float(np.abs(error[showing]).mean())
        if hourly < self._least_mwh(episode) or (hourly <= comparison.step and self._could_be_rounding(episode)):
            return False
        return share >= min(_STANDARD_ERRORS * self._standard_error(episode), _BEYOND_DOUBT)

    def _share(self, episode: Episode) -> float:
        """The error over the flow."""
        error = self._predicted_error(episode)
        return size(error) / max(size(self._comparison.expected[episode.hours][np.isfinite(error)]), 1e-9)

    def has_blown_over(self, episode: Episode) -> bool:
        """Real check readings have bad days. One that is over within two is reported only if it is gross."""
        is_brief = not episode.lasts and episode.stop - episode.start < 2 * DAY
        return is_brief and self._share(episode) < _BEYOND_DOUBT

    def _is_lasting(self, episode: Episode, showing: int) -> bool:
        """A plant that runs a few hours a day needs half the hours, if it has not read right in twice as many."""
        needed = self._comparison.tolerance.hours
        later_flows = np.flatnonzero(self._comparison.flowing[episode.stop :])
        next_flow = episode.stop + int(later_flows[0]) if len(later_flows) else len(self._comparison.read)
        return showing >= needed or (2 * showing >= needed and next_flow - episode.start >= 2 * needed)

    def _least_mwh(self, episode: Episode) -> float:
        comparison, tolerance = self._comparison, self._comparison.tolerance
        # A plant that never runs has no peak to go by, and its estimate is seldom quite 0.
        never_ran = not comparison.baseline_days and episode.fault.kind in ("dead", "stuck", "offset", "other")
        return max(tolerance.mwh * (20 if never_ran else 1), tolerance.of_peak * comparison.peak)

    def _could_be_rounding(self, episode: Episode) -> bool:
        """Rounding to whole MWh follows no formula closely, nor does it set in after a day of exact agreement."""
        comparison, hours = self._comparison, episode.hours
        before = comparison.error[: episode.start][comparison.flowing[: episode.start]]
        if len(before) >= DAY and np.mean(before == 0) > 0.9:
            return False
        is_exact = size(self._misfit(episode.fault)[hours]) < 0.05 * size(comparison.error[hours])
        return episode.fault.kind == "other" or not is_exact or not np.nanstd(comparison.evidence[hours])

    def _evidence_is_frozen(self, episode: Episode) -> bool:
        """A check meter or an estimate that has died or stuck says nothing of a meter that goes on moving."""
        comparison = self._comparison
        known = comparison.known[episode.hours]
        evidence, read = comparison.evidence[episode.hours][known], comparison.read[episode.hours][known]
        frozen = evidence == np.median(evidence)
        if frozen.mean() < 0.9 or not mostly(np.diff(read[frozen]) != 0):
            return False
        return not evidence[frozen].any() or bool(np.nanstd(comparison.evidence) > 0)

    def _standard_error(self, episode: Episode) -> float:
        comparison = self._comparison
        residuals = comparison.error.copy()
        residuals[episode.hours] = self._misfit(episode.fault)[episode.hours]
        return comparison.standard_error(residuals, episode.hours)

    def with_its_end(self, episode: Episode) -> Episode:
        """The last episode lasts, up to the last hour with evidence, unless the hours after it speak against it."""
        comparison, after = self._comparison, slice(episode.stop, None)
        if episode.fault.kind == "other":
            is_over = (self._unexplained_gains[after] == -1).sum() >= DAY
        else:
            gains = self._gains(episode.fault)[after]
            is_over = (gains < -1).sum() >= _HOURS_TO_RECOVER and gains.sum() < -2 * _LEAST_GAIN
        if is_over:
            return episode
        return replace(episode, stop=int(np.flatnonzero(comparison.known)[-1]) + 1, lasts=True)


def _gain(found: _Fit) -> float:
    return found.gain
