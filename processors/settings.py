"""Where the servers are, how to reach them, and how a worker runs."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from models.fields import Day, Id
from settlement.line_items import LINE_ITEMS

# The line item of a `reconciliation_item` in the registry, which settings are read too early to know.
_REGISTRY_LINE_ITEM = re.compile(r"recon_\w+")
_LOOPBACK_HOSTS = ("127.0.0.1", "::1", "localhost")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    brokers: Annotated[str, Field(min_length=1)] = "127.0.0.1:9092"
    # A URL may hold a password.
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{0,100}$")] = "trueup."
    data_dir: Path = Path("trueup-data")

    # It applies when a topic is created.
    partitions: Annotated[int, Field(ge=1, le=256)] = 8
    # The least number of replicas of each topic. None leaves that to the cluster's defaults.
    replication: Annotated[int, Field(ge=1, le=9)] | None = None

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    # OAUTHBEARER logs in with OIDC client credentials.
    oauth_token_url: str | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: SecretStr | None = None
    oauth_scope: str | None = None
    oauth_extensions: dict[str, str] = {}
    oauth_ca_file: Path | None = None
    ssl_ca_file: Path | None = None
    ssl_cert_file: Path | None = None
    ssl_key_file: Path | None = None
    redis_password: SecretStr | None = None
    redis_ca_file: Path | None = None

    # Seconds: until a silent worker's partitions move, and until a server counts as unreachable.
    session_timeout: Annotated[float, Field(ge=1, le=600)] = 20
    connect_timeout: Annotated[float, Field(gt=0, le=600)] = 10
    http_host: str = "127.0.0.1"
    http_port: Annotated[int, Field(ge=0, le=65535)] | None = None
    log_format: Literal["json", "text"] = "json"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    console_token: SecretStr | None = None

    holidays: tuple[Day, ...] = ()
    # The member's view. With none, the whole market is settled.
    members: tuple[Id, ...] = ()
    line_items: dict[str, str] = {}

    @field_validator("holidays", "members", mode="before")
    @classmethod
    def _list_from_text(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("line_items", "oauth_extensions", mode="before")
    @classmethod
    def _table_from_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            pairs = (pair.partition("=") for pair in value.replace(",", " ").split())
            return {name: text for name, _, text in pairs}
        return {name: str(entry) for name, entry in value.items()} if isinstance(value, dict) else value

    @field_validator("line_items")
    @classmethod
    def _names_are_line_items(cls, numbers: dict[str, str]) -> dict[str, str]:
        if unknown := sorted(name for name in numbers.keys() - LINE_ITEMS if not _REGISTRY_LINE_ITEM.fullmatch(name)):
            raise ValueError(
                f"{', '.join(unknown)} is not one of {', '.join(LINE_ITEMS)}, "
                "nor recon_<id> for a reconciliation_item of the registry"
            )
        return numbers

    @field_validator("oauth_token_url")
    @classmethod
    def _protects_the_secret(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            is_local = parts.scheme == "http" and parts.hostname in _LOOPBACK_HOSTS
            if not (parts.scheme == "https" or is_local) or not parts.hostname or "@" in parts.netloc:
                raise ValueError("must be an https:// URL with no login in it, as the client secret is sent to it")
        return url

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @field_validator("ssl_ca_file", "ssl_cert_file", "ssl_key_file", "redis_ca_file", "oauth_ca_file")
    @classmethod
    def _exists(cls, path: Path | None) -> Path | None:
        if path and not path.is_file():
            raise ValueError(f"there is no file {path}")
        return path

    @model_validator(mode="after")
    def _has_a_whole_login(self) -> Self:
        if self.uses_oauth:
            if not (self.oauth_token_url and self.oauth_client_id and self.oauth_client_secret):
                raise ValueError("OAUTHBEARER needs oauth_token_url, oauth_client_id and oauth_client_secret")
        elif self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise ValueError(f"security_protocol {self.security_protocol} needs sasl_username and sasl_password")
        return self

    @property
    def broker_addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",") if address.strip()]

    @property
    def uses_oauth(self) -> bool:
        return self.uses_sasl and self.sasl_mechanism == "OAUTHBEARER"

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")
