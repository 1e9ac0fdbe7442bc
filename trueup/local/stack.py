"""Kafka and Redis together: what `trueup dev`, `trueup demo` and the tests run on."""

from contextlib import ExitStack
from pathlib import Path
from typing import Self

from trueup.local.jars import Progress
from trueup.local.kafka_server import LocalKafka
from trueup.local.lifetime import Lifetime
from trueup.local.redis_server import LocalRedis


class LocalStack(Lifetime):
    """One broker on `port` and Redis on a free port, with their data in `data_dir`'s `kafka/` and `redis/`."""

    def __init__(self, data_dir: str | Path, port: int | None = None, progress: Progress | None = None) -> None:
        self.kafka = LocalKafka(Path(data_dir) / "kafka", port, progress=progress)
        self.redis = LocalRedis(Path(data_dir) / "redis")
        self._cleanup = ExitStack()

    @property
    def brokers(self) -> str:
        return self.kafka.brokers

    @property
    def redis_url(self) -> str:
        return self.redis.url

    def start(self) -> Self:
        with ExitStack() as cleanup:
            # Redis first: it fails or starts at once, where Kafka may need a download.
            cleanup.enter_context(self.redis)
            cleanup.enter_context(self.kafka)
            self._cleanup = cleanup.pop_all()
        return self

    def stop(self) -> None:
        self._cleanup.close()
