"""Faust as its manual teaches it: one record at a time, into RocksDB tables.

It keeps the same rows as the Kafka Streams peer. Arguments: brokers, application id, sample size, partitions, topics.
"""

import asyncio
import csv
import os
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, cast

import aiokafka
import faust
import msgspec

from benchmarks.peers.stopwatch import Stopwatch

_PRICE, _QUANTITY = 0, 1


class _Event(msgspec.Struct):
    type: str
    start: datetime | None = None
    revision: int = 1
    pnode: int | str | None = None
    meter: str | None = None
    contract: str | None = None
    edc: str | None = None
    total: Decimal | None = None
    energy: Decimal | None = None
    congestion: Decimal | None = None
    loss: Decimal | None = None
    mwh: Decimal | None = None
    kwh: Decimal | None = None
    factor: Decimal | None = None


_decode_event = msgspec.json.Decoder(_Event).decode
_pack, _unpack = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode
_KINDS = {
    "lmp": ("n", "pnode", _PRICE, ("total", "energy", "congestion", "loss"), 6),
    "bus_energy": ("n", "pnode", _QUANTITY, ("mwh",), 6),
    "meter_reading": ("m", "meter", _QUANTITY, ("mwh",), 6),
    "load_schedule": ("s", "contract", _QUANTITY, ("mwh",), 6),
    "loss_factor": ("f", "edc", _QUANTITY, ("factor",), 12),
    "load_reconciliation": ("r", "contract", _QUANTITY, ("kwh",), 6),
}


class _CommittedConsumer(aiokafka.AIOKafkaConsumer):  # type: ignore[misc]
    """Faust has no setting for the isolation level, nor for its fetch wait of 1.5 seconds."""

    def __init__(self, *topics: str, **settings: Any) -> None:
        super().__init__(*topics, **settings | {"isolation_level": "read_committed", "fetch_max_wait_ms": 100})


class _CountingTable(faust.Table):  # type: ignore[type-arg]
    """Counts the changelog writes that the broker has yet to acknowledge."""

    in_flight = 0

    def put(self, key: bytes, row: object) -> None:
        self.in_flight += 1
        self[key] = _pack(row)

    def _on_changelog_sent(self, fut: Any) -> None:
        super()._on_changelog_sent(fut)
        self.in_flight -= 1


def _terms(row: list[Any]) -> tuple[int, int] | None:
    price, quantity = row
    return (price[1] * quantity[1], quantity[1]) if price and quantity else None


def _apply(value: bytes, facts: _CountingTable, sums: _CountingTable) -> bool:
    """Upsert one fact, and move its bus's sums by the difference. False for a record that is no hourly value."""
    try:
        event = _decode_event(value)
        feed, id_field, side, fields, places = _KINDS[event.type]
        fact = [event.revision, *(int(getattr(event, name).scaleb(places)) for name in fields)]
    except (ValueError, KeyError, AttributeError):
        return False
    if event.start is None or event.start.tzinfo is None or event.start.minute:
        return False
    subject = str(getattr(event, id_field)).encode()
    key = b"%d%b%b" % (event.start.timestamp() // 3600, feed.encode(), subject)
    stored = facts.data.get(key)
    row: list[Any] = _unpack(stored) if stored else [None, None]
    if row[side] and row[side][0] >= event.revision:
        return True
    before = _terms(row) or (0, 0)
    row[side] = fact
    facts.put(key, row)
    if after := _terms(row):
        stored = sums.data.get(subject)
        cost, mwh = _unpack(stored) if stored else ("0", 0)
        # MessagePack's integers end at 64 bits.
        sums.put(subject, (str(int(cost) + after[0] - before[0]), mwh + after[1] - before[1]))
    return True


def _main(brokers: str, application: str, sample: int, partitions: int, topics: list[str]) -> None:
    aiokafka.AIOKafkaConsumer = _CommittedConsumer
    app = faust.App(
        application,
        broker=[f"kafka://{broker}" for broker in brokers.split(",")],
        store="rocksdb://",
        datadir="state",
        web_enabled=False,
        Table=_CountingTable,
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=partitions,
        topic_disable_leader=True,
        table_standby_replicas=0,
        stream_recovery_delay=0,
        stream_buffer_maxsize=16_384,
        broker_check_crcs=False,
        broker_max_poll_records=2_000,
        broker_commit_interval=30,
        producer_linger=0.05,
        producer_max_batch_size=500_000,
        producer_compression_type="lz4",
    )
    facts, sums = (
        cast(_CountingTable, app.Table(name, key_type=bytes, value_type=bytes)) for name in ("facts", "sums")
    )

    @app.agent(app.topic(*topics), name="upsert")
    async def upsert(stream: faust.StreamT[bytes]) -> None:
        app.sensors.remove(app.monitor)
        # At its default of 100, Faust keeps pausing the stream to drain its changelog buffer.
        app.producer.buffer.max_messages = 20_000
        records = skipped = 0
        async for value in stream:
            if not records:
                stopwatch = Stopwatch()
            skipped += not _apply(value, facts, sums)
            records += 1
            if records == sample:
                break
        while facts.in_flight or sums.in_flight:
            await asyncio.sleep(0.005)
        stopwatch.report(records, skipped=skipped)
        with Path("bus_sums.csv").open("w", newline="") as file:
            csv.writer(file).writerows((bus.decode(), *_unpack(row)) for bus, row in sums.items())
        # A clean stop would wait for the records beyond the sample.
        os._exit(0)

    faust.Worker(app, loglevel="warning", quiet=True, redirect_stdouts=False).execute_from_commandline()


if __name__ == "__main__":
    _main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), sys.argv[5:])
