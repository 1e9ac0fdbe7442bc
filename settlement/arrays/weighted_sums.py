"""A day's Σ MWh × LMP and Σ MWh behind the generation-weighted and transfer averages."""

from typing import Literal, NamedTuple

import msgspec
import numpy as np

from models.blocks import Feed
from settlement.arrays.exact_sums import sum_products
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.operating_day import OperatingDay
from settlement.findings import hour_bits

AverageKind = Literal["load", "generation", "transfer_bus", "transfer_interface"]


class Weighting(NamedTuple):
    """The hourly MWh and LMPs of all the averages of one kind."""

    subjects: Ids
    lmp_nodes: Ids
    mwh: Series
    lmp: Series


class WeightedSums(msgspec.Struct, frozen=True, gc=False):
    """One list item for each subject. Only hours with both MWh and an LMP enter `mwh` and `cost`."""

    subjects: list[str]
    # To 6 decimals, and to 12.
    mwh: list[int]
    cost: list[int]
    # For the plain average: the sum of all the LMPs there are.
    lmp_total: list[int]
    # As hour bits.
    lacks_mwh: list[int]
    lacks_lmp: list[int]


def metered_generation(day: OperatingDay) -> Series:
    """The sum of each generator bus's meters. It is present where the bus has meters and all have a reading."""
    layout = day.layout
    readings = day.readings.rows(layout.generator_meter_rows)
    shape = (len(layout.generator_buses), len(day.hours))
    total, read = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    np.add.at(total, layout.generator_meter_buses, readings.values)
    np.add.at(read, layout.generator_meter_buses, readings.present.astype(np.int64))
    meters = np.bincount(layout.generator_meter_buses, minlength=shape[0])[:, None]
    return Series(total, (meters > 0) & (read == meters))


def weighting(day: OperatingDay, kind: AverageKind) -> Weighting:
    layout = day.layout
    if kind == "load":
        subjects, nodes = layout.load_buses, layout.load_bus_prices
        mwh = day.facts(Feed.BUS_ENERGY).take(subjects)
    elif kind == "generation":
        subjects, nodes = layout.generator_buses, layout.generator_bus_prices
        metered, estimated = metered_generation(day), day.facts(Feed.BUS_ENERGY).take(subjects)
        # At a load bus the state estimator gives load, which cannot stand in for a generator's output.
        usable = estimated.present & layout.is_generator_bus[:, None]
        mwh = Series(np.where(metered.present, metered.values, estimated.values * usable), metered.present | usable)
    else:
        subjects, nodes = layout.transfers_at_bus if kind == "transfer_bus" else layout.transfers_at_interface
        mwh = day.facts(Feed.METER_READING).take(subjects)
    return Weighting(subjects, nodes, mwh, day.facts(Feed.LMP).take(nodes))


def weighted_sums(day: OperatingDay, kind: AverageKind) -> WeightedSums:
    subjects, _, mwh, lmp = weighting(day, kind)
    return WeightedSums(
        subjects.names,
        (mwh.values * lmp.present).sum(axis=1).tolist(),
        sum_products("sh,sh->s", mwh.values, lmp.values).tolist(),
        lmp.values.sum(axis=1).tolist(),
        hour_bits(~mwh.present),
        hour_bits(~lmp.present),
    )
