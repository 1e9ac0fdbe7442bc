"""Apache Kafka on loopback: one broker, or several for fault tests."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from models.errors import InputError, TrueupError
from trueup.local.certificates import Certificates
from trueup.local.child_process import ChildProcess
from trueup.local.data_folder import locked, write_private
from trueup.local.jars import Progress, kafka_jars
from trueup.local.java import TOOL_HEAP, find_java, java_command
from trueup.local.kafka_security import KafkaSecurity
from trueup.local.kafka_settings import Node, node_settings, properties_text
from trueup.local.lifetime import Lifetime
from trueup.local.ports import LOOPBACK, free_port, require_free

_FOLDER_VERSION = 1
_START_SECONDS = 120
_STOP_SECONDS = 20
_READY = "Kafka Server started"
_BROKER_LOGGING = (
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    # An installed Kafka logs through Log4j, which would otherwise hide the line that says it is ready.
    "-Dlog4j2.level=INFO",
)


class LocalKafka(Lifetime):
    """A cluster whose records stay in `data_dir` from one start to the next.

    Brokers are numbered from 0, which is also their Kafka node id. Broker i listens on `port` + i, or on a free port.
    `overrides` are broker settings, laid over ours, and None leaves one to Kafka. `release` is "3.9" or "4.4".
    """

    def __init__(
        self,
        data_dir: str | Path,
        port: int | None = None,
        brokers: int = 1,
        security: KafkaSecurity | None = None,
        heap_mb: int = 512,
        overrides: Mapping[str, object] | None = None,
        progress: Progress | None = None,
        release: str | None = None,
    ) -> None:
        if brokers < 1:
            raise InputError(f"a local Kafka needs at least one broker, not {brokers}")
        self.data_dir = Path(data_dir).absolute()
        if "," in str(self.data_dir):
            raise InputError(f"{self.data_dir}: Kafka cannot keep its data under a path that has a comma")
        self._security = security
        self._heap_mb = heap_mb
        self._overrides = dict(overrides or {})
        self._progress = progress
        self._release = release
        self._certificates = Certificates(self.data_dir)
        client_ports = [free_port() if port is None else port + index for index in range(brokers)]
        self._nodes = [
            Node(index, self.data_dir / f"broker-{index}", client_port, free_port(), free_port())
            for index, client_port in enumerate(client_ports)
        ]
        self._processes: list[ChildProcess] = []
        self._cleanup = ExitStack()

    @property
    def brokers(self) -> str:
        """The bootstrap servers."""
        return ",".join(f"{LOOPBACK}:{node.client_port}" for node in self._nodes)

    @property
    def ca_file(self) -> Path:
        """The PEM certificate that clients of a secured cluster must trust."""
        return self._certificates.ca_file

    def start(self) -> Self:
        """Returns when every broker takes requests. If one cannot, none is left running."""
        with ExitStack() as cleanup:
            cleanup.enter_context(locked(self.data_dir, "Kafka"))
            for node in self._nodes:
                require_free(node.client_port, "Kafka")
            find_java()  # Before a download that would be of no use.
            jars = kafka_jars(release=self._release, progress=self._progress)
            cluster_id = self._cluster_id()
            self._write_settings()
            self._format_new_nodes(cluster_id, jars)
            java = java_command(jars, f"-Xms{self._heap_mb // 2}m", f"-Xmx{self._heap_mb}m", *_BROKER_LOGGING)
            self._processes = [
                ChildProcess(
                    [*java, "kafka.Kafka", node.settings_file],
                    node.folder / "kafka.log",
                    name=f"Kafka broker {node.id}",
                )
                for node in self._nodes
            ]
            cleanup.callback(self._processes.clear)
            for process in self._processes:
                cleanup.callback(process.kill)
                process.start()
            for process in self._processes:
                process.wait_for_log(_READY, _START_SECONDS)
            self._cleanup = cleanup.pop_all()
        return self

    def stop(self) -> None:
        with self._cleanup:
            # A broker's shutdown waits on the controller, so those left once the quorum has gone are killed instead.
            running = [process for process in self._processes if process.running]
            for process in running[len(self._nodes) // 2 :]:
                process.stop(_STOP_SECONDS)

    def broker_process(self, index: int) -> ChildProcess:
        if not 0 <= index < len(self._processes):
            raise TrueupError(f"the local Kafka in {self.data_dir} has not started a broker {index}")
        return self._processes[index]

    def kill_broker(self, index: int) -> None:
        self.broker_process(index).kill()

    def stop_broker(self, index: int) -> None:
        self.broker_process(index).stop(_STOP_SECONDS)

    def start_broker(self, index: int) -> None:
        """Bring a broker back on its ports and its data, and wait until it takes requests. That needs a quorum."""
        self.broker_process(index).start().wait_for_log(_READY, _START_SECONDS)

    def tool_config(self, user: str) -> Path:
        """A file for the `--command-config` of Kafka's tools, which logs in to a secured cluster as `user`."""
        if self._security is None or user not in self._security.users:
            raise InputError(f"the local Kafka in {self.data_dir} has no user {user!r}")
        settings = self._security.java_client_settings(user, self._certificates)
        return write_private(self.data_dir / f"client-{user}.properties", properties_text(settings))

    def _scram_arguments(self, cluster_id: str) -> list[str]:
        return self._security.scram_arguments(cluster_id) if self._security else []

    def _cluster_id(self) -> str:
        """Record what is fixed when a cluster is formatted, and refuse a folder that was formatted otherwise."""
        path = self.data_dir / "cluster.json"
        try:
            # 22 characters of URL-safe Base64. The first must not be a dash, which the storage tool reads as a flag.
            stored = json.loads(path.read_bytes()) if path.exists() else {"id": f"T{secrets.token_urlsafe(16)[1:]}"}
            cluster_id = str(stored["id"])
        except (ValueError, KeyError, TypeError):
            raise TrueupError(f"{path} is damaged. Restore it, or choose another data folder") from None
        users = hashlib.sha256(" ".join(self._scram_arguments(cluster_id)).encode()).hexdigest()
        wanted = {"version": _FOLDER_VERSION, "id": cluster_id, "brokers": len(self._nodes), "users": users}
        if not path.exists():
            write_private(path, json.dumps(wanted))
        elif differing := [key for key in wanted if stored.get(key) != wanted[key]]:
            raise TrueupError(
                f"{self.data_dir} holds a Kafka cluster that differs in its {' and '.join(differing)}. "
                "Start it as it was made, or choose another data folder"
            )
        return cluster_id

    def _write_settings(self) -> None:
        secured: dict[str, str] = {}
        if self._security:
            self._certificates.create()
            secured = self._security.broker_settings(self._certificates, broker_password=secrets.token_hex(16))
        for node in self._nodes:
            node.folder.mkdir(exist_ok=True)
            settings = {**node_settings(node, self._nodes), **secured, **self._overrides}
            write_private(node.settings_file, properties_text(settings))

    def _format_new_nodes(self, cluster_id: str, jars: list[Path]) -> None:
        command = [*java_command(jars, TOOL_HEAP), "kafka.tools.StorageTool", "format", "--cluster-id", cluster_id]
        command += self._scram_arguments(cluster_id)
        with ExitStack() as running:
            tools = [
                running.enter_context(
                    ChildProcess(
                        [*command, "--config", node.settings_file],
                        node.folder / "kafka.log",
                        name="Kafka's storage tool",
                    )
                )
                for node in self._nodes
                if not (node.records_folder / "meta.properties").exists()
            ]
            for tool in tools:
                if tool.wait(_START_SECONDS) != 0:
                    raise tool.failure("could not format the data folder")
