"""Faults of a cluster or of its operators, after which the workers' state is no longer the input."""

import json
import secrets
import sys

import pytest
from click.testing import CliRunner
from confluent_kafka import KafkaError, Uuid
from confluent_kafka.admin import AdminClient, NewPartitions

from processors.kafka.topics import BLOCKS, FACTS, SUMS, ClusterUnfitError
from tests.support.deployment import Deployment
from tests.support.end_txn_proxy import EndTxnProxy
from tests.support.servers import Servers, require_local_stack, wait_until
from tests.support.small_month import REGISTRY, correction, hourly, posted
from trueup.commands import rebuild
from trueup.local import LocalKafka
from trueup.local.child_process import ChildProcess
from trueup.local.worker_process import READY


@pytest.fixture(scope="module")
def system(servers, tmp_path_factory):
    """One worker, behind a proxy. Each test has a month of its own."""
    prefix = f"t{secrets.token_hex(4)}."
    with (
        EndTxnProxy(servers.brokers, f"{prefix}runs") as proxy,
        Deployment(servers, prefix, tmp_path_factory.mktemp("proof")) as system,
    ):
        system.proxy = proxy
        system.start_worker(TRUEUP_BROKERS=proxy.address)
        system.send(REGISTRY)
        yield system


def deltas(system, month, run):
    charges = [event for event in system.read("charges") if event["type"] == "charge"]
    return [delta for number, *_, delta in posted(charges, month) if number == run]


def causes(answer):
    return [(cause.code, cause.subject) for cause in answer.result.causes] if answer.outcome == "blocked" else []


def await_restart(system, starts_before):
    log = system.workers[-1].log_file

    def is_ready_again():
        lives = log.read_text().split("starting afresh")
        return len(lives) > starts_before and READY in lives[-1]

    wait_until(is_ready_again, 120, "the worker to start afresh")


def starts(system):
    return system.workers[-1].log_file.read_text().count("starting afresh") + 1


def test_a_delayed_commit_does_not_end_the_next_transaction(system):
    month = "2024-01"
    system.send([*hourly(month), correction(month, "10")])
    system.proxy.is_armed = True
    assert system.close(month).outcome == "billed"
    assert system.proxy.held
    system.send([correction(month, "12", 2)])
    assert system.close(month).outcome == "billed"

    assert system.proxy.error_code in (KafkaError.INVALID_PRODUCER_EPOCH, KafkaError.PRODUCER_FENCED)
    assert deltas(system, month, 2) == ["70.00", "-70.00"]


def test_a_recreated_topic_that_other_records_refill_takes_no_line_back(system):
    month, next_month = "2024-02", "2024-03"
    system.send([*hourly(month), correction(month, "10")])
    refill = system.close(month).result.offsets["corrections"][0] + 1
    starts_before = starts(system)
    system.topics.delete(["corrections"])
    await_restart(system, starts_before)
    system.send([correction(next_month, "1", revision) for revision in range(1, refill + 1)])

    answer = system.close(month)
    assert causes(answer) == [("lost_input", f"{system.prefix}corrections")]
    assert "deleted and created anew" in answer.result.causes[0].message
    assert deltas(system, month, 2) == []
    assert "corrections has been created anew" in system.run("audit", month, status=4).stdout
    system.send([correction(month, "10")])
    assert system.close(month).outcome == "unchanged"


def test_more_partitions_on_the_internal_topics_lose_no_revision(system):
    month = "2024-04"
    base = [*hourly(month), correction(month, "10")]
    system.send([*base, correction(month, "12", 2)])
    system.close(month)
    system.workers[-1].stop()
    # The month's first day, which has its corrections, is in partition 2 of 3 and in partition 1 of 4.
    wider = [NewPartitions(system.topics.name(topic), 4) for topic in (BLOCKS, FACTS, SUMS)]
    for added in system.topics.admin.create_partitions(wider).values():
        added.result()
    wait_until(lambda: len(system.topics.partitions([BLOCKS, FACTS, SUMS])) == 12, 30, "the new partitions")
    system.start_worker()
    system.send(base)

    assert system.close(month).outcome == "unchanged"
    assert deltas(system, month, 1) == ["420.00", "-420.00"]


