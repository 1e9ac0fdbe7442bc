"""The status as tables, and as JSON."""

from collections.abc import Sequence
from typing import Any

from models import money
from models.market_calendar import Month
from processors.view.status import MonthStatus, NodeAverage, Status
from settlement import deadlines
from trueup.printing.terminal import figure, say, show_table

_MOST_OF_A_KIND = 5


def percent(present: int, expected: int) -> str:
    """Rounded down, so that only what is complete shows as 100%."""
    return "{}.{}%".format(*divmod(1000 * present // expected, 10)) if expected else ""


def show_overview(status: Status) -> None:
    if pipeline := status.pipeline:
        state = "caught up" if status.caught_up else "behind" if any(pipeline.lag.values()) else "all taken in"
        rows = [(topic, f"{count:,}", f"{pipeline.lag[topic]:,}") for topic, count in pipeline.offsets.items()]
        show_table(f"Input: {state}; workers: {pipeline.workers}", ("Topic", "Offsets", "Lag"), rows)
        if not pipeline.workers:
            say("No worker is running. Start one with `trueup worker`.", "yellow")


def show_months(months: Sequence[MonthStatus]) -> None:
    rows = [
        (
            month.month,
            month.state,
            len(month.record.runs),
            percent(*map(sum, zip(*month.completeness.values(), strict=True))) if month.days else "",
            figure(money.text(month.mwh, 3)) if month.days else "",
            money.text(month.load_weighted_price, 4),
        )
        for month in months
    ]
    if rows:
        show_table("Months", ("Month", "State", "Runs", "Complete", "Load MWh", "Load-weighted $/MWh"), rows)
    else:
        say("\nNo month has data yet. Send some with `trueup publish`.")


def show_month(
    month: MonthStatus, averages: Sequence[NodeAverage], holidays: Sequence[Any], *, every_node: bool
) -> None:
    show_months([month])
    due = deadlines.correction_due(month.month, holidays), deadlines.reconciliation_due(month.month)
    say("Corrections are due by the end of {}, and reconciliations by the end of {}.".format(*due))
    if changed := month.changed_days:
        days = ", ".join(str(day.day) for day in changed)
        say(
            f"Unbilled changes: inputs have changed since the last close on days {days} (monthly events count on day "
            f"1). `trueup close {month.month} --preview` prices them.",
            "yellow",
        )
    if blocked := month.record.blocked:
        say(
            f"The last close was blocked by {blocked.finding_counts['block']:,} causes. "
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
    runs = [
        (
            run.run,
            f"{run.at:%Y-%m-%d %H:%M:%S}",
            f"{run.lines.charges + run.lines.allocations:,}",
            figure(run.totals.delta),
            run.digest[:16],
        )
        for run in month.record.runs
    ]
    if runs:
        show_table("Runs", ("Run", "At (UTC)", "Lines issued", "Net delta $", "Digest"), runs)


def _largest(averages: Sequence[NodeAverage]) -> list[NodeAverage]:
    ranked = sorted(averages, key=lambda average: average.mwh, reverse=True)
    kinds = sorted({average.kind for average in averages})
    return [average for kind in kinds for average in [a for a in ranked if a.kind == kind][:_MOST_OF_A_KIND]]


def status_json(status: Status, only: Month | None, averages: Sequence[NodeAverage]) -> dict[str, Any]:
    return {
        "caught_up": status.caught_up,
        "workers": status.pipeline.workers if status.pipeline else None,
        "lag": status.pipeline.lag if status.pipeline else None,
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
        "mwh": money.text(month.mwh, 6),
        "load_weighted_price": money.text(month.load_weighted_price, 6) or None,
        "completeness": {
            feed: {"present": has, "expected": wants} for feed, (has, wants) in month.completeness.items()
        },
        "changed_days": [str(day) for day in month.changed_days],
        "runs": [
            run.model_dump(mode="json", include={"run", "at", "digest", "lines", "totals"}) for run in month.record.runs
        ],
    }
