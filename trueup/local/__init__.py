"""Real Apache Kafka and Valkey on this machine, with no Docker and no root. See docs/local-stack.md."""

from trueup.local.child_process import ChildProcess
from trueup.local.errors import StackUnavailableError
from trueup.local.java import kafka_tool
from trueup.local.kafka_security import KafkaSecurity
from trueup.local.kafka_server import LocalKafka
from trueup.local.ports import free_port
from trueup.local.redis_server import LocalRedis
from trueup.local.stack import LocalStack

__all__ = [
    "ChildProcess",
    "KafkaSecurity",
    "LocalKafka",
    "LocalRedis",
    "LocalStack",
    "StackUnavailableError",
    "free_port",
    "kafka_tool",
]
