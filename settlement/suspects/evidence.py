"""One day's meter readings, and all that they can be held against."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.blocks import Feed, Ints
from models.hourly_events import split_check_subject
from models.units import MWH_PLACES
from settlement.arrays.layout import layout_of
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry_view import RegistryView
from settlement.memory import remembered

# For each generator bus or EDC: its meters, each with the sign that it has in the sum.
Members = dict[str, dict[str, int]]


class Table(NamedTuple):
    """MWh, subjects by hours, for the subjects that have any. Seven digits are plenty, and halve the memory."""

    names: tuple[str, ...]
    mwh: NDArray[np.float32]

    def only(self, wanted: Collection[str]) -> "Table":
        rows = [row for row, name in enumerate(self.names) if name in wanted]
        return Table(tuple(self.names[row] for row in rows), self.mwh[rows])


class Sums(NamedTuple):
    """Sums of meters, beside the state estimator's figure for the same. Both tables have the same subjects."""

    members: Members
    metered: Table
    estimated: Table


@dataclass(frozen=True)
class DayEvidence:
    day: date
    readings: Table
    # By `check_subject(meter, source)`.
    checks: Table
    # By generator bus, and by EDC.
    generation: Sums
    load: Sums

    def about(self, meters: Collection[str]) -> "DayEvidence":
        """Only what bears on these meters. The EDCs are few, and all stay."""
        buses = {bus: members for bus, members in self.generation.members.items() if members.keys() & meters}
        wanted = set(meters).union(*buses.values())
        checks = {name for name in self.checks.names if split_check_subject(name)[0] in wanted}
        generation = Sums(buses, self.generation.metered.only(buses), self.generation.estimated.only(buses))
        return DayEvidence(self.day, self.readings.only(wanted), self.checks.only(checks), generation, self.load)


class _Wiring:
    """Which meters add up to what. One entry of `sums`, `meters` and `signs` for each meter of each sum."""

    def __init__(self, members: Members, meters: Ids) -> None:
        self.members = members
        row_of = {name: row for row, name in enumerate(meters.names)}
        entries = [(row_of[meter], sign) for signs in members.values() for meter, sign in signs.items()]
        self._rows, self._signs = np.array(entries, np.int64).reshape(-1, 2).T
        self._counts: Ints = np.array([len(signs) for signs in members.values()], np.int64)

    def beside(self, readings: Series, estimated: Series) -> Sums:
        """An hour of a sum counts if all its meters have a reading."""
        compared = estimated.present.any(axis=1)
        if not compared.any():
            nothing = Table((), np.empty((0, readings.values.shape[1]), np.float32))
            return Sums({}, nothing, nothing)
        firsts = self._counts.cumsum() - self._counts
        metered = Series(
            np.add.reduceat(readings.values[self._rows] * self._signs[:, None], firsts),
            np.logical_and.reduceat(readings.present[self._rows], firsts),
            readings.divisor,
        )
        rows = np.flatnonzero(compared & metered.present.any(axis=1))
        names = list(self.members)
        return Sums(self.members, _table(names, metered, rows), _table(names, estimated, rows))


@lru_cache(maxsize=4)
def _wirings(registry: RegistryView) -> tuple[_Wiring, Ids, _Wiring]:
    layout = layout_of(registry)
    buses: Members = {}
    for name, meter in registry.meters.items():
        bus = registry.pnodes.get(meter.pnode or "")
        # At a load bus the state estimator gives load, which says nothing of a generator's output.
        if meter.kind == "generator" and meter.pnode and (bus is None or bus.kind == "generator"):
            buses.setdefault(meter.pnode, {})[name] = 1
    edcs: Members = {}
    for territory in layout.territories:
        if territory.edc.fully_metered and territory.buses and len(territory.meter_rows):
            signs = edcs[territory.edc.id] = {}
            for row, sign in zip(territory.meter_rows.tolist(), territory.meter_signs.tolist(), strict=True):
                signs[layout.meters.names[row]] = signs.get(layout.meters.names[row], 0) + sign
    return _Wiring(buses, layout.meters), Ids(buses), _Wiring(edcs, layout.meters)


@remembered
def day_evidence(day: OperatingDay) -> DayEvidence:
    """The readings are those that are billed, as a correction is the truth less those."""
    generation, generator_buses, load = _wirings(day.registry)
    checks = day.facts(Feed.CHECK_READING)
    checked = Ids(sorted(checks.ids.to_pylist()))
    check_readings = checks.take(checked)
    undisputed = check_readings.present & ~checks.conflicts[checks.find(checked)]
    return DayEvidence(
        day.day,
        _readings(day, checked),
        _table(checked.names, Series(check_readings.values, undisputed)),
        generation.beside(day.readings, day.facts(Feed.BUS_ENERGY).take(generator_buses)),
        load.beside(day.readings, _estimated_load(day, load.members)),
    )


def _readings(day: OperatingDay, checked: Ids) -> Table:
    """A meter that has check readings needs no registry entry."""
    unregistered = {split_check_subject(subject)[0] for subject in checked.names} - day.registry.meters.keys()
    if not unregistered:
        return _table(day.layout.meters.names, day.readings)
    meters = Ids([*day.layout.meters.names, *sorted(unregistered)])
    return _table(meters.names, day.readings_of(meters))


def _estimated_load(day: OperatingDay, edcs: Collection[str]) -> Series:
    """An EDC's hour counts if all its buses have an estimate."""
    energy = day.facts(Feed.BUS_ENERGY).take(day.layout.load_buses)
    buses = [energy.rows(territory.bus_rows) for territory in day.layout.territories if territory.edc.id in edcs]
    shape = (len(buses), len(day.hours))
    return Series(
        np.array([estimates.values.sum(axis=0) for estimates in buses], np.int64).reshape(shape),
        np.array([estimates.present.all(axis=0) for estimates in buses], bool).reshape(shape),
    )


def _table(names: Sequence[str], series: Series, rows: Ints | None = None) -> Table:
    if rows is None:
        rows = np.flatnonzero(series.present.any(axis=1))
    mwh = np.where(series.present[rows], series.values[rows] / (10**MWH_PLACES * series.divisor), np.nan)
    return Table(tuple([names[row] for row in rows.tolist()]), mwh.astype(np.float32))
