"""The reports of Residual Metered Load. They also work for a blocked month, and for one that has no run."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import click

from models.market_calendar import Month
from trueup.commands.report.options import day_option, edc_option, month_option, report_command, scope_of
from trueup.commands.report.output import write_report
from trueup.commands.run_options import run_option
from trueup.printing.terminal import notice
from trueup.reports import hourly
from trueup.reports.scope import Scope
from trueup.reports.tables import Report
from trueup.runs.settled_run import SettledRun
from trueup.runs.sources import Source


def _by_hour(name: str, build: Callable[[SettledRun, Scope], Report]) -> click.Command:
    @report_command(name, build.__doc__, month_option, day_option, edc_option, run_option)
    def write(source: Source, month: Month | None, day: datetime | None, edc: str | None, out: Path | None) -> None:
        scope = scope_of(source, month, day, edc)
        run = source.run(scope.month) if source.has_run(scope.month) else source.settle_now(scope.month)
        if source.is_live:
            notice(f"From {run.label}." if run.number else f"{run.month} has no run: these are its facts so far.")
        write_report(build(run, scope), out)

    return write


COMMANDS = [
    _by_hour("residual-prices", hourly.residual_prices),
    _by_hour("zone-prices", hourly.zone_prices),
    _by_hour("adjusted-rates", hourly.adjusted_rates),
    _by_hour("distribution-factors", hourly.distribution_factors),
    _by_hour("load-charges", hourly.real_time_load_charges),
]
