"""The fast reader against the ordinary client, on a real broker. TRUEUP_TEST_SEEDS=50 makes it a long run."""

import logging
import os
import random
import time
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition

from processors.kafka import clients, fast_reader, raw_backlog, raw_batches
from processors.kafka.fast_reader import FastReader
from processors.kafka.range_reader import RangeReader, TrimmedError
from processors.kafka.raw_batches import NotVouchedError, records_in, split
from processors.kafka.raw_fetcher import RawFetcher
from tests.support.deployment import Deployment
from tests.support.servers import wait_until

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "2")))
CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
TOPIC = "lmp"


@pytest.fixture(autouse=True)
def _small_steps(monkeypatch):
    """So that a few thousand records take many fetches, and end them in mid-batch and mid-transaction."""
    monkeypatch.setattr(fast_reader, "LEAST_BACKLOG", 50)
    monkeypatch.setattr(fast_reader, "_LEFT_ALONE_FOR", 0)
    monkeypatch.setattr(raw_backlog, "_FETCH_BYTES", 20_000)
    monkeypatch.setattr(raw_batches, "_ENOUGH_BYTES", 5_000)
    monkeypatch.setattr("processors.kafka.record_batch._AT_ONCE", 20)


def send_some(producer, topic, chance, count):
    for _ in range(count):
        value = chance.choice([None, b"", b"\n", chance.randbytes(chance.randrange(200)), b'{"type":"lmp"}' * 9])
        key = chance.choice([None, b"", chance.randbytes(9)])
        headers = [("trace", chance.randbytes(3))] * chance.choice([0, 0, 1, 24])
        timestamp = int(time.time() * 1000) - chance.randrange(10**7)
        producer.produce(topic, value, key, chance.randrange(2), headers=headers[:], timestamp=timestamp)
    assert producer.flush(30) == 0


def fill(deployment, seed):
    """Every codec, with plain, committed and aborted records mixed. Transactions overlap, and one ends each log."""
    chance, topic = random.Random(seed), deployment.prefix + TOPIC
    options = {"linger.ms": 50, "retry.backoff.ms": 10}
    plain = [deployment.producer(**options, **{"compression.type": codec}) for codec in CODECS]
    transactional = [
        deployment.producer(**options, **{"compression.type": codec, "transactional.id": f"{topic}-{codec}"})
        for codec in chance.sample(CODECS, 2)
    ]
    for producer in plain + transactional:
        clients.look_up(producer, topic)
    for producer in transactional:
        producer.init_transactions(60)
        producer.begin_transaction()
    for turn in range(60):
        send_some(plain[turn % len(plain)], topic, chance, chance.randrange(1, 80))
        producer = chance.choice(transactional)
        send_some(producer, topic, chance, chance.randrange(1, 80))
        if chance.random() < 0.3:
            chance.choice([producer.commit_transaction, producer.abort_transaction])(30)
            producer.begin_transaction()
    for producer, end in zip(transactional, ("commit_transaction", "abort_transaction"), strict=True):
        send_some(producer, topic, chance, 40)
        getattr(producer, end)(30)


def described(message):
    fields = ("topic", "partition", "offset", "key", "value", "timestamp", "leader_epoch")
    return tuple(getattr(message, name)() for name in fields)


def by_partition(batches):
    """Each partition's records in the order read, and how many of all came in whole batches."""
    records, raw = {}, 0
    for batch in batches:
        assert list(batch.values) == [message.value() for message in batch.messages]
        assert [n for _, offsets in batch.runs for n in offsets] == [message.offset() for message in batch.messages]
        for message in batch.messages:
            records.setdefault(message.partition(), []).append(described(message))
        raw += len(batch.messages) if batch.buffer else 0
    return records, raw


def whole(topics):
    return {partition: [(0, end)] for partition, end in topics.ends([TOPIC]).items()}


@pytest.fixture(scope="module", params=SEEDS)
def filled(request, servers, tmp_path_factory):
    prefix = f"fast{request.param}-{os.urandom(3).hex()}."
    with Deployment(servers, prefix, tmp_path_factory.mktemp("fast"), partitions=2) as deployment:
        fill(deployment, request.param)
        with RangeReader(deployment.topics) as reader:
            deployment.expected, _ = by_partition(reader.batches(whole(deployment.topics)))
            assert sum(map(len, deployment.expected.values())) < 0.9 * sum(deployment.topics.ends([TOPIC]).values())
        yield deployment


def test_it_reads_what_the_ordinary_client_reads(filled, caplog):
    caplog.set_level(logging.INFO)
    with RangeReader(filled.topics) as reader:
        records, raw = by_partition(reader.input_batches(whole(filled.topics)))

    assert records == filled.expected
    assert raw > 0.9 * sum(map(len, records.values()))
    assert "left to the ordinary client" not in caplog.text


