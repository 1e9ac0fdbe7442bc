"""The status as tables, and as JSON."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

from models import money
from models.market_calendar import Month
from models.outputs import RunCompleted
from processors.view.status import MonthStatus, NodeAverage, Status
from settlement import deadlines
from settlement.rules import rulebook
from trueup.printing.terminal import counted, figure, say, show_table

_MOST_OF_A_KIND = 5


def percent(present: int, expected: int) -> str:
    """Rounded down, so that only what is complete shows as 100%."""
    return "{}.{}%".format(*divmod(1000 * present // expected, 10)) if expected else ""


def show_overview(status: Status) -> None:
    if pipeline := status.pipeline:
        state = "behind" if any(pipeline.lag.values()) else "all taken in"
        title = f"Input: {'caught up' if status.caught_up else state}; workers: {pipeline.workers}"
        rows = [(topic, f"{count:,}", f"{pipeline.lag[topic]:,}") for topic, count in pipeline.offsets.items()]
        show_table(title, ("Topic", "Offsets", "Lag"), rows)
        if not pipeline.workers:
            say("No worker is running. Start one with `trueup worker`.", "yellow")
    if status.cannot_bill:
        say(f"The workers cannot bill: {status.cannot_bill}", "red")
    for doubt in status.ledger_doubts[:_MOST_OF_A_KIND]:
        say(f"Closes fail: {doubt}", "red")
    for foreign in status.foreign_records[-_MOST_OF_A_KIND:]:
        say(foreign, "yellow")
    if len(status.foreign_records) > _MOST_OF_A_KIND:
        say(f"--json lists all {len(status.foreign_records):,} records that are passed over.", "yellow")


def show_months(months: Sequence[MonthStatus]) -> None:
    if not months:
        say("\nNo month has data yet. Send some with `trueup publish`.")
        return
    rows = [
        (
            month.month,
            month.state,
            len(month.record.runs),
            _overall_completeness(month),
            figure(money.text(month.mwh, 3)) if month.days else "",
            money.text(month.load_weighted_price, 4),
        )
        for month in months
    ]
    show_table("Months", ("Month", "State", "Runs", "Complete", "Load MWh", "Load-weighted $/MWh"), rows)
    unknown: dict[str | None, list[str]] = defaultdict(list)
    for month in months:
        if month.state == "unknown":
            unknown[month.doubt].append(str(month.month))
    for doubt, names in unknown.items():
        say(f"Whether all is billed for {', '.join(names)} is unknown: {doubt}", "yellow")
    if older := [month for month in months if month.newer_rules]:
        say(
            f"Newer rules exist (version {older[0].newer_rules}) for {', '.join(str(each.month) for each in older)}. "
            f"`trueup close {older[0].month} --preview --rules latest` shows what they would change."
        )


def _overall_completeness(month: MonthStatus) -> str:
    counts = month.completeness.values()
    return percent(sum(present for present, _ in counts), sum(expected for _, expected in counts))


def show_month(
    month: MonthStatus, averages: Sequence[NodeAverage], holidays: Sequence[date], *, every_node: bool
) -> None:
    show_months([month])
    corrections = deadlines.correction_due(month.month, holidays, rulebook(month.rules_version))
    reconciliations = deadlines.reconciliation_due(month.month)
    say(f"Corrections are due by the end of {corrections}, and reconciliations by the end of {reconciliations}.")
    if changed := month.changed_days:
        days = ", ".join(str(day.day) for day in changed)
        say(
            f"Unbilled changes: inputs have changed since the last close on days {days} (monthly events count on day "
            f"1). `trueup close {month.month} --preview` prices them.",
            "yellow",
        )
    if blocked := month.record.blocked:
        say(
            f"The last close was blocked by {counted(blocked.finding_counts['block'], 'cause')}. "
            f"The first: {blocked.causes[0].message}",
            "red",
        )
    if month.days:
        feeds = [
            (feed, f"{has:,}", f"{wants:,}", percent(has, wants)) for feed, (has, wants) in month.completeness.items()
        ]
        title = f"Completeness: {len(month.days)} of {len(month.month.days)} days have data"
        show_table(title, ("Feed", "Hourly values", "Expected", "Complete"), feeds)
    if averages:
        title = "Running averages" if every_node else f"Running averages: the largest of {len(averages):,} (see --node)"
        rows = [
            (a.kind, a.pnode, figure(money.text(a.mwh, 3)), money.text(a.price, 6))
            for a in (averages if every_node else _largest(averages))
        ]
        show_table(title, ("Kind", "Pnode", "MWh", "$/MWh"), rows)
    if month.record.runs:
        _show_runs(month.record.runs)


def _show_runs(runs: Sequence[RunCompleted]) -> None:
    rows = [
        (
            run.run,
            f"{run.at:%Y-%m-%d %H:%M:%S}",
            run.rules_version,
            _view(run),
            f"{run.lines.charges + run.lines.allocations:,}",
            figure(run.totals.delta),
            run.digest[:16],
        )
        for run in runs
    ]
    show_table("Runs", ("Run", "At (UTC)", "Rules", "View", "Lines issued", "Net delta $", "Digest"), rows)
    if requests := [(run.run, run.requested_by, run.reason) for run in runs if run.requested_by or run.reason]:
        show_table("Requests", ("Run", "Requested by", "Reason"), requests)


def _view(run: RunCompleted) -> str:
    return f"members {', '.join(run.settings.members)}" if run.settings.members else "whole market"


def _largest(averages: Sequence[NodeAverage]) -> list[NodeAverage]:
    ranked = sorted(averages, key=lambda average: average.mwh, reverse=True)
    kinds = sorted({average.kind for average in averages})
    return [average for kind in kinds for average in [a for a in ranked if a.kind == kind][:_MOST_OF_A_KIND]]


def status_json(status: Status, only: Month | None, averages: Sequence[NodeAverage]) -> dict[str, Any]:
    return {
        "caught_up": status.caught_up,
        "workers": status.pipeline.workers if status.pipeline else None,
        "lag": status.pipeline.lag if status.pipeline else None,
        "cannot_bill": status.cannot_bill,
        "foreign_records": status.foreign_records,
        "ledger_doubts": status.ledger_doubts,
        "kafka_error": status.kafka_error,
        "redis_error": status.redis_error,
        "months": [_month_json(month) for month in status.months.values() if only in (None, month.month)],
        "averages": [
            {
                "kind": a.kind,
                "pnode": a.pnode,
                "mwh": money.plain(a.mwh),
                "cost": money.plain(a.cost),
                "price": money.text(a.price, 6) or None,
            }
            for a in averages
        ],
    }


def _month_json(month: MonthStatus) -> dict[str, Any]:
    return {
        "month": str(month.month),
        "state": month.state,
        "unknown_because": month.doubt if month.state == "unknown" else None,
        "rules_version": month.rules_version,
        "newer_rules": month.newer_rules,
        "mwh": money.text(month.mwh, 6),
        "load_weighted_price": money.text(month.load_weighted_price, 6) or None,
        "completeness": {
            feed: {"present": has, "expected": wants} for feed, (has, wants) in month.completeness.items()
        },
        "changed_days": [str(day) for day in month.changed_days],
        "runs": [_run_json(run) for run in month.record.runs],
    }


def _run_json(run: RunCompleted) -> dict[str, Any]:
    fields = {"run", "at", "digest", "lines", "totals", "rules_version", "requested_by", "reason"}
    return run.model_dump(mode="json", include=fields) | {"members": run.settings.members}
