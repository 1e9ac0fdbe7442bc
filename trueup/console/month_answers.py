"""The API's answers about months: state, deadlines, completeness and running averages."""

from collections import Counter
from datetime import date, datetime
from decimal import Decimal

from models import money
from models.errors import InputError
from models.market_calendar import EASTERN, Month, hour_text, hours_of
from models.money import ZERO
from processors.close.ledger import MonthRecord
from processors.view.status import MonthStatus, NodeAverage
from settlement import deadlines
from settlement.facts.registry import RegistryView
from settlement.rules import rulebook
from trueup.console.catalogue import Catalogue
from trueup.console.question import Answer, Question
from trueup.console.refusals import OutageError, unknown
from trueup.console.run_answers import run_json
from trueup.console.running_view import NODE_KINDS, NODE_ORDERS, node_hours
from trueup.console.source import MonthEntry

API_VERSION = 1


def status(catalogue: Catalogue, question: Question) -> Answer:
    overview = catalogue.source.overview()
    pipeline = overview.pipeline
    return {
        "version": API_VERSION,
        "source": catalogue.source.kind,
        "outages": overview.outages,
        "workers": pipeline.workers if pipeline else None,
        "caught_up": overview.caught_up,
        "topics": [{"topic": t, "offsets": n, "lag": pipeline.lag[t]} for t, n in pipeline.offsets.items()]
        if pipeline
        else [],
    }


def months(catalogue: Catalogue, question: Question) -> Answer:
    latest_first = list(catalogue.source.overview().months.values())[::-1]
    return question.page(latest_first, lambda entry: _month_json(catalogue, entry))


def month(catalogue: Catalogue, question: Question) -> Answer:
    return _month_json(catalogue, catalogue.month(question["month"]))


def _month_json(catalogue: Catalogue, entry: MonthEntry) -> Answer:
    today = datetime.now(EASTERN).date()
    due = {
        "corrections": deadlines.correction_due(entry.month, catalogue.holidays),
        "reconciliations": deadlines.reconciliation_due(entry.month),
        "claims": deadlines.last_day_to_discover(entry.month),
    }
    return {
        "month": str(entry.month),
        "state": entry.state,
        "mwh": entry.mwh,
        "load_weighted_price": entry.price,
        "complete": _counts(entry.complete) if entry.complete else None,
        "changed_days": entry.changed_days,
        "deadlines": {name: {"last_day": day, "days_left": (day - today).days} for name, day in due.items()},
        "runs": [run_json(run) for run in entry.runs],
    }


def _counts(counts: tuple[int, int]) -> Answer:
    return {"present": counts[0], "expected": counts[1]}


def completeness(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    views = catalogue.source.days(wanted)
    by_day = {view.day: view.completeness for view in views}
    return {
        "days": wanted.days,
        "feeds": [
            {
                "feed": feed,
                **_counts(counts),
                "days": [_counts(by_day[d][feed]) if d in by_day else None for d in wanted.days],
            }
            for feed, counts in MonthStatus(wanted, views, MonthRecord()).completeness.items()
        ],
    }


def _price(cost: Decimal, mwh: Decimal) -> str:
    return money.text(cost / mwh, 6) if mwh > 0 else ""


def _series(label: str, terms: list[tuple[str, Decimal, Decimal]]) -> list[Answer]:
    """From each period's Σ MWh and Σ MWh × LMP: its price, and the average up to and with it."""
    series, all_mwh, all_cost = [], ZERO, ZERO
    for when, mwh, cost in terms:
        all_mwh, all_cost = all_mwh + mwh, all_cost + cost
        prices = {"price": _price(cost, mwh), "running": _price(all_cost, all_mwh)}
        series.append({label: when, "mwh": money.text(mwh, 6), **prices})
    return series


def region_hours(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    known = {
        hour: terms
        for view in catalogue.source.days(wanted)
        for hour, terms in zip(hours_of(view.day), zip(view.mwh, view.cost, strict=True), strict=False)
        if any(terms)
    }
    series = _series("start", [(hour_text(hour), *known[hour]) for hour in known])
    by_hour = dict(zip(known, series, strict=True))
    empty = dict.fromkeys(("mwh", "price", "running"), "")
    return {"hours": [by_hour.get(hour) or {"start": hour_text(hour), **empty} for hour in wanted.hours]}


def _names(catalogue: Catalogue, wanted: Month) -> tuple[RegistryView, bool]:
    """Running sums can be shown by id alone while Kafka, which has the names, is down."""
    try:
        return catalogue.source.registry(wanted), True
    except OutageError:
        return RegistryView(rulebook()), False


def _node_json(average: NodeAverage, registry: RegistryView) -> Answer:
    entry = registry.pnodes.get(average.pnode)
    return {
        "pnode": average.pnode,
        "kind": average.kind,
        "name": (entry and entry.name) or "",
        "edc": (entry and entry.edc) or "",
        "mwh": money.text(average.mwh, 6),
        "cost": money.text(average.cost, 12),
        "price": money.text(average.price, 6),
    }


def nodes(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    kind, order = question.choice("kind", NODE_KINDS), question.choice("order", NODE_ORDERS, "mwh")
    table, (registry, has_names) = catalogue.source.nodes(wanted), _names(catalogue, wanted)
    found = table.search(question.text("q")[:200], kind, order, registry)
    kinds = Counter(average.kind for average in table.averages)
    return question.page(found, lambda average: _node_json(average, registry)) | {"kinds": kinds, "names": has_names}


def _find_node(catalogue: Catalogue, wanted: Month, question: Question) -> NodeAverage:
    pnode, kind = question["pnode"], question.choice("kind", NODE_KINDS)
    averages = [average for average in catalogue.source.nodes(wanted).averages if kind in ("", average.kind)]
    for average in averages:
        if average.pnode == pnode:
            return average
    raise unknown("pnode", pnode, f"the running sums of {wanted}", (average.pnode for average in averages))


def node(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    average = _find_node(catalogue, wanted, question)
    days = catalogue.source.nodes(wanted).by_day(average.kind, average.pnode)
    series = _series("day", [(str(day), sums.mwh, sums.cost) for day, sums in days])
    return _node_json(average, _names(catalogue, wanted)[0]) | {"days": series}


def node_day(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    average, day = _find_node(catalogue, wanted, question), question.parsed("day", date.fromisoformat, wanted.first_day)
    if Month.of(day) != wanted:
        raise InputError(f"day must be from {wanted.first_day} to {wanted.last_day}, not {day}.")
    hours = [
        {
            "start": hour_text(hour),
            "mwh": money.text(mwh, 6),
            "price": money.text(lmp, 6),
            "cost": "" if mwh is None or lmp is None else money.text(mwh * lmp, 12),
        }
        for hour, mwh, lmp in node_hours(catalogue.source.day(day), average.kind, average.pnode)
    ]
    return {"pnode": average.pnode, "kind": average.kind, "day": day, "hours": hours}
