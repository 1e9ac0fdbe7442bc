"""Logging in with OAuth tokens that keep expiring, and with client certificates. One broker has a listener for each."""

import asyncio
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import trustme
from aiokafka.protocol.metadata import MetadataRequest

from processors.kafka.aiokafka_setup import new_client
from processors.kafka.clients import KafkaUnavailableError, client_config, connect
from tests.support.deployment import Deployment
from tests.support.servers import Servers, require_local_stack
from tests.support.small_month import REGISTRY, correction, hourly
from tests.support.token_issuer import AUDIENCE, CLIENT_SECRET, TokenIssuer
from trueup.local import LocalKafka, free_port
from trueup.local.certificates import Certificates
from trueup.local.worker_process import READY

MONTH = "2025-11"
TOKEN_SECONDS = 10
EXPIRIES = 3
OAUTH = "org.apache.kafka.common.security.oauthbearer"


def client_certificate(folder, name):
    """The settings of a certificate from a new authority, and that authority's file."""
    authority = trustme.CA()
    issued = authority.issue_cert("trueup.example", common_name=name)
    files = {"ssl_cert_file": folder / f"{name}.pem", "ssl_key_file": folder / f"{name}.key"}
    issued.cert_chain_pems[0].write_to_path(files["ssl_cert_file"])
    issued.private_key_pem.write_to_path(files["ssl_key_file"])
    authority.cert_pem.write_to_path(folder / f"{name}-ca.pem")
    return files, folder / f"{name}-ca.pem"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    require_local_stack()
    folder = tmp_path_factory.mktemp("logins")
    server = Certificates(folder)
    server.create()
    certificate, clients_ca = client_certificate(folder, "worker")
    ports = {name: free_port() for name in ("OAUTH", "CERTIFICATE", "INTERNAL", "CONTROLLER")}
    listeners = [f"{name}://127.0.0.1:{port}" for name, port in ports.items()]
    with ExitStack() as cleanup:
        issuer = cleanup.enter_context(TokenIssuer(folder / "issuer", TOKEN_SECONDS))
        keys_url = issuer.keys_file.as_uri()
        environment = cleanup.enter_context(pytest.MonkeyPatch.context())
        environment.setenv("JAVA_TOOL_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys_url}")
        environment.setenv("no_proxy", "127.0.0.1")
        settings = {
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners[:-1]),
            "controller.quorum.voters": f"0@127.0.0.1:{ports['CONTROLLER']}",
            "listener.security.protocol.map": "OAUTH:SASL_SSL,CERTIFICATE:SSL,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": server.server_file,
            "listener.name.certificate.ssl.client.auth": "required",
            "listener.name.certificate.ssl.truststore.type": "PEM",
            "listener.name.certificate.ssl.truststore.location": clients_ca,
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": f"{OAUTH}.OAuthBearerLoginModule required;",
            "listener.name.oauth.oauthbearer.sasl.server.callback.handler.class": (
                f"{OAUTH}.OAuthBearerValidatorCallbackHandler"
            ),
            "sasl.oauthbearer.jwks.endpoint.url": keys_url,
            "sasl.oauthbearer.expected.audience": AUDIENCE,
            "sasl.oauthbearer.expected.issuer": issuer.url,
            "sasl.oauthbearer.clock.skew.seconds": 0,
            # With this set, a broker drops a connection whose token has expired.
            "connections.max.reauth.ms": 3_600_000,
        }
        cleanup.enter_context(LocalKafka(folder / "kafka", heap_mb=256, overrides=settings))
        yield SimpleNamespace(ports=ports, issuer=issuer, ca_file=server.ca_file, certificate=certificate)


def deployment_on(broker, listener, servers, prefix, folder, **login):
    addresses = Servers(f"127.0.0.1:{broker.ports[listener]}", servers.redis_url)
    return Deployment(addresses, prefix, folder, partitions=1, ssl_ca_file=broker.ca_file, **login)


async def ask_on_one_connection(settings, seconds):
    """Nothing here tries again, so a connection that the broker drops fails the test."""
    client = new_client(settings)
    await client.bootstrap()
    try:
        connection, end = await client._get_conn(0), time.monotonic() + seconds
        while time.monotonic() < end:
            await asyncio.gather(*(connection.send(MetadataRequest([])) for _ in range(3)), asyncio.sleep(0.2))
    finally:
        await client.close()


def test_a_worker_bills_through_several_expiries_of_its_tokens(broker, servers, prefix, tmp_path):
    login = broker.issuer.settings | {"oauth_extensions": "logicalCluster=one", "log_level": "debug"}
    with deployment_on(broker, "OAUTH", servers, prefix, tmp_path, session_timeout=20, **login) as system:
        producer = system.producer(**client_config(system.settings))
        system.send([*REGISTRY, *hourly(MONTH), correction(MONTH, "10")], producer)
        # A backlog this long is read by the fast reader, which logs in by itself.
        price = {"type": "lmp", "pnode": "1", "start": "2025-11-03T12:00:00Z", "total": "40"}
        system.send([price] * 20_000, producer)
        worker = system.start_worker()
        assert system.close(MONTH).outcome == "billed"
        asyncio.run(ask_on_one_connection(system.settings, EXPIRIES * TOKEN_SECONDS))
        system.send([correction(MONTH, "20", revision=2)], producer)
        assert "Billed run 2" in system.run("close", MONTH).stdout

        log = worker.log_file.read_text()
        assert log.count(READY) == 1
        # librdkafka logs in again in a token's last tenth, here one second. A busy machine can miss that, and the
        # client then reconnects by itself.
        errors = [line for line in log.splitlines() if '"level":"error"' in line]
        assert [line for line in errors if "SASL OAUTHBEARER mechanism handshake failed" not in line] == []
        assert "left to the ordinary client" not in log
        assert not any(secret in log for secret in [CLIENT_SECRET, *broker.issuer.tokens])

        refused = system.run("status", status=1, TRUEUP_OAUTH_CLIENT_SECRET="wrong", TRUEUP_CONNECT_TIMEOUT="3")
        assert "invalid_client" in refused.stderr


def test_a_worker_bills_with_a_client_certificate_and_no_other_is_let_in(broker, servers, prefix, tmp_path):
    login = {"security_protocol": "SSL", **broker.certificate}
    with deployment_on(broker, "CERTIFICATE", servers, prefix, tmp_path, **login) as system:
        producer = system.producer(**client_config(system.settings))
        system.send([*REGISTRY, *hourly(MONTH), correction(MONTH, "10")], producer)
        system.start_worker()
        assert system.close(MONTH).outcome == "billed"

        stranger, _ = client_certificate(tmp_path, "stranger")
        with pytest.raises(KafkaUnavailableError, match="certificate"):
            connect(system.settings.model_copy(update={**stranger, "connect_timeout": 2}))
