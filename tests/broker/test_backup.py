"""Backing up, and restoring onto another cluster. That one is Kafka 3.9, the oldest that is supported."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from confluent_kafka import TopicPartition

from models.errors import TrueupError
from processors.backup import copying, restoring
from processors.backup.copying import back_up
from processors.backup.folder import BackupFolder
from processors.backup.restoring import TopicsInUseError, open_whole, restore
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import ensure_all_topics
from tests.support.deployment import Deployment
from tests.support.servers import Servers, require_local_stack, wait_until
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.local import LocalKafka

ROOT = Path(__file__).parents[2]
# A backup of the `billed` fixture's month, in version 1 of the format. It is never made again.
SAMPLE = ROOT / "tests/formats/backups/v1"
MONTH = "2025-11"


class StoppedError(Exception):
    pass


def quietly(done, total):
    pass


def stop_at_once(done, total):
    raise StoppedError


def send_in_a_transaction(deployment, events, *, commit=True):
    producer = deployment.producer(**{"transactional.id": f"{deployment.prefix}meters"})
    producer.init_transactions(60)
    producer.begin_transaction()
    deployment.send(events, producer)
    (producer.commit_transaction if commit else producer.abort_transaction)(60)


def post(deployment, books):
    """Runs the example billing consumer, and gives its balances."""
    argv = [sys.executable, ROOT / "examples/billing_consumer.py", books]
    return subprocess.check_output(argv, env=os.environ | deployment.env, text=True, timeout=120)


def records(deployment, topic):
    with RangeReader(deployment.topics) as reader:
        return [(m.partition(), m.key(), m.value(), m.headers(), m.timestamp()) for m in reader.whole(topic)]


@pytest.fixture(scope="module")
def billed(servers, tmp_path_factory):
    """A month that was closed three times, with transaction markers and aborted records among its input."""
    folder = tmp_path_factory.mktemp("billed")
    with Deployment(servers, "billed.", folder) as old:
        worker = old.start_worker()
        send_in_a_transaction(old, [correction(MONTH, "999", revision=9), *hourly(MONTH)], commit=False)
        send_in_a_transaction(old, [*REGISTRY, *hourly(MONTH), correction(MONTH, "10")])
        runs = [old.close(MONTH).result]
        first_backup = back_up(old.topics, folder / "backup", quietly)[0].manifest
        send_in_a_transaction(old, [correction(MONTH, "25", revision=2)])
        runs.append(old.close(MONTH).result)
        producer = old.producer()
        producer.produce("billed.corrections", None, b"\xff", headers=[("from", b"meters"), ("empty", None)])
        old.send([correction(MONTH, "4", meter="OUT")], producer)
        runs.append(old.close(MONTH).result)
        assert [run.run for run in runs] == [1, 2, 3]
        old.run("backup", "backup")
        worker.stop()
        yield SimpleNamespace(old=old, runs=runs, backup=folder / "backup", first_backup=first_backup)


@pytest.fixture
def empty(servers, prefix, tmp_path):
    with Deployment(servers, prefix, tmp_path, create_topics=False) as deployment:
        yield deployment


def test_a_month_closed_three_times_moves_to_a_new_cluster_and_is_not_billed_again(billed, servers, tmp_path):
    require_local_stack()
    old, books = billed.old, tmp_path / "books.db"
    balances = post(old, books)
    with (
        LocalKafka(tmp_path / "kafka", heap_mb=256, release="3.9") as kafka,
        Deployment(Servers(kafka.brokers, servers.redis_url), "moved.", tmp_path, create_topics=False) as new,
    ):
        new.run("restore", billed.backup)
        new.start_worker()
        assert records(new, "corrections") == records(old, "corrections")
        for topic in ("charges", "allocations", "aggregate_prices"):
            assert new.read(topic) == old.read(topic) != []
        assert [run["digest"] for run in new.read("runs")] == [run.digest for run in billed.runs]
        assert new.read("runs")[-1]["offsets"] != old.read("runs")[-1]["offsets"]

        for run in billed.runs:
            assert "digests are equal" in new.run("rerun", MONTH, "--run", run.run).stdout
        first_line = old.read("charges")[0]
        assert first_line["amount"].lstrip("-") in new.run("explain", first_line["id"]).stdout
        new.run("audit")
        new.wait_until_caught_up()
        assert json.loads(new.run("status", "--json").stdout)["months"][0]["state"] == "closed"
        assert new.close(MONTH).outcome == "unchanged"
        assert post(new, books) == balances

        new.send([correction(MONTH, "26", revision=3)])
        assert new.close(MONTH).result.run == 4
        # One more MWh over the tie, at the load-weighted $35.
        assert sorted(line["delta"] for line in new.read("charges") if line["run"] == 4) == ["-35.00", "35.00"]
        assert post(new, books) == post(new, tmp_path / "fresh.db") != balances
        new.run("doctor")
        assert "workers are running" in new.run("restore", billed.backup, status=1).stderr


def test_a_later_backup_adds_only_what_is_new(billed):
    later = BackupFolder.open(billed.backup).manifest
    assert later.topics["lmp"] == billed.first_backup.topics["lmp"]
    [earlier_corrections], [corrections] = (m.topics["corrections"].partitions for m in (billed.first_backup, later))
    assert corrections.segments[0] == earlier_corrections.segments[0]
    assert [segment.records for segment in corrections.segments] == [1, 3]
    assert back_up(billed.old.topics, billed.backup, quietly)[1] == 0


def test_both_can_be_interrupted_at_every_step_and_no_worker_starts_on_a_part(billed, empty, monkeypatch):
    monkeypatch.setattr(copying, "_SEGMENT_RECORDS", 8)
    monkeypatch.setattr(restoring, "_RECORDS_AT_ONCE", 7)
    path = empty.folder / "backup"

    def interruptions_of(action, after_the_first):
        for count in range(200):
            try:
                action()
                return count
            except StoppedError:
                if count == 0:
                    after_the_first()

    def cannot_be_restored():
        with pytest.raises(TrueupError, match="never finished"):
            open_whole(path)

    def no_worker_starts():
        assert "a restore has not finished" in empty.run("worker", status=1).stderr

    assert interruptions_of(lambda: back_up(billed.old.topics, path, stop_at_once), cannot_be_restored) > 10
    assert interruptions_of(lambda: restore(empty.topics, open_whole(path), stop_at_once), no_worker_starts) > 10
    for topic in ("registry", "corrections", "charges", "allocations", "aggregate_prices"):
        assert records(empty, topic) == records(billed.old, topic)
    assert len(empty.read("runs")) == 3
    # The same records in other segments: there is nothing left to do.
    assert restore(empty.topics, open_whole(billed.backup), quietly) == 0


def test_topics_that_have_records_are_refused_and_left_alone(billed, empty):
    empty.send([correction(MONTH, "10")])
    with pytest.raises(TopicsInUseError, match="corrections has records"):
        restore(empty.topics, open_whole(billed.backup), quietly)
    assert list(empty.topics.existing()) == ["corrections"]


def test_a_restore_is_not_continued_over_another_producers_records(billed, empty):
    with pytest.raises(StoppedError):
        restore(empty.topics, open_whole(billed.backup), stop_at_once)
    empty.send([correction(MONTH, "11")])
    with pytest.raises(TopicsInUseError, match="corrections/0 has other records"):
        restore(empty.topics, open_whole(billed.backup), quietly)


def test_a_damaged_backup_is_refused_before_any_topic_is_created(billed, empty):
    copy = shutil.copytree(billed.backup, empty.folder / "copy")
    segment = max((copy / "closes-0").iterdir())
    segment.write_bytes(segment.read_bytes()[:-1])
    assert f"{segment} does not match its checksum" in empty.run("restore", copy, status=2).stderr
    assert empty.topics.existing() == {}


def test_a_backup_keeps_what_is_trimmed_later_and_tells_of_what_it_missed(deployment):
    path, name = deployment.folder / "backup", f"{deployment.prefix}corrections"
    deployment.send([correction(MONTH, "1")])
    back_up(deployment.topics, path, quietly)
    deployment.send([correction(MONTH, "2"), correction(MONTH, "3")])
    [trimmed] = deployment.topics.admin.delete_records([TopicPartition(name, 0, 2)]).values()
    trimmed.result(30)
    copy = back_up(deployment.topics, path, quietly)[0].copies()["corrections", 0]
    assert (copy.records, copy.missed) == (2, [(1, 2)])

    deployment.topics.delete(["corrections"])
    wait_until(lambda: "corrections" not in deployment.topics.existing(), 30, "the topic to go")
    ensure_all_topics(deployment.settings)
    with pytest.raises(TrueupError, match=f"is a backup of another {name}"):
        back_up(deployment.topics, path, quietly)


def test_a_backup_of_version_1_is_restored_and_passes_the_audit(empty):
    assert restore(empty.topics, open_whole(SAMPLE), quietly) > 0
    assert [run["run"] for run in empty.read("runs")] == [1, 2, 3]
    empty.run("audit", MONTH)
