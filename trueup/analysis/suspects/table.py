"""Suspects on a terminal."""

from collections.abc import Sequence
from datetime import datetime

from models.alerts import SuspectMonth, SuspectRecord
from trueup.analysis.suspects.review import Review
from trueup.printing.terminal import counted, figure, say, show_table

_HEADER = ("#", "Meter", "Kind", "Since", "Until", "Month", "MWh", "Amount, $", "Last day")
_CANDIDATES_IN_A_CELL = 3


def show_review(review: Review) -> None:
    if not review.meters:
        say("There are no meter readings to look at.")
        return
    records = [record for _, record in review.entries]
    span = f"from {review.first_day} to {review.last_day}"
    headline = f"{counted(len(records), 'suspect')} among {counted(review.compared, 'meter')} with evidence, {span}."
    say(headline, "bold")
    if without := review.meters - review.compared:
        say(f"No evidence, so not looked at: {counted(without, 'meter')}. A check_reading or bus_energy would serve.")
    if records:
        show_suspects(records)


def show_suspects(records: Sequence[SuspectRecord]) -> None:
    rows = []
    for number, record in enumerate(records, 1):
        lead = [str(number), _meters(record), record.kind, _hour(record.since), _hour(record.until) or "lasts"]
        for month in record.months:
            rows.append([*lead, str(month.month), figure(month.mwh), figure(month.amount or ""), _last_day(month)])
            lead = [""] * len(lead)
    show_table("Estimated corrections (true less billed), the most money first. Times are Eastern", _HEADER, rows)
    say()
    for number, record in enumerate(records, 1):
        say(f"{number}. {' or '.join(record.meters)}: {record.seen}")


def _meters(record: SuspectRecord) -> str:
    meters = record.meters
    return " or ".join(meters) if len(meters) <= _CANDIDATES_IN_A_CELL else f"one of {len(meters)}"


def _hour(instant: str | None) -> str:
    return f"{datetime.fromisoformat(instant):%Y-%m-%d %H:%M}" if instant else ""


def _last_day(month: SuspectMonth) -> str:
    return f"{month.last_day} to {'file' if month.last_day == month.file_by else 'claim'}"
