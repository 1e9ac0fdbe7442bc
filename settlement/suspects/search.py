"""Every meter against its evidence, the strongest first.

What one kind of evidence finds is taken out of the readings before the next kind is looked at, so a fault is reported
once. A meter that stronger evidence vouches for is no candidate.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from models.alerts import EvidenceKind
from models.blocks import Ints
from models.hourly_events import split_check_subject
from settlement.suspects.attribution import Mirror, attribute, mirror
from settlement.suspects.comparison import BALANCE, CHECK, DAY, ESTIMATE, Comparison
from settlement.suspects.episodes import Episode, correction, examine
from settlement.suspects.faults import Fault
from settlement.suspects.history import History, SumRows
from settlement.suspects.robust import Floats, size


@dataclass(frozen=True, eq=False)
class Suspect:
    # The meter and its fault. Where there are several, one of them has the fault that is given for it.
    faults: dict[str, Fault]
    evidence: EvidenceKind
    # The check reading's source, the generator bus, or the EDC and those that mirror it.
    against: tuple[str, ...]
    # The meter or the sum of meters, beside the evidence, with the calendar hour of each index.
    comparison: Comparison
    hours: Ints
    episode: Episode
    # True less read for each of the episode's hours, in the first meter's direction.
    correction: Floats = field(repr=False)

    @cached_property
    def meters(self) -> list[str]:
        return sorted(self.faults)

    @property
    def since(self) -> int:
        return int(self.hours[self.episode.start])

    @property
    def until(self) -> int | None:
        return None if self.episode.lasts else int(self.hours[self.episode.stop - 1]) + 1


def find_suspects(history: History, pause: Callable[[], None] = lambda: None) -> list[Suspect]:
    """`pause` is called between comparisons. It may sleep, or raise to give up."""
    search = _Search(history, pause)
    found = [*search.by_check_readings(), *search.by_generator_buses(), *search.by_edc_balances()]
    return sorted(found, key=lambda suspect: (suspect.meters, suspect.since))


class _Search:
    def __init__(self, history: History, pause: Callable[[], None]) -> None:
        self._history, self._pause = history, pause
        self._length = len(history.hours)
        # What has been found so far, as true less read: by meter, and for what is on no one meter, by EDC.
        self._found: dict[str, Floats] = defaultdict(lambda: np.zeros(self._length))
        self._found_in_edc: dict[str, Floats] = defaultdict(lambda: np.zeros(self._length))
        self._bus_of = {meter: bus for bus, signs in history.generation.members.items() for meter in signs}
        self._edcs_of: dict[str, set[str]] = defaultdict(set)
        for edc in history.load.metered.names:
            for meter in history.load.members[edc]:
                self._edcs_of[meter].add(edc)

    def _mended(self, meter: str) -> Floats:
        read = self._history.readings[meter]
        return read + self._found[meter] if meter in self._found else read

    def _mended_sum(self, sums: SumRows, name: str) -> Floats:
        metered = sums.metered[name]
        for meter in sums.members[name].keys() & self._found.keys():
            metered += sums.members[name][meter] * self._found[meter]
        return metered

    def _balance(self, edc: str) -> tuple[Floats, Floats]:
        load = self._history.load
        return self._mended_sum(load, edc) + self._found_in_edc[edc], load.estimated[edc]

    def _suspect(
        self,
        faults: dict[str, Fault],
        evidence: EvidenceKind,
        against: tuple[str, ...],
        comparison: Comparison,
        episode: Episode,
        sign: int = 1,
    ) -> Suspect:
        mwh = sign * correction(comparison, episode)
        return Suspect(faults, evidence, against, comparison, self._history.hours, episode, mwh)

    def by_check_readings(self) -> Iterator[Suspect]:
        """Where a meter has several sources, one that agrees with it clears it, and else the quietest speaks."""
        history = self._history
        for meter, subjects in history.checks_of.items():
            self._pause()
            read = history.readings[meter]
            examined = {subject: examine(read, history.checks[subject], CHECK) for subject in subjects}
            findings = [(subject, episode) for subject in subjects for episode in examined[subject][1]]
            findings.sort(key=lambda finding: (finding[1].fault.kind == "other", _noisiness(examined[finding[0]][0])))
            reported: list[Episode] = []
            for subject, episode in findings:
                comparison = examined[subject][0]
                others = (other for name, (other, _) in examined.items() if name != subject)
                error = comparison.error[episode.hours]
                if any(map(episode.overlaps, reported)) or any(_vouches(other, error, episode) for other in others):
                    continue
                reported.append(episode)
                source = split_check_subject(subject)[1]
                against = (source,) if source else ()
                suspect = self._suspect({meter: episode.fault}, "check_reading", against, comparison, episode)
                self._found[meter][episode.hours] += suspect.correction
                yield suspect

    def by_generator_buses(self) -> Iterator[Suspect]:
        generation = self._history.generation
        for bus in generation.metered.names:
            self._pause()
            signs = generation.members[bus]
            comparison, episodes = examine(self._mended_sum(generation, bus), generation.estimated[bus], ESTIMATE)
            for episode in episodes if len(signs) == 1 else _as_wholes(episodes):
                readings = self._unvouched(signs, comparison, episode, by_estimates=False)
                if not readings:
                    continue
                if len(signs) == 1:
                    faults = dict.fromkeys(readings, episode.fault)
                else:
                    faults = attribute(comparison, episode, readings, signs)
                suspect = self._suspect(faults, "bus_energy", (bus,), comparison, episode)
                # The meters of one bus are in one EDC, so any of them can carry it.
                self._found[suspect.meters[0]][episode.hours] += suspect.correction
                yield suspect

    def by_edc_balances(self) -> Iterator[Suspect]:
        """A tie's fault is clearest in the smaller of its two EDCs, so the smallest come first."""
        load = self._history.load
        for edc in sorted(load.metered.names, key=lambda name: size(load.estimated[name])):
            self._pause()
            comparison, episodes = examine(*self._balance(edc), BALANCE)
            for episode in _as_wholes(episodes):
                if suspect := self._in_balance(edc, comparison, episode):
                    yield suspect

    def _in_balance(self, edc: str, comparison: Comparison, episode: Episode) -> Suspect | None:
        signs = self._history.load.members[edc]
        readings = self._unvouched(signs, comparison, episode, by_estimates=True)
        neighbours_of = {meter: self._edcs_of[meter] - {edc} for meter in readings}
        error = comparison.error[episode.hours]
        mirrors = {
            other: mirror(error, episode, *self._balance(other)) for other in set().union(*neighbours_of.values())
        }
        shown = sorted(other for other, verdict in mirrors.items() if verdict is Mirror.SHOWN)
        if shown:
            possible = [meter for meter in readings if neighbours_of[meter].intersection(shown)]
        else:
            absent = {other for other, verdict in mirrors.items() if verdict is Mirror.ABSENT}
            possible = [meter for meter in readings if not neighbours_of[meter] & absent]
        if not possible:
            return None
        faults = attribute(comparison, episode, {meter: readings[meter] for meter in possible}, signs)
        suspect = self._suspect(faults, "edc_balance", (edc, *shown), comparison, episode, signs[min(faults)])
        for other in set.intersection(*(neighbours_of[meter] for meter in faults)):
            self._found_in_edc[other][episode.hours] += np.nan_to_num(error)
        self._found_in_edc[edc][episode.hours] -= np.nan_to_num(error)
        return suspect

    def _unvouched(
        self, signs: dict[str, int], whole: Comparison, episode: Episode, *, by_estimates: bool
    ) -> dict[str, Floats]:
        """The readings of the sum's meters, but for those whose stronger evidence shows no such error."""
        history, readings = self._history, {}
        for meter, sign in signs.items():
            read = self._mended(meter)
            if not sign or not np.isfinite(read[episode.hours]).any():
                continue
            stronger = [Comparison(read, history.checks[name], CHECK) for name in history.checks_of.get(meter, ())]
            if by_estimates and (bus := self._bus_of.get(meter)):
                metered = self._mended_sum(history.generation, bus)
                stronger.append(Comparison(metered, history.generation.estimated[bus], ESTIMATE))
            if not any(_vouches(other, sign * whole.error[episode.hours], episode) for other in stronger):
                readings[meter] = read
        return readings


def _vouches(other: Comparison, error: Floats, episode: Episode) -> bool:
    """It covers most of the episode, and shows less than half of the error that the meter is suspected of."""
    known = other.known[episode.hours] & np.isfinite(error)
    if known.sum() < 0.8 * np.isfinite(error).sum():
        return False
    shown = np.sum(other.error[episode.hours][known] * np.sign(error[known]))
    return bool(abs(shown) < size(error[known]) / 2)


def _noisiness(comparison: Comparison) -> float:
    return float(comparison.noise.mean())


def _as_wholes(episodes: list[Episode]) -> list[Episode]:
    """One meter's fault follows no formula in a sum of meters, where it may be found in pieces."""
    wholes: list[Episode] = []
    for episode in episodes:
        if wholes and episode.start - wholes[-1].stop < 2 * DAY:
            wholes[-1] = replace(episode, start=wholes[-1].start, fault=Fault("other"))
        else:
            wholes.append(replace(episode, fault=Fault("other")))
    return wholes