def test_spans_may_begin_and_end_anywhere(filled):
    chance, ends = random.Random(1), filled.topics.ends([TOPIC])
    edges = {partition: sorted(chance.sample(range(end), 8)) for partition, end in ends.items()}
    spans = {partition: list(zip(each[::2], each[1::2], strict=True)) for partition, each in edges.items()}

    with RangeReader(filled.topics) as reader:
        records, raw = by_partition(reader.input_batches(spans))

    assert raw
    for (_, partition), listed in spans.items():
        wanted = [each for each in filled.expected[partition] if any(a <= each[2] < b for a, b in listed)]
        assert records[partition] == wanted


def test_damaged_and_failed_fetches_are_left_to_the_ordinary_client(filled, monkeypatch, caplog):
    chance, fetch = random.Random(2), RawFetcher._fetch

    async def unreliable(self, topic, partition, *arguments):
        luck = chance.random()
        fetched = await fetch(self, topic, partition + 7 * (luck < 0.1), *arguments)
        content = bytearray(fetched.content)
        content[40] ^= luck > 0.8
        return fetched._replace(content=bytes(content))

    monkeypatch.setattr(RawFetcher, "_fetch", unreliable)
    caplog.set_level(logging.INFO)
    with RangeReader(filled.topics) as reader:
        records, raw = by_partition(reader.input_batches(whole(filled.topics)))

    assert records == filled.expected
    assert raw
    assert "left to the ordinary client" in caplog.text


def test_a_log_that_changes_under_the_reader_is_reported(filled, monkeypatch):
    fetch, fetches = RawFetcher._fetch, []

    async def from_another_log(self, topic, partition, offset, most_bytes):
        fetches.append(offset)
        return await fetch(self, topic, partition, offset if len(fetches) < 3 else 0, most_bytes)

    monkeypatch.setattr(RawFetcher, "_fetch", from_another_log)
    spans = dict([min(whole(filled.topics).items())])
    with RangeReader(filled.topics) as reader, pytest.raises(TrimmedError, match=f"{TOPIC}/0"):
        list(reader.input_batches(spans))


def test_no_damage_to_a_batchs_records_leads_outside_them(filled):
    chance = random.Random(3)
    with closing(RawFetcher(filled.settings)) as fetcher:
        batches = split(fetcher.fetch(filled.prefix + TOPIC, 0, 0, 10**6).result().content)
    refused = 0
    for batch in chance.choices([batch for batch in batches if batch.records > 3], k=400):
        content = bytearray(batch.content)
        at = chance.randrange(61, len(content))
        content[at : at + 12] = chance.choice([b"\xff" * 12, chance.randbytes(12), b""])
        try:
            for records in records_in([batch._replace(content=memoryview(content))], "t", 0, range(10**9)):
                starts, ends = records.buffer.starts, records.buffer.ends
                assert (starts[1:] > ends[:-1]).all()
                assert 0 < starts[0] <= ends[-1] <= len(records.buffer.text) - 64
        except NotVouchedError:
            refused += 1
    assert refused > 100


def test_a_group_member_reads_a_backlog_then_live_records_and_starts_over_after_a_rebalance(deployment):
    topic, chance, producer = deployment.prefix + TOPIC, random.Random(4), deployment.producer()
    for _ in range(40):
        send_some(producer, topic, chance, 100)
    consumer = clients.consumer(deployment.settings, f"{topic}-group")
    reader, batches = FastReader(consumer, deployment.settings), []

    def from_the_start(consumer, assigned):
        batches.clear()
        consumer.assign([TopicPartition(each.topic, each.partition, 0) for each in assigned])

    def subscribe(*topics):
        consumer.subscribe(list(topics), on_assign=from_the_start, on_revoke=lambda *_: reader.release())

    def read_until(condition):
        def reached():
            for _ in range(100):
                batch = reader.fetch(0.01)
                batches.append(batch)
                if condition():
                    return True
            return False

        wait_until(reached, 60, "the records")

    with closing(consumer), closing(reader):
        subscribe(topic)
        read_until(lambda: batches[-1].buffer)
        assert sum(reader.lag().values()) > 1000
        first_assignment = batches[0]
        subscribe(topic, deployment.prefix + "rates")
        read_until(lambda: batches[0] is not first_assignment)
        read_until(lambda: sum(len(batch.values) for batch in batches) >= 4000)
        send_some(producer, topic, chance, 10)
        read_until(lambda: sum(len(batch.values) for batch in batches) >= 4010)
        assert not any(reader.lag().values())
    records, raw = by_partition(batches)
    with RangeReader(deployment.topics) as ordinary:
        assert records == by_partition(ordinary.batches(whole(deployment.topics)))[0]
    assert raw > 3000
