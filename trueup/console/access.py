"""Who may read the console: this machine alone, or whoever has the token."""

import hashlib
import hmac
import ipaddress
import secrets

from aiohttp import web
from pydantic import SecretStr

from models.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _same(one: str, other: str) -> bool:
    """Hashed first, so that the time tells nothing of the length either."""
    hashes = (hashlib.sha256(text.encode(errors="surrogateescape")).digest() for text in (one, other))
    return hmac.compare_digest(*hashes)


class Access:
    def __init__(self, host: str, token: SecretStr | None) -> None:
        self._token = token.get_secret_value().strip() if token else ""
        if not self._token and not is_loopback(host):
            raise InputError(
                f"--host {host} would show every participant's statement to other machines. Set TRUEUP_CONSOLE_TOKEN "
                "(or console_token in trueup.toml) to a long random text, or leave --host out."
            )
        # Browsers hold this and not the token, so that a cookie is worth nothing once the console has stopped.
        self._session = secrets.token_urlsafe(32)
        # Cookies do not tell ports apart, and two consoles may share a machine.
        self._cookie = f"trueup_{secrets.token_hex(4)}"

    @property
    def needs_token(self) -> bool:
        return bool(self._token)

    def knows_host(self, request: web.Request) -> bool:
        """A web site can point its own name at 127.0.0.1. With a token that gains it nothing, so any name will do."""
        name = request.headers.get("Host", "")
        return self.needs_token or is_loopback(
            name[1:].partition("]")[0] if name[:1] == "[" else name.partition(":")[0]
        )

    def admits(self, request: web.Request) -> bool:
        if not self.needs_token:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(given.strip(), self._token)
        return _same(request.cookies.get(self._cookie, ""), self._session)

    def remember(self, response: web.Response) -> None:
        response.set_cookie(self._cookie, self._session, httponly=True, samesite="Strict", path="/")
