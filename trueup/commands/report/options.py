"""The flags that reports share."""

from collections.abc import Callable
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click

from models.errors import InputError
from models.market_calendar import Month
from processors.settings import Settings
from trueup.commands.configuration import MONTH, with_server_settings
from trueup.commands.rule_options import member_option, rules_option
from trueup.commands.run_options import from_option, paths_argument
from trueup.readers.options import ReadOptions, with_read_options
from trueup.reports.scope import Scope
from trueup.runs.sources import Source

_Callback = Callable[..., None]
_Option = Callable[[_Callback], _Callback]

month_option = click.option("--month", type=MONTH, metavar="YYYY-MM", help="[default: the month of --from]")
edc_option = click.option("--edc", metavar="ID", help="Only this EDC's territory.")
day_option = click.option("--day", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="Only this day.")
gaps_option = click.option("--allow-gaps", is_flag=True, help="For files: leave missing hours out, and do not block.")
out_option = click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="[default: standard output]")


def report_command(name: str, text: str | None, *options: _Option) -> Callable[[_Callback], click.Command]:
    """Makes a command of a function that takes `source`, `out` and the values of `options`."""

    def decorate(report: _Callback) -> click.Command:
        @wraps(report)
        def run(
            settings: Settings,
            paths: tuple[Path, ...],
            folders: tuple[Path, ...],
            read_options: ReadOptions,
            rules: int | None,
            members: tuple[str, ...],
            number: int | None = None,
            allow_gaps: bool = False,
            **rest: Any,
        ) -> None:
            source = Source(settings, folders, number, paths, read_options, allow_gaps, rules, members)
            report(source=source, **rest)

        shared = [from_option(" Give one for each month."), rules_option, member_option, out_option]
        callback = with_read_options(with_server_settings(run))
        for option in reversed([paths_argument, *options, *shared]):
            callback = option(callback)
        return click.command(name, help=text, short_help=text)(callback)

    return decorate


def scope_of(source: Source, month: Month | None, day: datetime | None, edc: str | None) -> Scope:
    if day is None:
        return Scope(source.month(month), None, edc)
    if month not in (None, Month.of(day)):
        raise InputError(f"{day.date()} is not in {month}")
    # Converted from text, which refuses a year out of range.
    return Scope(MONTH.convert(str(Month.of(day)), None, None), day.date(), edc)