def test_foreign_records_are_named_and_passed_over(system):
    month = "2024-05"
    system.send([*hourly(month), correction(month, "10")])
    system.close(month)
    command = json.dumps({"type": "close", "month": month})
    for topic in ("closes", "runs", "charges", "rejects", BLOCKS, FACTS, SUMS, "internal.summaries"):
        producer = system.producer()
        producer.produce(system.prefix + topic, command, "key", 0)
        assert producer.flush(30) == 0
    system.send([correction(month, "11", 2)])

    closed = system.run("close", month, "--timeout", 60)
    assert "Billed run 2" in closed.stdout
    assert all(f"{system.prefix}{topic}/0 offset" in closed.stderr for topic in ("closes", "runs", "charges"))
    assert "digests are equal" in system.run("rerun", month, "--run", 2).stdout
    assert f"{BLOCKS}/0 offset" in system.workers[-1].log_file.read_text()


def test_a_foreign_line_stops_billing_until_it_is_disowned(system):
    month = "2024-06"
    system.send([*hourly(month), correction(month, "10")])
    system.close(month)
    for line in system.read("charges")[-2:]:
        system.send_raw("charges", json.dumps(line | {"run": 7}))
    system.send([correction(month, "11", 2)])

    refused = system.close(month)
    assert (refused.outcome, refused.error.count("belongs to no run")) == ("failed", 1)
    assert system.close(month, preview=True, disown=[refused.error.split()[-1]]).outcome == "previewed"
    assert system.close(month).outcome == "billed"
    assert deltas(system, month, 2) == ["35.00", "-35.00"]


def test_workers_that_summarise_differently_bill_nothing(system):
    month = "2024-07"
    system.send([*hourly(month), correction(month, "10")])
    other_release = (
        "import settlement.arrays.day_summary as summary; summary.SUMMARY_VERSION += 1; "
        "import trueup.cli; trueup.cli.main()"
    )
    argv = [sys.executable, "-P", "-c", other_release, "worker"]
    other = ChildProcess(argv, system.folder / "other.log", system.env, name="the other worker")
    system.workers.append(other.start())
    other.wait_for_log(READY, 90)

    refused = system.close(month)
    assert (refused.outcome, "workers run different releases" in refused.error) == ("failed", True)
    other.stop()
    assert system.close(month).outcome == "billed"


def test_records_that_a_broker_lost_and_others_replaced(servers, prefix, tmp_path):
    """January's lost revision had only been taken in. February's had been billed."""
    require_local_stack()
    with (
        LocalKafka(tmp_path / "kafka") as kafka,
        Deployment(Servers(kafka.brokers, servers.redis_url), prefix, tmp_path, partitions=1) as system,
    ):
        system.start_worker()
        months = ("2024-01", "2024-02")
        system.send([*REGISTRY, *(event for month in months for event in [*hourly(month), correction(month, "10")])])
        system.close("2024-01")
        segment = next(kafka.data_dir.rglob(f"{prefix}corrections-0/*.log"))
        flushed = segment.stat().st_size
        system.send([correction("2024-01", "99", 5), correction("2024-02", "11", 2)])
        system.close("2024-02")

        # No worker sees the log while it is shorter: by the time one looks, the offsets have been used again.
        system.workers[0].kill()
        kafka.kill_broker(0)
        with segment.open("r+b") as file:
            file.truncate(flushed)
        kafka.start_broker(0)
        system.send([correction("2024-01", "12", 2), correction("2024-03", "1"), correction("2024-03", "2", 2)])
        system.start_worker()

        warnings = system.close("2024-01").result.warnings
        assert [warning.subject for warning in warnings if warning.code == "lost_input"] == [f"{prefix}corrections/0"]
        assert deltas(system, "2024-01", 2) == ["70.00", "-70.00"]
        assert causes(system.close("2024-02")) == [("lost_input", f"{prefix}corrections")]
        system.run("audit", "2024-01")


def test_a_rebuild_deletes_nothing_where_topics_have_no_ids(deployment, monkeypatch):
    describe_topics = AdminClient.describe_topics

    def without_ids(admin, *arguments, **options):
        answers = describe_topics(admin, *arguments, **options)
        for answer in answers.values():
            answer.result().topic_id = Uuid(0, 0)
        return answers

    epoch = deployment.topics.epoch()
    with monkeypatch.context() as patch:
        patch.setattr(AdminClient, "describe_topics", without_ids)
        result = CliRunner().invoke(rebuild.command, ["--yes"], env=deployment.env)
    assert isinstance(result.exception, ClusterUnfitError)
    assert deployment.topics.epoch() == epoch
