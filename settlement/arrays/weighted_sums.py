"""A day's Σ MWh × LMP and Σ MWh behind the generation-weighted and transfer averages."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from models import limits, units
from models.blocks import Feed, Ints, Mask
from models.market_calendar import INTERVALS_PER_HOUR
from models.meter_kinds import AVERAGE_NODE, AverageKind
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.layout import Weighted
from settlement.facts.five_minutes import in_twelves, interval_counts
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.operating_day import OperatingDay
from settlement.findings import HourMark, hour_bits, marks
from settlement.memory import remembered

# Above any LMP, even in twelfths. It is the lowest LMP of no hours at all, and its negative the highest.
BEYOND_ANY_LMP = limits.LMP * 10**units.PRICE_PLACES * INTERVALS_PER_HOUR


class Weighting(NamedTuple):
    """The hourly MWh and LMPs of all the averages of one kind."""

    subjects: Ids
    lmp_nodes: Ids
    mwh: Series
    lmp: Series


class WeightedSums(msgspec.Struct, frozen=True, gc=False):
    """One list item for each subject. Only hours with both MWh and an LMP enter `mwh`, `cost` and the range."""

    subjects: list[str]
    # `mwh` is in millionths of a MWh, and `cost` is MWh × LMP in 10⁻¹² dollars.
    mwh: list[int]
    cost: list[int]
    # In millionths of a dollar: the sum of all LMPs, for the plain average, and the range of the weighted ones.
    lmp_total: list[int]
    lowest_lmp: list[int]
    highest_lmp: list[int]
    # Bit n is the day's nth hour.
    lacks_mwh: list[int]
    lacks_lmp: list[int]
    # With five-minute data, MWh and LMPs are in twelfths of those units, and `cost` is over both divisors.
    mwh_divisor: int = 1
    lmp_divisor: int = 1


@remembered
def metered(day: OperatingDay, kind: AverageKind) -> Series:
    """The sum of each subject's meters. It is present where the subject has meters and all have a reading."""
    weighted = day.layout.weighted[kind]
    readings = day.readings_of(weighted.meters)
    meters = np.bincount(weighted.subject_of_meter, minlength=len(weighted.subjects))[:, None]
    read = _by_subject(weighted, readings.present.astype(np.int64))
    return Series(_by_subject(weighted, readings.values), (meters > 0) & (read == meters), readings.divisor)


def metered_generation(day: OperatingDay) -> Series:
    return metered(day, "generation")


def _by_subject(weighted: Weighted, by_meter: Ints) -> Ints:
    total = np.zeros((len(weighted.subjects), *by_meter.shape[1:]), by_meter.dtype)
    if np.bincount(weighted.subject_of_meter).max(initial=0) <= 1:
        total[weighted.subject_of_meter] = by_meter
    else:
        np.add.at(total, weighted.subject_of_meter, by_meter)
    return total


def weighting(day: OperatingDay, kind: AverageKind) -> Weighting:
    layout = day.layout
    if kind == "load":
        subjects, nodes = layout.load_buses, layout.load_bus_prices
        return Weighting(subjects, nodes, day.facts(Feed.BUS_ENERGY).take(subjects), day.total_lmps(nodes))
    subjects, nodes, _, _ = layout.weighted[kind]
    mwh = metered(day, kind)
    if kind == "generation":
        estimated = day.facts(Feed.BUS_ENERGY).take(subjects)
        # At a load bus the state estimator gives load, which cannot stand in for a generator's output.
        usable = estimated.present & layout.is_generator_bus[:, None]
        values = np.where(mwh.present, mwh.values, estimated.values * usable * mwh.divisor)
        mwh = Series(values, mwh.present | usable, mwh.divisor)
    return Weighting(subjects, nodes, mwh, day.total_lmps(nodes))


