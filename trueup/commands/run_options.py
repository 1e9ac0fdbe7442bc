"""The flags that say which run or facts a command reads, and how it prints."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path

import click

from models import money

_LARGEST_NUMBER = 10**12

run_option = click.option("--run", "number", type=int, metavar="N", help="The run's number.  [default: the last]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON. Numbers are strings.")
paths_argument = click.argument("paths", metavar="[PATH]...", nargs=-1, type=click.Path(path_type=Path))


def from_option(more: str = "") -> Callable[[Callable[..., None]], Callable[..., None]]:
    text = f"Read a folder that --out wrote, with no servers.{more}"
    return click.option("--from", "folders", multiple=True, type=click.Path(path_type=Path), metavar="DIR", help=text)


def number_type(places: int, least: Decimal | None = None, most: Decimal | None = None) -> Callable[[str], Decimal]:
    """An option's exact number."""

    def number(text: str) -> Decimal:
        try:
            value = money.read_number(text, places, _LARGEST_NUMBER)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if least is not None and value < least:
            raise click.BadParameter(f"{text} is below {least}")
        if most is not None and value > most:
            raise click.BadParameter(f"{text} is above {most}")
        return value

    return number
