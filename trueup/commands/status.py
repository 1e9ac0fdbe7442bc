"""`trueup status`."""

import time

import click
import orjson

from models.errors import InputError, TrueupError
from models.market_calendar import Month
from processors.kafka.topics import MissingTopicError, Topics
from processors.settings import Settings
from processors.view.redis_view import RedisReader
from processors.view.status import NodeAverage, Status, is_caught_up, node_averages, read_pipeline, read_status
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.printing.status_report import show_month, show_months, show_overview, status_json
from trueup.printing.terminal import notice, progress
from trueup.runs.nearest import nearest, nearest_months

_GIVE_UP_WITHOUT_WORKERS = 20


@click.command("status")
@click.argument("month", type=MONTH, required=False)
@click.option("--node", "nodes", multiple=True, metavar="PNODE", help="Show this pnode's running average. Repeatable.")
@click.option("--wait", is_flag=True, help="First wait until the workers have caught up.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON. With MONTH it has every pnode's running sums.")
@with_server_settings
def command(settings: Settings, month: Month | None, nodes: tuple[str, ...], wait: bool, as_json: bool) -> None:
    """Show lag and the state of every month; or one MONTH's completeness, running averages and runs."""
    if nodes and not month:
        raise click.UsageError("--node needs a MONTH")
    if wait:
        _wait(settings)
    status = read_status(settings, month)
    averages = _averages(settings, status, month, nodes) if month in status.months and month else []
    if as_json:
        click.echo(orjson.dumps(status_json(status, month, averages), option=orjson.OPT_INDENT_2))
    else:
        show_overview(status)
        if month in status.months and month:
            show_month(status.months[month], averages, settings.holidays, every_node=bool(nodes))
        elif not month and (status.months or not (status.kafka_error or status.redis_error)):
            show_months(list(status.months.values()))
    if status.redis_error:
        notice(f"There are no running averages: {status.redis_error}. Closing a month does not need Redis.")
    if status.kafka_error:
        raise TrueupError(status.kafka_error)
    if month and month not in status.months and not status.redis_error:
        others = ", ".join(map(str, nearest_months(month, status.months)))
        advice = f" The nearest months that have: {others}." if others else ""
        notice(f"{month} has no data yet.{advice}")


def _averages(settings: Settings, status: Status, month: Month, nodes: tuple[str, ...]) -> list[NodeAverage]:
    if status.redis_error:
        return []
    view = RedisReader(settings, status.pipeline.epoch if status.pipeline else None)
    averages = node_averages(view.node_sums(month).values())
    known = {average.pnode for average in averages}
    for node in set(nodes) - known:
        raise InputError(
            f"pnode {node} has no running average in {month}. The nearest: {', '.join(nearest(node, known))}."
        )
    return [average for average in averages if not nodes or average.pnode in nodes]


def _wait(settings: Settings) -> None:
    topics, seen, most = Topics(settings), time.monotonic(), 1
    with progress("Waiting for the workers") as on_progress:
        while time.monotonic() - seen < _GIVE_UP_WITHOUT_WORKERS:
            try:
                pipeline = read_pipeline(topics)
                if is_caught_up(pipeline, RedisReader(settings, pipeline.epoch)):
                    return
                seen = time.monotonic() if pipeline.workers else seen
                most = max(most, lag := sum(pipeline.lag.values()))
                on_progress(most - lag, most)
            except MissingTopicError:
                pass  # A worker is about to create it.
            time.sleep(0.2)
    raise TrueupError("no worker is running, so there is nothing to wait for. Start one with `trueup worker`.")
