"""The figures that a member needs from a whole market's run, as input that `settle` and `publish` read."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import orjson

from models.errors import InputError
from models.market_calendar import hour_of, hour_text
from settlement.close import operating_day
from settlement.member.export import Fields, market_figures
from trueup.reports.tables import Report, Row
from trueup.runs.settled_run import SettledRun

_HOURLY_FIELDS = ("total", "energy", "congestion", "loss")
_COLUMNS = ("type", "revision", "month", "name", "id", "value", "pnode", "start", *_HOURLY_FIELDS)


def figure_events(run: SettledRun, revision: int | None = None) -> Iterator[Fields]:
    """The revision is by default the run's number, so that a later run's figures replace an earlier one's."""
    if run.members:
        raise InputError(f"{run.label} is in the member's view. Market figures come from a run of the whole market.")
    revision = max(run.number, 1) if revision is None else revision
    days = (operating_day(run.facts, run.settlement.registry, day) for day in run.month.days)
    return ({**event, "revision": revision} for event in market_figures(run.settlement, days))


def as_jsonl(events: Iterable[Fields]) -> Iterator[bytes]:
    return (orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE) for event in events)


def as_sheet(events: Iterable[Fields]) -> Report:
    """A row for each monthly figure, and for each hour of a price."""
    return Report.of_named(_COLUMNS, (row for event in events for row in _rows(event)), [])


def _rows(event: Fields) -> Iterator[Row]:
    fixed = {name: str(value) for name, value in event.items() if name not in _HOURLY_FIELDS}
    by_hour = {name: event[name] for name in _HOURLY_FIELDS if name in event}
    if not by_hour:
        yield fixed
        return
    first_hour = hour_of(datetime.fromisoformat(event["start"]))
    for hour, values in enumerate(zip(*by_hour.values(), strict=True), first_hour):
        if known := {name: value for name, value in zip(by_hour, values, strict=True) if value is not None}:
            yield {**fixed, "start": hour_text(hour), **known}
