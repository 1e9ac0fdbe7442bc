"""Settings from flags, then TRUEUP_* variables, then trueup.toml."""

import os
import tomllib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from models.errors import InputError
from models.market_calendar import Month
from processors.settings import Settings

_FILE = "trueup.toml"
_FLAGS = {
    "brokers": ("HOST:PORT", "Kafka's bootstrap servers.  [default: 127.0.0.1:9092]"),
    "redis_url": ("URL", "Redis, for the running view.  [default: redis://127.0.0.1:6379/0]"),
    "prefix": ("TEXT", "The start of every topic's name.  [default: trueup.]"),
    "data_dir": ("DIR", "Local state and caches.  [default: trueup-data]"),
    "http_port": ("PORT", "Serve /live, /ready and /metrics on this port of 127.0.0.1.  [default: off]"),
    "log_format": ("json|text", "The log on standard error.  [default: json]"),
}
_Command = Callable[..., None]


def load_settings(config: Path | None = None, **flags: object) -> Settings:
    path = config or Path(os.environ.get("TRUEUP_CONFIG") or _FILE)
    given: dict[str, tuple[object, str]] = {
        name: (value, str(path)) for name, value in _read(path, required=path != Path(_FILE)).items()
    }
    for name in Settings.model_fields:
        if os.environ.get(variable := f"TRUEUP_{name.upper()}"):
            given[name] = (os.environ[variable], variable)
    given |= {name: (value, f"--{name.replace('_', '-')}") for name, value in flags.items() if value is not None}
    try:
        return Settings.model_validate({name: value for name, (value, _) in given.items()})
    except ValidationError as error:
        detail = error.errors(include_input=False)[0]
        cause = "there is no such setting" if detail["type"] == "extra_forbidden" else detail["msg"]
        name = str(detail["loc"][0]) if detail["loc"] else ""
        origin = f"{given[name][1]}: {name}: " if name else "settings: "
        raise InputError(origin + cause.removeprefix("Value error, ")) from None


def _read(path: Path, *, required: bool) -> dict[str, Any]:
    if not required and not path.exists():
        return {}
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def with_settings(*flags: str) -> Callable[[_Command], _Command]:
    """Gives a command --config and the named flags, and passes it `settings`."""

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(config: Path | None, **arguments: Any) -> None:
            settings = load_settings(config, **{name: arguments.pop(name) for name in flags})
            command(settings=settings, **arguments)

        decorated = click.option(
            "--config", type=click.Path(path_type=Path), metavar="FILE", help=f"The settings file.  [default: {_FILE}]"
        )(run)
        for name in reversed(flags):
            metavar, text = _FLAGS[name]
            decorated = click.option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)(decorated)
        return decorated

    return decorate


with_server_settings = with_settings("brokers", "redis_url", "prefix", "data_dir")


class _MonthType(click.ParamType):
    name = "month"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Month:
        try:
            return value if isinstance(value, Month) else Month.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


MONTH = _MonthType()
