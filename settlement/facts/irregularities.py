"""What is amiss in a day's records themselves: conflicts, unknown ids, and revisions that are not admitted."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from models import money, units
from models.blocks import Feed, Ints, Mask
from models.market_calendar import EASTERN, INTERVALS_PER_HOUR, from_microseconds, microseconds, midnight
from settlement.facts import admission
from settlement.facts.five_minutes import hourly_means, in_twelfths, interval_counts
from settlement.facts.hourly_facts import HourlyFacts
from settlement.facts.operating_day import OperatingDay
from settlement.findings import HourMark, hour_bits, marks

# Not a finding by itself: the close holds a meter's adjustments against its monthly correction.
ADJUSTED = "adjusted"
# Power Meter gives MWh to three decimals, so an hourly reading may miss its intervals by half of the last.
_ROUNDING_OF_A_READING = money.to_scaled(Decimal("0.0005"), units.MWH_PLACES)


@money.exact
def irregularities(day: OperatingDay) -> list[HourMark]:
    layout = day.layout
    registered = {
        Feed.METER_READING: layout.meters,
        Feed.METER_READING_5MIN: layout.meters,
        Feed.BUS_ENERGY: layout.pnodes,
        Feed.LOAD_SCHEDULE: layout.all_contracts,
        Feed.LOAD_RECONCILIATION: layout.all_contracts,
        Feed.LOSS_FACTOR: layout.edcs,
        Feed.EHV_LOSSES: layout.edcs,
    }
    found: list[HourMark] = []
    for feed in _billed_feeds(day):
        found += _conflicts(day, feed)
        if feed in registered:
            found += day.latest(feed).strangers(f"unregistered_{_fact_name(feed)}", registered[feed])
        found += _not_admitted(day, feed)
        if day.rules.book.warns_of_doubtful_input and admission.needs_agreement(feed, day.rules):
            found += _adjustments(day, feed)
    unused = day.latest(Feed.BUS_ENERGY).strangers("unused_bus_energy", layout.energy_buses)
    found += (mark for mark in unused if mark.subject in day.registry.pnodes)
    if Feed.METER_READING_5MIN in day.blocks:
        found += _five_minute_readings(day)
    return [*found, *_accounting(day)]


def _billed_feeds(day: OperatingDay) -> set[Feed]:
    """A check reading never enters a bill, and a published rate only enters a member's."""
    unbilled = {Feed.DOCUMENT, Feed.CHECK_READING}
    if not day.rules.book.member_view:
        unbilled.add(Feed.ADJUSTED_RATE)
    return day.blocks.keys() - unbilled


def _fact_name(feed: Feed) -> str:
    """A five-minute feed's findings have the codes of the hourly one."""
    return feed.event_type.removesuffix("_5min")


def _accounting(day: OperatingDay) -> Iterator[HourMark]:
    whole_day = (1 << len(day.hours)) - 1
    if day.accounted and day.accounted.conflict:
        yield HourMark("conflict_day_accounted", str(day.day), whole_day)
    if day.rules.book.warns_of_doubtful_input and day.accounted_at and day.accounted_at < midnight(day.day):
        yield HourMark("early_day_accounted", str(day.day), whole_day)


def _conflicts(day: OperatingDay, feed: Feed) -> Iterator[HourMark]:
    facts = day.facts(feed)
    if facts.conflicts.any():
        found = marks(f"conflict_{feed.event_type}", facts.ids.to_pylist(), facts.by_hour(facts.conflicts[:-1]))
        used = day.layout.priced_nodes if feed in (Feed.LMP, Feed.LMP_5MIN) else None
        yield from (mark for mark in found if used is None or mark.subject in used)


def _not_admitted(day: OperatingDay, feed: Feed) -> Iterator[HourMark]:
    bars = day.bars(feed)
    impossible = [bar for bar in bars if bar.is_impossible_date]
    possible = day.without(feed, impossible)
    if impossible:
        yield from _differences(f"early_{_fact_name(feed)}", day.latest(feed), possible)
    if len(bars) > len(impossible):
        yield from _differences(f"refused_{_fact_name(feed)}", possible, day.facts(feed))


def _differences(code: str, offered: HourlyFacts, standing: HourlyFacts) -> Iterator[HourMark]:
    """The hours in which two folds of one block say different things, and by how many MWh."""
    differs, change = _changes(offered, standing)
    # Two values at one revision have no order. The hour is named, but no difference is put on it.
    undecided = offered.conflicts[:-1] & ~standing.conflicts[:-1]
    feed = offered.block.feed
    places = units.KWH_AS_MWH_PLACES if feed is Feed.LOAD_RECONCILIATION else units.MWH_PLACES
    hours = hour_bits(offered.by_hour(differs | undecided))
    totals = (change * ~undecided).sum(axis=1).tolist()
    for name, bits, total in zip(offered.ids.to_pylist(), hours, totals, strict=True):
        if bits:
            yield HourMark(code, name, bits, money.from_scaled(total, places) / feed.per_hour)


def _changes(new: HourlyFacts, old: HourlyFacts) -> tuple[Mask, Ints]:
    [after], [before] = new.parts_of_rows(slice(-1), 1), old.parts_of_rows(slice(-1), 1)
    return (after.values != before.values) | (after.present != before.present), after.values - before.values


def _adjustments(day: OperatingDay, feed: Feed) -> Iterator[HourMark]:
    """The hours whose standing value is not their first. With no `day_accounted`, nothing has held back a late one."""
    block, standing = day.blocks[feed], day.facts(feed)
    revisions = block.column("revision")
    if revisions.min() == revisions.max():
        return
    first = standing.admitting(np.zeros(len(block), bool), first_revision_counts=True)
    if feed in admission.READINGS:
        yield from _differences(ADJUSTED, standing, first)
    month_end = microseconds(midnight((day.rules.month + 1).first_day))
    if day.accounted_at or block.column("submitted").max() < month_end:
        return
    submitted = standing.first_submitted()[:-1]
    maybe_late = _changes(standing, first)[0] & ~standing.conflicts[:-1] & (submitted >= month_end)
    names = standing.ids.to_pylist()
    hours: dict[HourMark, int] = {}
    for row, period in np.argwhere(maybe_late).tolist():
        submitted_on = from_microseconds(int(submitted[row, period])).astimezone(EASTERN).date()
        key = HourMark("late_hourly_revision", names[row], 0, submitted_on=submitted_on)
        hours[key] = hours.get(key, 0) | 1 << (period // feed.per_hour)
    yield from (HourMark(key.code, key.subject, bits, submitted_on=key.submitted_on) for key, bits in hours.items())


def _five_minute_readings(day: OperatingDay) -> Iterator[HourMark]:
    facts = day.facts(Feed.METER_READING_5MIN)
    meters = facts.subjects
    [intervals] = facts.parts_of_rows(slice(-1), 1)
    means, hourly = hourly_means(intervals), in_twelfths(day.facts(Feed.METER_READING).take(meters))
    apart = np.abs(means.values - hourly.values) > _ROUNDING_OF_A_READING * INTERVALS_PER_HOUR
    yield from marks("hourly_reading_differs", meters.names, means.present & hourly.present & apart)
    partial = (interval_counts(intervals) > 0) & ~means.present & ~hourly.present
    yield from marks("partial_five_minute_readings", meters.names, partial)
