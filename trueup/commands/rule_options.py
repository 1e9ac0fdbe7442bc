"""The flags that choose a rules version and a view, for every command that settles."""

from collections.abc import Callable, Iterable

import click

from models.errors import InputError
from models.fields import read_id
from models.outputs import RuleSettings
from processors.settings import Settings
from settlement.rules import version_number

_Command = Callable[..., None]


def _version(ctx: click.Context, param: click.Parameter, value: str | None) -> int | None:
    try:
        return None if value is None else version_number(value)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def _ids(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> tuple[str, ...]:
    try:
        return tuple(map(read_id, values))
    except ValueError as error:
        raise click.BadParameter(f"an id {error}") from None


rules_option = click.option(
    "--rules",
    metavar="N|latest",
    callback=_version,
    help="The rules version.  [default: that of the month's last run, or else the latest]",
)


def member_option_for(purpose: str) -> Callable[[_Command], _Command]:
    return click.option(
        "--member", "members", multiple=True, metavar="ID", callback=_ids, help=f"{purpose} Repeatable."
    )


member_option = member_option_for("Only this member's bill, from its own data and PJM's published figures.")


def rule_settings(settings: Settings, *, allow_gaps: bool = False, members: Iterable[str] = ()) -> RuleSettings:
    """`--member` takes the place of the setting `members`."""
    chosen = tuple(sorted(set(members) or set(settings.members)))
    return RuleSettings(allow_gaps=allow_gaps, holidays=settings.holidays, members=chosen)
