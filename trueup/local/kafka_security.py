"""TLS, SASL and ACL settings for the local Kafka."""

import base64
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from models.errors import InputError
from trueup.local.certificates import Certificates

_BROKER_USER = "trueup-broker"
_SCRAM_HASHES = {"SCRAM-SHA-256": "sha256", "SCRAM-SHA-512": "sha512"}
_SCRAM_ITERATIONS = 4096
_PLAIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"
_SCRAM_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule"


@dataclass(frozen=True)
class KafkaSecurity:
    """Clients connect with SASL_SSL, and each of `users` (name to password) can log in by PLAIN or SCRAM.

    Naming one of them `super_user` turns the authorizer on: the others may then do only what an ACL allows.
    """

    users: Mapping[str, str] = field(repr=False)
    super_user: str | None = None

    def __post_init__(self) -> None:
        if not self.users:
            raise InputError("a secured Kafka needs at least one user")
        for name, password in self.users.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or name == _BROKER_USER:
                raise InputError(
                    f"{name!r} cannot be a Kafka user: use letters, digits, - and _, but not {_BROKER_USER}"
                )
            if not password or not password.isprintable():
                raise InputError(f"the password of Kafka user {name} is empty or has a control character")
        if self.super_user is not None and self.super_user not in self.users:
            raise InputError(f"the super user {self.super_user!r} is not one of the users: {', '.join(self.users)}")

    def broker_settings(self, certificates: Certificates, broker_password: str) -> dict[str, str]:
        """Brokers log in to each other too, so that the internal listeners are no way around the ACLs."""
        between_brokers = _jaas(
            _PLAIN_MODULE,
            {"username": _BROKER_USER, "password": broker_password, f"user_{_BROKER_USER}": broker_password},
        )
        settings = {
            "listener.security.protocol.map": "CLIENT:SASL_SSL,INTERNAL:SASL_PLAINTEXT,CONTROLLER:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms": "PLAIN",
            "sasl.mechanism.inter.broker.protocol": "PLAIN",
            "sasl.mechanism.controller.protocol": "PLAIN",
            "listener.name.internal.plain.sasl.jaas.config": between_brokers,
            "listener.name.controller.plain.sasl.jaas.config": between_brokers,
            "listener.name.client.sasl.enabled.mechanisms": ",".join(["PLAIN", *_SCRAM_HASHES]),
            "listener.name.client.plain.sasl.jaas.config": _jaas(
                _PLAIN_MODULE, {f"user_{name}": password for name, password in self.users.items()}
            ),
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(certificates.server_file),
        }
        for mechanism in _SCRAM_HASHES:
            settings[f"listener.name.client.{mechanism.lower()}.sasl.jaas.config"] = _jaas(_SCRAM_MODULE, {})
        if self.super_user is not None:
            settings["authorizer.class.name"] = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
            settings["super.users"] = f"User:{_BROKER_USER};User:{self.super_user}"
        return settings

    def scram_arguments(self, cluster_id: str) -> list[str]:
        """For Kafka's storage tool. The passwords are salted here, to keep them out of the process list."""
        arguments = []
        for name, password in sorted(self.users.items()):
            salt = f"{cluster_id}:{name}".encode()
            for mechanism, hash_name in _SCRAM_HASHES.items():
                salted = hashlib.pbkdf2_hmac(hash_name, password.encode(), salt, _SCRAM_ITERATIONS)
                credential = f'salt="{_base64(salt)}",saltedpassword="{_base64(salted)}"'
                arguments += ["--add-scram", f"{mechanism}=[name={name},iterations={_SCRAM_ITERATIONS},{credential}]"]
        return arguments

    def java_client_settings(self, user: str, certificates: Certificates) -> dict[str, str]:
        return {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "PLAIN",
            "sasl.jaas.config": _jaas(_PLAIN_MODULE, {"username": user, "password": self.users[user]}),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(certificates.ca_file),
        }


def _jaas(module: str, options: Mapping[str, str]) -> str:
    quoted = {key: value.replace("\\", "\\\\").replace('"', '\\"') for key, value in options.items()}
    return " ".join([module, "required", *(f'{key}="{value}"' for key, value in quoted.items())]) + ";"


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
