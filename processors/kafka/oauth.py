"""Access tokens from an OIDC issuer, by the client credentials grant (RFC 6749, 4.4)."""

import base64
import http.client
import json
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress
from typing import Any

from processors.kafka.clients import KafkaUnavailableError
from processors.settings import Settings

_LARGEST_ANSWER = 2**20


class TokenError(KafkaUnavailableError):
    """The issuer gave no token."""


class Tokens:
    """Any thread may ask. A token is given out for the first half of its life, so that a login has time to use it."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at = "", 0.0

    def current(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                self._token, seconds = self._fetch()
                self._renew_at = now + seconds / 2
            return self._token

    def _fetch(self) -> tuple[str, float]:
        """A token and the seconds that it lives. One of unknown life is used once."""
        try:
            answer = self._post()
            return str(answer["access_token"]), float(answer.get("expires_in") or 0)
        except urllib.error.HTTPError as error:
            cause = f"HTTP {error.code} {_oauth_error(error)}. Check oauth_client_id, its secret and oauth_scope"
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error))
        except (ValueError, KeyError, TypeError):
            cause = "its answer is not JSON with an access_token"
        raise TokenError(f"cannot get a token from {self._settings.oauth_token_url}: {cause}")

    def _post(self) -> Any:
        settings = self._settings
        assert settings.oauth_token_url and settings.oauth_client_secret
        form = {"grant_type": "client_credentials"}
        if settings.oauth_scope:
            form["scope"] = settings.oauth_scope
        request = urllib.request.Request(settings.oauth_token_url, urllib.parse.urlencode(form).encode())
        # The login is encoded as librdkafka encodes it, and does not follow a redirect to another host.
        login = f"{settings.oauth_client_id}:{settings.oauth_client_secret.get_secret_value()}"
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        request.add_header("Accept", "application/json")
        context = ssl.create_default_context(cafile=settings.oauth_ca_file)
        with urllib.request.urlopen(request, timeout=settings.connect_timeout, context=context) as response:
            return json.loads(response.read(_LARGEST_ANSWER))


def _oauth_error(response: urllib.error.HTTPError) -> str:
    """The issuer's error code, such as invalid_client."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return str(json.loads(response.read(_LARGEST_ANSWER))["error"])[:80]
    return str(response.reason)
