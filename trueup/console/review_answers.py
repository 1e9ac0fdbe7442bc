"""The API's answers about what needs looking into: reverse flows and rejected records."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from models import limits, money
from models.errors import InputError
from models.units import MWH_PLACES
from settlement.facts.operating_day import OperatingDay
from settlement.load.reverse_flows import DEFAULT_SHARE, DEFAULT_THRESHOLD, Quarter
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.refusals import OutageError, UnknownError
from trueup.console.source import REJECTS_SHOWN
from trueup.reports.reverse_flows import ReverseFlowReport, report_of_days

_MOST_GROUPS = 20


def reverse_flows(catalogue: Catalogue, question: Question) -> Answer:
    overview = catalogue.source.overview()
    quarters = sorted({Quarter.of(month) for month in overview.months}, reverse=True)
    quarter = question.parsed("quarter", Quarter.parse, quarters[0] if quarters else None)
    if quarter is None or quarter not in quarters:
        for server, cause in overview.outages.items():
            raise OutageError(server, cause)
        if quarter is None:
            raise UnknownError("quarter", "No quarter has data yet.", [])
        first_day = quarter.first_month.first_day
        others = sorted(quarters, key=lambda other: abs(other.first_month.first_day - first_day))[:5]
        raise UnknownError("quarter", f"{quarter} has no data.", others)
    number = partial(money.read_number, places=MWH_PLACES, below=limits.MWH)
    threshold: Decimal = question.parsed("threshold", number, DEFAULT_THRESHOLD)
    share: Decimal = question.parsed("share", number, DEFAULT_SHARE)
    if threshold < 0 or not 0 <= share <= 1:
        raise InputError("threshold must be 0 MWh or more, and share from 0 to 1.")
    report, text = _reverse_flow_report(catalogue, quarter, threshold, share), question.text("q").strip().casefold()
    buses = [bus for bus in report.buses if text in f"{bus.pnode} {bus.name} {bus.edc}".casefold()]
    return {
        **report.model_dump(exclude={"buses"}),
        "quarters": list(map(str, quarters)),
        "months": [str(month) for month in quarter.months],
        "buses": len(report.buses),
        "persistent": sum(bool(bus.persistent) for bus in report.buses),
        **question.page(buses, lambda bus: bus.model_dump()),
    }


def _reverse_flow_report(
    catalogue: Catalogue, quarter: Quarter, threshold: Decimal, share: Decimal
) -> ReverseFlowReport:
    source, months = catalogue.source, [*(quarter + -1).months, *quarter.months]
    total = sum(len(month.days) for month in months if month in source.overview().months)

    def days(on_progress: OnProgress) -> Iterator[OperatingDay]:
        for done, day in enumerate(source.operating_days(months), 1):
            yield day
            on_progress(done, max(done, total))

    cache: BackgroundCache[ReverseFlowReport]
    cache = catalogue.cache("reverse flows", lambda: BackgroundCache(4, fresh_for=60, usable_for=3600))
    return cache.get(
        (quarter, threshold, share),
        f"Looking for reverse flows in {quarter}",
        lambda on_progress: report_of_days(days(on_progress), quarter, threshold, share, earlier=1),
        source.version(months),
    )


def rejects(catalogue: Catalogue, question: Question) -> Answer:
    latest = catalogue.source.rejects()
    topic, cause, text = question.text("topic"), question.text("cause"), question.text("q").casefold()
    found = [
        reject
        for kind, reject in latest
        if topic in ("", reject.topic)
        and cause in ("", kind)
        and (not text or text in f"{reject.reason} {reject.original or ''}".casefold())
    ]
    groups = Counter((reject.topic, kind) for kind, reject in latest).most_common(_MOST_GROUPS)
    return {
        "source": catalogue.source.kind,
        "kept": len(latest),
        "only_latest": len(latest) == REJECTS_SHOWN,
        "groups": [{"topic": name, "cause": kind, "records": count} for (name, kind), count in groups],
        **question.page(found, lambda reject: reject.model_dump(exclude={"version", "type"})),
    }
