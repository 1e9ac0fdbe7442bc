"""The search for suspect meters, over the facts of any months, for the command and the console."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from models.alerts import SuspectRecord
from models.documents import documents_in
from models.fact_store import FactStore
from models.market_calendar import Month
from models.monthly_events import MeterCorrection
from models.outputs import RuleSettings
from models.registry_events import Meter
from settlement.close import operating_day, registry_of, settle_facts
from settlement.facts.revisions import highest, versions_by_fact
from settlement.rules import rulebook
from settlement.suspects.evidence import DayEvidence, day_evidence
from settlement.suspects.history import History
from settlement.suspects.records import monthly_mwh, record_of
from settlement.suspects.search import Suspect, find_suspects
from trueup.runs.folder import RunFolder


class MonthFacts(NamedTuple):
    """A month's facts, with the rules version and the view in which its corrections are priced."""

    facts: FactStore
    settings: RuleSettings
    version: int | None = None


class Entry(NamedTuple):
    suspect: Suspect
    record: SuspectRecord


@dataclass(frozen=True)
class Review:
    # The most money first. Those with no price follow, by MWh.
    entries: list[Entry]
    # The meters that have readings, and those of them that have evidence too.
    meters: int
    compared: int
    first_day: date | None
    last_day: date | None
    # The highest revision of each correction that has been filed, by meter and month.
    filed: dict[tuple[str, Month], MeterCorrection]


def review(
    months: Iterable[Month],
    read_month: Callable[[Month], MonthFacts],
    today: date,
    holidays: Collection[date] = (),
    members: Collection[str] = (),
) -> Review:
    """One month's facts are in memory at a time. A month that has a suspect is read once more, for its prices."""
    read = lru_cache(maxsize=1)(read_month)
    days: list[DayEvidence] = []
    filed: dict[tuple[str, Month], MeterCorrection] = {}
    registered: dict[Month, dict[str, Meter]] = {}
    for month in months:
        facts, settings, _ = read(month)
        # Evidence enters no bill, so it is read by the latest rules, whichever the month is billed under.
        registry = registry_of(facts, rulebook(member_view=bool(settings.members)))
        registered[month] = registry.in_month(month).meters
        for day in sorted(set(month.days).intersection(facts.days())):
            days.append(day_evidence(operating_day(facts, registry, day)))
        filed |= {
            (correction.meter, month): correction for correction in _filed(facts, month, registry.rulebook.version)
        }

    history = History(days)
    wanted = set(history.readings.names)
    if members:
        meters = (meter for of_month in registered.values() for meter in of_month.values())
        wanted &= {meter.id for meter in meters if meter.party in members or meter.counterparty in members}
    suspects = [suspect for suspect in find_suspects(history) if wanted.intersection(suspect.meters)]

    prices: dict[tuple[Month, str], Decimal | None] = {}
    suspected = {meter for suspect in suspects for meter in suspect.meters}
    for month in sorted({month for suspect in suspects for month in monthly_mwh(suspect)}, reverse=True):
        if to_price := suspected & registered[month].keys():
            facts, settings, version = read(month)
            settlement = (
                facts.settlement if isinstance(facts, RunFolder) else settle_facts(facts, month, settings, version)
            )
            prices |= {(month, meter): settlement.price_of(registered[month][meter]) for meter in to_price}

    entries = [
        Entry(suspect, record_of(suspect, lambda month, meter: prices.get((month, meter)), today, holidays))
        for suspect in suspects
    ]
    with_readings = [day.day for day in days if day.readings.names]
    return Review(
        entries=sorted(entries, key=_stake, reverse=True),
        meters=len(wanted),
        compared=len(wanted & history.compared_meters),
        first_day=min(with_readings, default=None),
        last_day=max(with_readings, default=None),
        filed=filed,
    )


def _filed(facts: FactStore, month: Month, version: int) -> Iterator[MeterCorrection]:
    blocks = facts.blocks(month.first_day) if month.first_day in facts.days() else []
    documents = documents_in(block.under(version) for block in blocks)
    for versions in versions_by_fact(documents, MeterCorrection, lambda event: event.meter).values():
        yield highest(versions, value=lambda event: event.mwh).event


def _stake(entry: Entry) -> tuple[Decimal, Decimal]:
    months = entry.record.months
    dollars = sum((abs(Decimal(month.amount or 0)) for month in months), Decimal(0))
    return dollars, sum((abs(Decimal(month.mwh)) for month in months), Decimal(0))
