"""A worker's log: one JSON object a line on standard error, with no secret in it."""

import logging
from datetime import UTC, datetime
from urllib.parse import unquote, urlsplit

import orjson

from processors.settings import Settings

_LIBRARIES = ("faust", "mode", "aiokafka", "numba", "asyncio", "processors")


class _Formatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._as_json = settings.log_format == "json"
        in_url = urlsplit(settings.redis_url.get_secret_value()).password or ""
        given = (settings.sasl_password, settings.oauth_client_secret, settings.redis_password, settings.console_token)
        self._secrets = [
            text for text in (in_url, unquote(in_url), *(s.get_secret_value() for s in given if s)) if text
        ]

    def format(self, record: logging.LogRecord) -> str:
        message = super().format(record).strip().encode(errors="replace").decode()
        for secret in self._secrets:
            message = message.replace(secret, "***")
        at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        if self._as_json:
            return orjson.dumps(
                {"at": at, "level": record.levelname.lower(), "logger": record.name, "message": message}
            ).decode()
        return f"{at} {record.levelname:<7} {record.name}: {message}"


def start_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings))
    logging.basicConfig(level=settings.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for library in _LIBRARIES:
        # At debug level the clients print the bytes of a login.
        logging.getLogger(library).setLevel(logging.INFO if settings.log_level == "debug" else logging.WARNING)
