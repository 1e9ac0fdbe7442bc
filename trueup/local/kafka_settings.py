"""The settings of a local broker, and the file that Kafka reads them from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from trueup.local.ports import LOOPBACK


@dataclass(frozen=True)
class Node:
    """One process, with both KRaft roles."""

    id: int
    folder: Path
    client_port: int
    internal_port: int
    controller_port: int

    @property
    def settings_file(self) -> Path:
        return self.folder / "server.properties"

    @property
    def records_folder(self) -> Path:
        return self.folder / "records"


def node_settings(node: Node, cluster: Sequence[Node]) -> dict[str, object]:
    """Topics get Kafka's defaults, auto-creation included. The rest fits replicas to the cluster, or saves time."""
    replicas = min(len(cluster), 3)
    in_sync = replicas // 2 + 1
    advertised = f"CLIENT://{LOOPBACK}:{node.client_port},INTERNAL://{LOOPBACK}:{node.internal_port}"
    return {
        "process.roles": "broker,controller",
        "node.id": node.id,
        "log.dirs": node.records_folder,
        "listeners": f"{advertised},CONTROLLER://{LOOPBACK}:{node.controller_port}",
        "advertised.listeners": advertised,
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "INTERNAL",
        "controller.listener.names": "CONTROLLER",
        # A static quorum keeps no addresses on disk, so the ports can change between starts.
        "controller.quorum.voters": ",".join(f"{voter.id}@{LOOPBACK}:{voter.controller_port}" for voter in cluster),
        "default.replication.factor": replicas,
        "min.insync.replicas": in_sync,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": replicas,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": replicas,
        "transaction.state.log.min.isr": in_sync,
        "share.coordinator.state.topic.replication.factor": replicas,
        "share.coordinator.state.topic.min.isr": in_sync,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        # A killed broker keeps its partitions, and cannot come back, until its session ends.
        "broker.session.timeout.ms": 6000,
        "broker.heartbeat.interval.ms": 500,
        # The default takes 128 MB of the heap.
        "log.cleaner.dedupe.buffer.size": 16 * 1024 * 1024,
    }


def properties_text(settings: Mapping[str, object]) -> str:
    return "".join(f"{key}={_property_value(value)}\n" for key, value in settings.items() if value is not None)


def _property_value(value: object) -> str:
    """Java reads a properties file as Latin-1, with backslash escapes for UTF-16 code units."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    encoded = text.encode("utf-16-be")
    units = (int.from_bytes(encoded[at : at + 2]) for at in range(0, len(encoded), 2))
    return "".join(chr(unit) if 32 <= unit < 127 and chr(unit) != "\\" else f"\\u{unit:04x}" for unit in units)
