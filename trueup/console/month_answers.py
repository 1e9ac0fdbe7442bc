"""The API's answers about the system and its months: state, runs and deadlines."""

from datetime import datetime

from models.market_calendar import EASTERN
from settlement import deadlines
from settlement.rules import latest_version, rulebook
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.run_answers import run_json
from trueup.console.source import MonthEntry

API_VERSION = 1


def status(catalogue: Catalogue, question: Question) -> Answer:
    overview = catalogue.source.overview()
    pipeline = overview.pipeline
    topics = []
    if pipeline:
        topics = [
            {"topic": name, "offsets": count, "lag": pipeline.lag[name]} for name, count in pipeline.offsets.items()
        ]
    return {
        "version": API_VERSION,
        "source": catalogue.source.kind,
        "outages": overview.outages,
        "workers": pipeline.workers if pipeline else None,
        "caught_up": overview.caught_up,
        "cannot_bill": overview.cannot_bill,
        "topics": topics,
    }


def months(catalogue: Catalogue, question: Question) -> Answer:
    latest_first = list(catalogue.source.overview().months.values())[::-1]
    return question.page(latest_first, lambda entry: _month_json(catalogue, entry))


def month(catalogue: Catalogue, question: Question) -> Answer:
    return _month_json(catalogue, catalogue.month(question["month"]))


def _month_json(catalogue: Catalogue, entry: MonthEntry) -> Answer:
    # A later release may have closed the month.
    book = rulebook(min(entry.rules_version, latest_version()))
    today = datetime.now(EASTERN).date()
    due = {
        "corrections": deadlines.correction_due(entry.month, catalogue.holidays, book),
        "reconciliations": deadlines.reconciliation_due(entry.month),
        "claims": deadlines.last_day_to_discover(entry.month),
    }
    return {
        "month": str(entry.month),
        "state": entry.state,
        "doubt": entry.doubt,
        "rules_version": entry.rules_version,
        "newer_rules": latest_version() if latest_version() > entry.rules_version else None,
        "mwh": entry.mwh,
        "load_weighted_price": entry.price,
        "complete": counts_json(entry.complete) if entry.complete else None,
        "changed_days": entry.changed_days,
        "deadlines": {name: {"last_day": day, "days_left": (day - today).days} for name, day in due.items()},
        "runs": [run_json(run) for run in entry.runs],
    }


def counts_json(counts: tuple[int, int]) -> Answer:
    return {"present": counts[0], "expected": counts[1]}
