"""Where the servers are, how to reach them, and how a worker runs."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from models.fields import Day, Id
from settlement.line_items import LINE_ITEMS


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    brokers: Annotated[str, Field(min_length=1)] = "127.0.0.1:9092"
    # A URL may hold a password.
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{0,100}$")] = "trueup."
    data_dir: Path = Path("trueup-data")

    # These two apply when a topic is created. Replication defaults to the number of brokers, up to three.
    partitions: Annotated[int, Field(ge=1, le=256)] = 8
    replication: Annotated[int, Field(ge=1, le=9)] | None = None

    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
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

    @field_validator("line_items", mode="before")
    @classmethod
    def _numbers_of_known_items(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = dict(pair.partition("=")[::2] for pair in value.replace(",", " ").split())
        if not isinstance(value, dict):
            return value
        if unknown := value.keys() - LINE_ITEMS.keys():
            raise ValueError(f"{', '.join(sorted(unknown))} is not one of {', '.join(LINE_ITEMS)}")
        return {name: str(number) for name, number in value.items()}

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @field_validator("ssl_ca_file", "ssl_cert_file", "ssl_key_file", "redis_ca_file")
    @classmethod
    def _exists(cls, path: Path | None) -> Path | None:
        if path and not path.is_file():
            raise ValueError(f"there is no file {path}")
        return path

    @model_validator(mode="after")
    def _sasl_has_a_user(self) -> Self:
        if self.uses_sasl and not (self.sasl_username and self.sasl_password):
            raise ValueError(f"security_protocol {self.security_protocol} needs sasl_username and sasl_password")
        return self

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")
