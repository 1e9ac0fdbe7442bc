"""Reads the topics and does nothing with them. Arguments: client, brokers, group, record count, topics."""

import asyncio
import gc
import sys

from aiokafka import AIOKafkaConsumer
from confluent_kafka import Consumer, KafkaException

from benchmarks.peers.stopwatch import Stopwatch
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import Topics
from processors.settings import Settings

_PARTITION_FETCH_BYTES = 1 << 20


async def _read_with_aiokafka(brokers: str, group: str, expected: int, topics: list[str]) -> None:
    async with AIOKafkaConsumer(
        *topics,
        bootstrap_servers=brokers,
        group_id=group,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        isolation_level="read_committed",
        check_crcs=False,
        fetch_max_wait_ms=20,
        max_partition_fetch_bytes=_PARTITION_FETCH_BYTES,
    ) as consumer:
        await consumer.getone()
        stopwatch, records = Stopwatch(), 1
        while records < expected:
            records += sum(map(len, (await consumer.getmany(timeout_ms=1000, max_records=2_000)).values()))
        stopwatch.report(records)


def _read_with_librdkafka(brokers: str, group: str, expected: int, topics: list[str]) -> None:
    consumer = Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 20,
            "max.partition.fetch.bytes": _PARTITION_FETCH_BYTES,
            # By default a full queue stops the fetching for a whole second.
            "fetch.queue.backoff.ms": 5,
            "queued.min.messages": 200_000,
        }
    )
    consumer.subscribe(topics)
    first = consumer.consume(1)[0]
    stopwatch, records = Stopwatch(), 1
    if error := first.error():
        raise KafkaException(error)
    while records < expected:
        records += len(consumer.consume(min(2_000, expected - records), 1))
    stopwatch.report(records)
    consumer.close()


def _read_whole_batches(brokers: str, topics: list[str]) -> None:
    """With checksums verified, which the other two leave out."""
    prefix = topics[0].removesuffix("lmp")
    deployment = Topics(Settings(brokers=brokers, prefix=prefix))
    ends = deployment.ends([topic.removeprefix(prefix) for topic in topics])
    with RangeReader(deployment) as reader:
        batches = reader.input_batches({partition: [(0, end)] for partition, end in ends.items()})
        records = len(next(batches).values)
        stopwatch = Stopwatch()
        records += sum(len(batch.values) for batch in batches)
        stopwatch.report(records)


if __name__ == "__main__":
    _client, _brokers, _group, _expected, *_topics = sys.argv[1:]
    # Records hold no cycles, and collecting among them would only lower the limit.
    gc.disable()
    if _client == "aiokafka":
        asyncio.run(_read_with_aiokafka(_brokers, _group, int(_expected), _topics))
    elif _client == "batches":
        _read_whole_batches(_brokers, _topics)
    else:
        _read_with_librdkafka(_brokers, _group, int(_expected), _topics)
