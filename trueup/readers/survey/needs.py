"""What all the files together lack for one month: for the whole market, or for a member's own bill."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import pyarrow as pa

from models.blocks import Feed
from models.documents import documents_in
from models.market_calendar import INTERVALS_PER_HOUR, Month
from models.monthly_events import MeterCorrection
from models.outputs import RuleSettings
from models.pjm_zones import areas_lacking
from settlement.close import registry_of, settle_facts
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from trueup.readers.survey.coverage import Coverage, Gaps
from trueup.readers.survey.files import Survey
from trueup.readers.survey.wording import MOST_NAMED, gaps_text, some

# Feeds that an EDC need not have. One that has them in some hours of a month needs them in all.
_OPTIONAL = (Feed.LOSS_FACTOR, Feed.EHV_LOSSES)
_MOST_FINDINGS = 20
# Findings that do not block a member's month, but say that a file or a figure would change its bill.
_WORTH_KNOWING = ("missing_figure", "no_adjusted_rate", "no_rate", "estimated_price", "partial_load", "unknown_member")


class Needs(NamedTuple):
    # Any of these keeps the month from being settled.
    missing: list[str]
    remarks: list[str]


def member_needs(survey: Survey, month: Month, settings: RuleSettings) -> Needs:
    """Only the rules know what a member's lines rest on, so the month is worked out, and its amounts are dropped."""
    findings = settle_facts(survey.facts, month, settings).findings
    blocks = [finding.message for finding in findings if finding.severity == "block"]
    remarks = [
        finding.message for finding in findings if finding.severity != "block" and finding.code in _WORTH_KNOWING
    ]
    return Needs(_first(blocks, _MOST_FINDINGS, "causes"), _first(remarks, _MOST_FINDINGS, "remarks"))


def market_needs(survey: Survey, month: Month) -> Needs:
    """The registry, load, load buses' LMPs, schedules, loss factors and 500 kV losses."""
    registry, coverage = registry_of(survey.facts), survey.coverage
    views = {day: registry.on(day) for day in month.days}
    faults = list(dict.fromkeys(fault.message for view in views.values() for fault in view.faults))
    missing = _first(faults, MOST_NAMED, "faults in the registry")
    if not any(view.load_buses for view in views.values()):
        missing.append(
            "load: no load bus is registered. Add hrl_load_metered, or pnode entries with bus_energy. "
            "One member's own bill needs neither: give --member"
        )
    given = {feed: {edc for day in views for edc in coverage.of(feed).ids_on(day)} for feed in _OPTIONAL}
    needed = {view: _ids_needed(view, given) for view in set(views.values())}
    for feed in (Feed.BUS_ENERGY, Feed.LMP, Feed.LOAD_SCHEDULE, *_OPTIONAL):
        missing += gaps_text(feed, (_gaps(coverage, feed, day, needed[view][feed]) for day, view in views.items()))
    missing += _unregistered(survey, registry, month)
    return Needs(missing, _part_of_the_region(registry.in_month(month), month))


def _first(lines: list[str], most: int, what: str) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"{len(lines) - most:,} more {what}"]


def _ids_needed(view: RegistryView, edcs_with: dict[Feed, set[str]]) -> dict[Feed, list[str]]:
    return {
        Feed.BUS_ENERGY: list(view.load_buses),
        Feed.LMP: list(dict.fromkeys(map(view.lmp_node, view.load_buses))),
        Feed.LOAD_SCHEDULE: list(view.contracts),
        **{feed: [edc for edc in view.edcs if edc in edcs] for feed, edcs in edcs_with.items()},
    }


def _gaps(coverage: Coverage, feed: Feed, day: date, names: list[str]) -> Gaps:
    ids = pa.array(names, pa.string())
    lacking = coverage.of(feed).lacking(day, ids)
    if feed is Feed.LMP and lacking.any():
        # All twelve five-minute prices stand in for an hourly one.
        intervals = coverage.of(Feed.LMP_5MIN).lacking(day, ids)
        lacking &= intervals.reshape(*lacking.shape, INTERVALS_PER_HOUR).any(axis=2)
    return day, ids, lacking


def _unregistered(survey: Survey, registry: Registry, month: Month) -> Iterator[str]:
    unregistered: dict[str, set[str]] = {"pnode": set(), "meter": set(), "contract": set()}
    for day in month.days:
        view = registry.on(day)
        for feed, kind, known in (
            (Feed.BUS_ENERGY, "pnode", view.pnodes.keys()),
            (Feed.METER_READING, "meter", view.meters.keys()),
            (Feed.METER_READING_5MIN, "meter", view.meters.keys()),
            (Feed.LOAD_SCHEDULE, "contract", view.contracts.keys()),
            (Feed.LOAD_RECONCILIATION, "contract", view.contracts.keys()),
        ):
            unregistered[kind] |= survey.coverage.of(feed).ids_on(day) - known
    events = (document.event for document in documents_in(survey.facts.blocks(month.first_day)))
    corrected = {event.meter for event in events if isinstance(event, MeterCorrection) and not event.withdrawn}
    unregistered["meter"] |= corrected - registry.in_month(month).meters.keys()
    for kind, names in unregistered.items():
        if names:
            yield f"a registry entry for {kind} {some(sorted(names))}"


def _part_of_the_region(view: RegistryView, month: Month) -> list[str]:
    """With the region's total at hand, `settle` holds the areas against it."""
    areas = view.downloaded_buses
    if any(bus.region_total for bus in areas.values()) or not view.load_buses.keys() <= areas.keys():
        return []
    lacking = areas_lacking(areas, month.first_day)
    return [f"the load is only part of the region's: it lacks {some(lacking)}"] if lacking else []
