"""Which alerts to send, from those that were sent and the suspects that there are now. No I/O."""

import hashlib
from collections.abc import Container, Iterable, Iterator, Mapping
from datetime import date, datetime
from typing import Any

from models.alerts import SuspectMeter, SuspectMeterCleared, SuspectRecord

Alert = SuspectMeter | SuspectMeterCleared


def key_of(suspect: SuspectRecord) -> str:
    if suspect.meter:
        return f"meter/{suspect.meter}"
    return f"candidates/{hashlib.sha256(chr(0).join(suspect.meters).encode()).hexdigest()[:16]}"


def is_upheld(alert: Alert) -> bool:
    """The fault is still believed in, be it over or not."""
    return isinstance(alert, SuspectMeter) or alert.reason == "ended"


def alerts_due(
    sent: Mapping[str, Alert], suspects: Iterable[SuspectRecord], days: Container[date], watched_from: date
) -> Iterator[Alert]:
    """`sent` has each key's last alert, and a key speaks of its latest suspect.

    The suspects were found in `days`. Before `watched_from` these hold only part of the evidence.
    """
    latest = {_continued_key(suspect, sent): suspect for suspect in sorted(suspects, key=_since)}
    for key in sorted(latest.keys() | sent.keys()):
        suspect, last = latest.get(key), sent.get(key)
        if last and is_upheld(last) and _since(last).date() not in days:
            # The state is being rebuilt, and this alert's days are not back yet.
            continue
        if suspect is None:
            if last and is_upheld(last) and (last.until is None or _since(last).date() >= watched_from):
                yield SuspectMeterCleared(key=key, reason="revised", **_fields(last))
        elif suspect.until is None:
            if not isinstance(last, SuspectMeter) or _is_news(last, suspect):
                yield SuspectMeter(key=key, **_fields(suspect))
        elif isinstance(last, SuspectMeter):
            yield SuspectMeterCleared(key=key, reason="ended", **_fields(suspect))
        elif datetime.fromisoformat(suspect.until).date() < watched_from:
            continue
        elif not (last and is_upheld(last) and _overlap(last, suspect)):
            # It began and ended unseen, as in a backlog, and its months are still to be corrected.
            yield SuspectMeter(key=key, **_fields(suspect))
            yield SuspectMeterCleared(key=key, reason="ended", **_fields(suspect))
        elif _is_news(last, suspect) and _since(last).date() >= watched_from:
            yield SuspectMeterCleared(key=key, reason="ended", **_fields(suspect))


def _continued_key(suspect: SuspectRecord, sent: Mapping[str, Alert]) -> str:
    """As data comes in, candidates are ruled out or in. The alert keeps its key through that."""
    same_fault = [
        alert
        for alert in sent.values()
        if is_upheld(alert) and set(alert.meters).intersection(suspect.meters) and _overlap(alert, suspect)
    ]
    for alert in same_fault:
        if alert.meters == suspect.meters:
            return alert.key
    for alert in same_fault:
        if alert.evidence == suspect.evidence:
            return alert.key
    return key_of(suspect)


def _is_news(last: Alert, suspect: SuspectRecord) -> bool:
    """The MWh grow with every hour of a fault, so that alone is news only once they have moved by a tenth."""
    if _outline(last) != _outline(suspect):
        return True
    months = zip(last.months, suspect.months, strict=True)
    return any(abs(float(now.mwh) - float(then.mwh)) > abs(float(then.mwh)) / 10 for then, now in months)


def _outline(suspect: SuspectRecord) -> object:
    months = [(month.month, month.amount is None, month.last_day) for month in suspect.months]
    return suspect.meters, suspect.kind, suspect.shift_hours, suspect.since, suspect.until, months


def _since(suspect: SuspectRecord) -> datetime:
    return datetime.fromisoformat(suspect.since)


def _overlap(one: SuspectRecord, other: SuspectRecord) -> bool:
    pairs = ((one, other), (other, one))
    return all(first.until is None or _since(second) < datetime.fromisoformat(first.until) for first, second in pairs)


def _fields(suspect: SuspectRecord) -> dict[str, Any]:
    return {name: getattr(suspect, name) for name in SuspectRecord.model_fields}
