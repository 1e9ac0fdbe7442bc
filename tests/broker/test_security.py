"""TLS, SASL and the ACLs of docs/security.md, on a broker that denies all else; and Redis with TLS and a password."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from confluent_kafka import Consumer, KafkaError
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from processors.kafka.clients import AckedProducer, KafkaUnavailableError, client_config, connect
from processors.settings import Settings
from tests.support.servers import require_local_stack, unavailable, wait_until
from tests.support.settling import jsonl
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.local import KafkaSecurity, LocalKafka, LocalRedis, StackUnavailableError
from trueup.local.worker_process import READY, worker_process
from trueup.operations.doctor import examine

MECHANISMS = {
    "admin": "PLAIN",
    "producer": "PLAIN",
    "worker": "SCRAM-SHA-512",
    "billing": "SCRAM-SHA-256",
    "operator": "SCRAM-SHA-256",
}
PASSWORDS = {role: f"secret-of-{role}" for role in MECHANISMS}
REDIS_PASSWORD = "secret-of-redis"


def documented_acls():
    page = (Path(__file__).parents[2] / "docs/security.md").read_text("utf-8")
    for role, resource, names, operations in re.findall(r"^\| (\w+) \| (\w+) \| (`.*`) \| ([\w, ]+) \|$", page, re.M):
        for name in re.findall("`(.*?)`", names):
            pattern = ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL
            for operation in operations.replace("Configs", "_Configs").upper().split(", "):
                yield AclBinding(
                    ResourceType["BROKER" if resource == "cluster" else resource.upper()],
                    name.rstrip("*"),
                    pattern,
                    f"User:{role}",
                    "*",
                    AclOperation[operation],
                    AclPermissionType.ALLOW,
                )


class Secured:
    def __init__(self, folder, kafka, redis):
        self.folder, self.kafka, self.redis = folder, kafka, redis

    def env(self, role, **more):
        values = {
            "brokers": self.kafka.brokers,
            "security_protocol": "SASL_SSL",
            "sasl_mechanism": MECHANISMS[role],
            "sasl_username": role,
            "sasl_password": PASSWORDS[role],
            "ssl_ca_file": self.kafka.ca_file,
            "redis_url": self.redis.url,
            "redis_ca_file": self.redis.ca_file,
            "data_dir": self.folder / "data",
            "partitions": 2,
            "log_level": "debug",
        }
        return {f"TRUEUP_{name.upper()}": str(value) for name, value in (values | more).items()}

    def settings(self, role):
        return Settings(**{name.removeprefix("TRUEUP_").lower(): value for name, value in self.env(role).items()})

    def run(self, role, *arguments, status=0, **more):
        argv = [sys.executable, "-P", "-m", "trueup", *arguments]
        done = subprocess.run(
            argv, env=os.environ | self.env(role, **more), cwd=self.folder, capture_output=True, text=True, timeout=180
        )
        assert done.returncode == status, done.stdout + done.stderr
        assert "secret-of" not in done.stdout + done.stderr
        return done.stdout + done.stderr


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    require_local_stack()
    folder = tmp_path_factory.mktemp("secured")
    with ExitStack() as cleanup:
        try:
            redis = cleanup.enter_context(LocalRedis(folder / "redis", password=REDIS_PASSWORD, tls=True))
        except StackUnavailableError as error:
            unavailable(str(error))
        kafka = cleanup.enter_context(LocalKafka(folder / "kafka", security=KafkaSecurity(PASSWORDS, "admin")))
        secured = Secured(folder, kafka, redis)
        admin = connect(secured.settings("admin"))
        for created in admin.create_acls(list(documented_acls())).values():
            created.result()
        secured.worker = cleanup.enter_context(worker_process(secured.env("worker"), folder / "worker.log"))
        secured.worker.wait_for_log(READY, 120)
        yield secured


def test_each_role_does_its_work_with_the_documented_acls_and_no_secret_is_written(secured):
    (secured.folder / "month.jsonl").write_bytes(jsonl([*REGISTRY, *hourly("2025-11"), correction("2025-11", "10")]))
    secured.run("producer", "publish", "month.jsonl")
    assert "Billed run 1" in secured.run("operator", "close", "2025-11", "--out", "out")
    assert "35.0000" in secured.run("operator", "status", "--wait")
    assert "digests are equal" in secured.run("operator", "rerun", "2025-11", "--run", "1")
    secured.run("operator", "backup", "backup")
    secured.run("operator", "rebuild", "--yes")
    wait_until(
        lambda: READY in secured.worker.log_file.read_text().partition("starting afresh")[2], 120, "a fresh start"
    )
    assert "no run was issued" in secured.run("operator", "close", "2025-11")

    billing = Consumer(
        client_config(secured.settings("billing")) | {"group.id": "billing", "auto.offset.reset": "earliest"}
    )
    billing.subscribe(["trueup.charges", "trueup.allocations", "trueup.runs"])
    values = []
    wait_until(lambda: values.extend(m.value() for m in billing.consume(9, 0.1)) or len(values) == 3, 60, "the run")
    billing.close()
    assert sorted(json.loads(value).get("delta", "") for value in values) == ["", "-350.00", "350.00"]
    written = [
        *values,
        secured.worker.log_file.read_bytes(),
        *(p.read_bytes() for p in (secured.folder / "out").glob("*.*")),
    ]
    assert not any(b"secret-of" in content for content in written)


@pytest.mark.parametrize("role", ["worker", "operator", "producer", "billing"])
def test_the_doctor_passes_each_role_with_the_documented_acls(secured, role):
    assert [result for result in examine(secured.settings(role), role, mend=False) if result.verdict == "failed"] == []


def test_the_doctor_names_the_acls_that_a_login_lacks(secured):
    shown = secured.run("operator", "doctor", status=1)
    assert "the worker role needs Write on topic trueup.charges, trueup.allocations" in shown
    assert "the worker role needs Read on group trueup.intake, trueup.closer" in shown
    assert re.search("failed +transactions .* as trueup.publisher .* lacks the ACL", shown)


@pytest.mark.parametrize(
    ("role", "topic"),
    [("producer", "charges"), ("operator", "charges"), ("billing", "commands"), ("worker", "corrections")],
)
def test_a_role_cannot_write_outside_its_part(secured, role, topic):
    producer = AckedProducer(secured.settings(role), enable_idempotence=False)
    with pytest.raises(KafkaUnavailableError, match="authorization failed"):
        producer.send(f"trueup.{topic}", b"{}")
        producer.flush()


def test_billing_cannot_read_meter_data(secured):
    refusal = connect(secured.settings("billing")).list_topics("trueup.readings", 30).topics["trueup.readings"].error
    assert refusal.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED


def test_a_wrong_password_or_authority_is_named(secured):
    wrong = secured.run("operator", "rejects", status=1, sasl_password="secret-of-nobody", connect_timeout=3)
    assert "authentication" in wrong.lower()
    assert "certificate" in secured.run(
        "operator", "rejects", status=1, ssl_ca_file=secured.redis.ca_file, connect_timeout=3
    )
    other_password = secured.redis.url.replace(REDIS_PASSWORD, "secret-of-nobody")
    assert "There are no running averages: cannot reach Redis" in secured.run(
        "operator", "status", redis_url=other_password
    )
