"""What a person can tell the readers, and the flags that say it."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import wraps
from typing import Any, Literal

import click

from models.fields import read_day, read_instant
from models.market_calendar import ONE_DAY, Month, midnight
from trueup.printing.terminal import notice

_Command = Callable[..., None]


@dataclass(frozen=True)
class ReadOptions:
    # A header's name in the file, and the name to read it as.
    columns: Mapping[str, str] = field(default_factory=dict)
    # Dates the corrections, reconciliations and uploads that carry no date. None is now.
    submitted_at: datetime | None = None
    # Of two files that restate a value with no version, the one named later wins.
    prefer_later: bool = False
    # For text with no byte-order mark. None tries UTF-8, then Windows-1252.
    encoding: str | None = None
    # These count where a table leaves a doubt.
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    on_notice: Callable[[str], None] = lambda text: None
    # The month of the corrections in a Power Meter download that names none.
    correction_month: Month | None = None
    # Under rules version 1, a fault in a field that only later versions read does not refuse a file.
    rules: int | None = None


def _renames(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    renames = {}
    for pair in pairs:
        old, _, new = pair.rpartition("=")
        if not old.strip() or not new.strip():
            raise click.BadParameter(f"{pair!r} is not OLD=NEW, such as Price=total_lmp_rt")
        renames[old] = new
    return renames


def _instant(ctx: click.Context, param: click.Parameter, text: str | None) -> datetime | None:
    try:
        if text is not None and len(text) == len("2025-12-09"):
            day = read_day(text)
            return (midnight(day) + (midnight(day + ONE_DAY) - midnight(day)) / 2).astimezone(UTC)
        return None if text is None else read_instant(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _month(ctx: click.Context, param: click.Parameter, text: str | None) -> Month | None:
    try:
        return None if text is None else Month.parse(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _encoding(ctx: click.Context, param: click.Parameter, name: str | None) -> str | None:
    try:
        if name is not None:
            "a".encode(name)
        return name and codecs.lookup(name).name
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not a text encoding such as cp1252 or utf-16") from None


_FLAGS = {
    "columns": click.option(
        "--column", "columns", multiple=True, metavar="OLD=NEW", callback=_renames, help="Read the header OLD as NEW."
    ),
    "submitted_at": click.option(
        "--submitted-at",
        metavar="TIME",
        callback=_instant,
        help="When undated corrections, reconciliations and uploads were submitted: RFC 3339, or a day (its middle, "
        "Eastern).  [default: now]",
    ),
    "correction_month": click.option(
        "--correction-month",
        metavar="YYYY-MM",
        callback=_month,
        help="The month of the corrections in a Power Meter download that names none.",
    ),
    "prefer_later": click.option(
        "--prefer-later", is_flag=True, help="Where files restate a value with no version, the one named later wins."
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", callback=_encoding, help="The files' text encoding.  [default: detected]"
    ),
    "decimal": click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where a table leaves it in doubt."
    ),
    "date_order": click.option(
        "--date-order",
        type=click.Choice(["mdy", "dmy"]),
        help="How to read 01/02/2025, where a table leaves it in doubt.",
    ),
}


def with_read_options(command: _Command) -> _Command:
    """Gives a command the readers' flags, and passes it `read_options`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _FLAGS}
        command(read_options=ReadOptions(**given, on_notice=notice, rules=arguments.get("rules")), **arguments)

    decorated: _Command = run
    for flag in reversed(_FLAGS.values()):
        decorated = flag(decorated)
    return decorated
