"""The API's answers about suspect meters: the list, and one suspect's hours beside its evidence."""

from datetime import datetime

import numpy as np

from models.market_calendar import EASTERN, Month, hour_text
from settlement.suspects.records import MWH_DECIMALS, evidence_name
from trueup.analysis.suspects.review import Entry, MonthFacts, Review, review
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.refusals import OutageError, unknown

_MONTHS_BY_DEFAULT = 3
# A chart has up to this many hours before a fault, and this many in all.
_HOURS_BEFORE, _HOURS_CHARTED = 14 * 24, 45 * 24


def suspects(catalogue: Catalogue, question: Question) -> Answer:
    months, first = _span(catalogue, question)
    found, text = _review(catalogue, months, first), question.text("q").strip().casefold()
    entries = [entry for entry in found.entries if text in " ".join(entry.record.meters).casefold()]
    return {
        "months": [str(month) for month in months],
        "from": str(first) if first else None,
        "meters": found.meters,
        "meters_with_evidence": found.compared,
        "suspects": len(found.entries),
        "lasting": sum(record.until is None for _, record in found.entries),
        **question.page(entries, lambda entry: entry.record.as_json()),
    }


def suspect_hours(catalogue: Catalogue, question: Question) -> Answer:
    """A fault's start may move as data comes in, so without a match for `since` the meter's latest is meant."""
    meter = question["meter"]
    found = _review(catalogue, *_span(catalogue, question))
    entries = [entry for entry in found.entries if meter in entry.record.meters]
    if not entries:
        suspected = {name for _, record in found.entries for name in record.meters}
        raise unknown("suspect meter", meter, "these months", suspected)
    entry = max(entries, key=lambda entry: (entry.record.since == question.text("since"), entry.suspect.since))
    return {**entry.record.as_json(), "against": evidence_name(entry.suspect), **_chart(entry)}


def _chart(entry: Entry) -> Answer:
    suspect = entry.suspect
    comparison, episode = suspect.comparison, suspect.episode
    known = np.flatnonzero(comparison.known)
    start = max(episode.start - _HOURS_BEFORE, int(known[0]))
    stop = min(start + _HOURS_CHARTED, episode.stop + _HOURS_BEFORE, int(known[-1]) + 1)
    hours = [
        {
            "start": hour_text(int(suspect.hours[index])),
            "read": _mwh(comparison.read[index]),
            "evidence": _mwh(comparison.evidence[index]),
            "difference": _mwh(comparison.read[index] - comparison.evidence[index]),
            "faulty": episode.start <= index < episode.stop,
        }
        for index in range(start, stop)
    ]
    return {"hours": hours, "is_cut_short": stop < episode.stop}


def _mwh(value: float) -> str | None:
    return None if np.isnan(value) else f"{value:z.{MWH_DECIMALS}f}"


def _span(catalogue: Catalogue, question: Question) -> tuple[list[Month], Month | None]:
    """All the months that there are, and the first to look at."""
    overview = catalogue.source.overview()
    months = sorted(overview.months)
    if not months:
        for server, cause in overview.outages.items():
            raise OutageError(server, cause)
    return months, question.parsed("from", Month.parse, min(months[-_MONTHS_BY_DEFAULT:], default=None))


def _review(catalogue: Catalogue, months: list[Month], first: Month | None) -> Review:
    wanted = [month for month in months if first is None or month >= first]

    def work(on_progress: OnProgress) -> Review:
        def read_month(month: Month) -> MonthFacts:
            source = catalogue.source.loader(month, on_progress)
            version, settings = source.rules_for(month)
            return MonthFacts(source.facts(month, month.days), settings, version)

        return review(wanted, read_month, datetime.now(EASTERN).date(), catalogue.holidays)

    cache = catalogue.cache("suspects", lambda: BackgroundCache[Review](2, fresh_for=60, usable_for=3600))
    return cache.get(tuple(wanted), "Looking for suspect meters", work, catalogue.source.version(wanted))
