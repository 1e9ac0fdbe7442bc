"""Real servers for the tests: containers where a Docker engine answers, and the local stack otherwise."""

import os
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest

from trueup.local import LocalRedis, LocalStack, StackUnavailableError, free_port, kafka_tool

KAFKA_IMAGE = "apache/kafka:4.4.0"
REDIS_IMAGE = "redis:8-alpine"


@dataclass(frozen=True)
class Servers:
    brokers: str
    redis_url: str


def wait_until(condition, timeout=30, what="the condition"):
    """Give the first true value of `condition()`, or fail the test after `timeout` seconds."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout} s for {what}")
        time.sleep(0.05)
    return value


def unavailable(reason):
    """Something that the test needs is missing: a failure in CI, and a skip elsewhere."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason} (with CI=true this is not a reason to skip)", pytrace=False)
    pytest.skip(reason)


def require_local_stack():
    """For a test that starts servers of its own, or runs Kafka's tools."""
    if reason := _why_no_local_stack():
        unavailable(reason)


@contextmanager
def running_servers(folder):
    with ExitStack() as cleanup:
        if _docker_answers():
            yield _start_containers(cleanup)
            return
        try:
            stack = cleanup.enter_context(LocalStack(folder))
        except StackUnavailableError as error:
            unavailable(f"no Docker engine answers, and {error}")
        yield Servers(stack.brokers, stack.redis_url)


@cache
def _why_no_local_stack():
    try:
        with tempfile.TemporaryDirectory() as folder, LocalRedis(Path(folder)):
            kafka_tool("org.apache.kafka.tools.TopicCommand")
    except StackUnavailableError as error:
        return str(error)
    return None


def _docker_answers():
    try:
        import docker
    except ImportError:
        return False
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


def kafka_container_environment(port):
    """The compose file's broker, advertised on a port of this machine."""
    import yaml

    compose = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text(encoding="utf-8"))
    return compose["services"]["kafka"]["environment"] | {
        "KAFKA_ADVERTISED_LISTENERS": f"INTERNAL://localhost:19092,HOST://127.0.0.1:{port}",
        "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
    }


def _start_containers(cleanup):
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    def start(image, inner_port, port, ready, environment):
        container = DockerContainer(image).with_envs(**environment).with_bind_ports(inner_port, ("127.0.0.1", port))
        cleanup.enter_context(container.waiting_for(LogMessageWaitStrategy(ready)))

    kafka_port, redis_port = free_port(), free_port()
    start(KAFKA_IMAGE, 9092, kafka_port, "Kafka Server started", kafka_container_environment(kafka_port))
    start(REDIS_IMAGE, 6379, redis_port, "Ready to accept connections", {})
    return Servers(f"127.0.0.1:{kafka_port}", f"redis://127.0.0.1:{redis_port}/0")