def weighted_sums(day: OperatingDay, kind: AverageKind) -> WeightedSums:
    subjects, _, mwh, lmp = weighting(day, kind)
    prices, lmp_divisor = lmp.values, lmp.divisor
    cost = sum_products("sh,sh->s", mwh.values, prices)
    lowest, highest = lmp_range(prices, mwh.present & lmp.present, axis=1)
    if _has_five_minute_weights(day):
        to_twelfths = INTERVALS_PER_HOUR // lmp_divisor
        prices, lmp_divisor = prices * to_twelfths, INTERVALS_PER_HOUR
        extra, interval_lowest, interval_highest = _by_interval(day, kind, prices)
        cost = cost * to_twelfths + extra
        lowest = np.minimum(lowest * to_twelfths, interval_lowest)
        highest = np.maximum(highest * to_twelfths, interval_highest)
    return WeightedSums(
        subjects.names,
        mwh=(mwh.values * lmp.present).sum(axis=1).tolist(),
        cost=cost.tolist(),
        lmp_total=prices.sum(axis=1).tolist(),
        lowest_lmp=lowest.tolist(),
        highest_lmp=highest.tolist(),
        lacks_mwh=hour_bits(~mwh.present),
        lacks_lmp=hour_bits(~lmp.present),
        mwh_divisor=mwh.divisor,
        lmp_divisor=lmp_divisor,
    )


def lmp_range(prices: Ints, counted: Mask, axis: int | None) -> tuple[Ints, Ints]:
    where = True if counted.all() else counted
    return (
        prices.min(axis=axis, where=where, initial=BEYOND_ANY_LMP),
        prices.max(axis=axis, where=where, initial=-BEYOND_ANY_LMP),
    )


def _has_five_minute_weights(day: OperatingDay) -> bool:
    return Feed.METER_READING_5MIN in day.blocks and Feed.LMP_5MIN in day.blocks


@remembered
def _intervals(day: OperatingDay, kind: AverageKind) -> tuple[Series, Series]:
    """Meters by intervals: their MW, and the LMPs at their nodes."""
    weighted, prices = day.layout.weighted[kind], day.facts(Feed.LMP_5MIN)
    [lmp] = prices.parts_of_rows(prices.find(weighted.lmp_nodes)[weighted.subject_of_meter], 1)
    return day.facts(Feed.METER_READING_5MIN).take(weighted.meters), lmp


def _by_interval(day: OperatingDay, kind: AverageKind, hourly_lmps: Ints) -> tuple[Ints, Ints, Ints]:
    """What weighting by interval adds to each subject's cost, and the range of those intervals' LMPs, in twelfths.

    A meter's hour with twelve readings and twelve prices costs Σ MW × LMP / 12, in place of MWh × the hourly LMP.
    """
    weighted = day.layout.weighted[kind]
    mw, lmp = _intervals(day, kind)
    whole = (interval_counts(mw) == INTERVALS_PER_HOUR) & (interval_counts(lmp) == INTERVALS_PER_HOUR)
    whole &= metered(day, kind).present[weighted.subject_of_meter]
    counted = np.repeat(whole, INTERVALS_PER_HOUR, axis=1)
    power = mw.values * counted
    by_interval = sum_products("mi,mi->m", power, lmp.values) * INTERVALS_PER_HOUR
    by_hour = sum_products("mh,mh->m", in_twelves(power).sum(axis=2), hourly_lmps[weighted.subject_of_meter])
    lowest, highest = np.full(len(weighted.subjects), BEYOND_ANY_LMP), np.full(len(weighted.subjects), -BEYOND_ANY_LMP)
    meter_lowest, meter_highest = lmp_range(lmp.values, counted, axis=1)
    np.minimum.at(lowest, weighted.subject_of_meter, meter_lowest * INTERVALS_PER_HOUR)
    np.maximum.at(highest, weighted.subject_of_meter, meter_highest * INTERVALS_PER_HOUR)
    return _by_subject(weighted, by_interval - by_hour), lowest, highest


def partial_prices(day: OperatingDay) -> Iterator[HourMark]:
    """The hours in which a meter has twelve readings, but its node only some of its five-minute prices."""
    for kind in AVERAGE_NODE if _has_five_minute_weights(day) else ():
        weighted = day.layout.weighted[kind]
        mw, lmp = _intervals(day, kind)
        prices = interval_counts(lmp)
        partial = (interval_counts(mw) == INTERVALS_PER_HOUR) & (prices > 0) & (prices < INTERVALS_PER_HOUR)
        nodes = [weighted.lmp_nodes.names[row] for row in weighted.subject_of_meter.tolist()]
        yield from marks("partial_five_minute_prices", nodes, partial)
