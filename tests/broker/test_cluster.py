"""Kafka as other people run it: topics that something else created, a broker that is down, and no transactions."""

import json
import re
import urllib.error
import urllib.request

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from processors.kafka.transactions import reported_trouble
from tests.support.deployment import Deployment
from tests.support.servers import Servers, require_local_stack, wait_until
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.local import LocalKafka, free_port
from trueup.local.worker_process import READY

MONTH = "2025-11"
STATE_TOPICS = ("internal.blocks", "internal.facts", "internal.sums")


def configs(deployment, topic):
    resource = ConfigResource("topic", deployment.prefix + topic)
    described = deployment.topics.admin.describe_configs([resource])[resource].result(30)
    return {name: entry.value for name, entry in described.items()}


def set_config(deployment, topic, name, value):
    entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", deployment.prefix + topic, incremental_configs=[entry])
    deployment.topics.admin.incremental_alter_configs([resource])[resource].result(30)
    wait_until(lambda: configs(deployment, topic)[name] == value, 30, f"{name} to be set")


def create(deployment, topic, partitions=1, replicas=1, **config):
    name = deployment.prefix + topic
    new = NewTopic(name, partitions, replicas, config={key.replace("_", "."): value for key, value in config.items()})
    deployment.topics.admin.create_topics([new])[name].result(30)
    wait_until(lambda: topic in deployment.topics.existing(), 30, name)


def get(port, route):
    """The status and the body, or 0 before the worker listens."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{route}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def can_bill(port):
    return float(re.search(r"^trueup_can_bill (.*)$", get(port, "/metrics")[1], re.M)[1])


def failures(deployment, *options, status=1, **env):
    checks = json.loads(deployment.run("doctor", "--json", *options, status=status, **env).stdout)["checks"]
    return [(check["check"], check["detail"]) for check in checks if check["verdict"] == "failed"]


def test_after_a_rebuild_the_state_topics_are_ours_and_not_auto_created(deployment):
    worker = deployment.start_worker()
    deployment.send([*REGISTRY, *hourly(MONTH), correction(MONTH, "10")])
    deployment.wait_until_caught_up()
    deployment.run("rebuild", "--yes")
    # Faust may finish a rebalance without the topics before the worker sees that they are gone.
    wait_until(lambda: READY in worker.log_file.read_text().partition("starting afresh")[2], 120, "a fresh start")

    assert [deployment.topics.existing()[topic] for topic in STATE_TOPICS] == [3, 3, 3]
    assert [configs(deployment, topic)["cleanup.policy"] for topic in STATE_TOPICS] == ["delete", "compact", "compact"]
    assert "mended" not in worker.log_file.read_text()

    # A close mends what has been changed since the worker last looked. The doctor does not get in its way.
    assert failures(deployment, status=0) == []
    set_config(deployment, "charges", "retention.ms", "86400000")
    assert deployment.close(MONTH).outcome == "billed"
    assert configs(deployment, "charges")["retention.ms"] == "-1"
    assert "the closer starts over" not in worker.log_file.read_text()


def test_the_doctor_names_and_mends_a_topic_that_a_producer_auto_created(servers, prefix, tmp_path):
    deployment = Deployment(servers, prefix, tmp_path, create_topics=False)
    deployment.send([correction(MONTH, "10")])
    [(check, detail)] = failures(deployment)
    assert check == "topics" and f"{prefix}corrections: found retention.ms=604800000. Set retention.ms=-1" in detail
    assert configs(deployment, "corrections")["retention.ms"] == "604800000"
    assert failures(deployment, "--mend", status=0) == []
    wait_until(lambda: configs(deployment, "corrections")["retention.ms"] == "-1", 30, "the retention to be mended")
    assert list(deployment.topics.existing()) == ["corrections"]


def test_a_worker_refuses_a_ledger_whose_order_is_lost(servers, prefix, tmp_path):
    deployment = Deployment(servers, prefix, tmp_path, create_topics=False)
    create(deployment, "runs", partitions=2)
    assert f"{prefix}runs: 2 partitions" in deployment.run("worker", status=1).stderr


def test_with_one_of_three_brokers_down_topics_get_the_clusters_replication(servers, prefix, tmp_path):
    require_local_stack()
    with LocalKafka(tmp_path / "kafka", brokers=3, heap_mb=256) as kafka:
        kafka.stop_broker(2)
        two_up = Servers(kafka.brokers.rpartition(",")[0], servers.redis_url)
        with Deployment(two_up, prefix, tmp_path / "first", partitions=1) as first:
            listed = first.topics.admin.list_topics(timeout=30)
            assert len(listed.brokers) == 2
            for topic in ("charges", "runs"):
                assert len(listed.topics[prefix + topic].partitions[0].replicas) == 3
                assert configs(first, topic)["min.insync.replicas"] == "2"

        # A topic that has too few replicas cannot be mended by a worker, which says so and bills nothing.
        with Deployment(two_up, f"{prefix}2.", tmp_path / "second", partitions=1, create_topics=False) as second:
            create(second, "charges", replicas=2, min_insync_replicas="1")
            port = free_port()
            second.start_worker(wait=False, TRUEUP_HTTP_PORT=str(port))
            cause = "charges: replication factor 2, but the brokers' default.replication.factor is 3"
            wait_until(lambda: cause in get(port, "/ready")[1], 120, "the worker to name the setting")
            assert (get(port, "/ready")[0], can_bill(port)) == (503, 0)
            second.send([*REGISTRY, *hourly(MONTH), correction(MONTH, "10")])
            assert cause in second.run("close", MONTH, status=1).stderr
            assert second.read("charges") == []


def test_where_no_transaction_can_start_the_cause_is_named(servers, prefix, tmp_path):
    require_local_stack()
    defaults = {"transaction.state.log.replication.factor": None, "transaction.state.log.min.isr": None}
    with (
        LocalKafka(tmp_path / "kafka", heap_mb=256, overrides=defaults) as kafka,
        Deployment(Servers(kafka.brokers, servers.redis_url), prefix, tmp_path, connect_timeout=4) as deployment,
    ):
        cause, port = "transaction.state.log.replication.factor=3", free_port()
        deployment.start_worker(wait=False, TRUEUP_HTTP_PORT=str(port))
        wait_until(lambda: cause in get(port, "/ready")[1], 90, "the worker to name the setting")
        assert (get(port, "/ready")[0], can_bill(port)) == (503, 0)
        assert READY not in deployment.workers[0].log_file.read_text()
        # The closer finds out by itself, a little later. A command sent before then waits on the topic.
        wait_until(lambda: reported_trouble(deployment.topics), 60, "the closer to report that it cannot bill")
        assert cause in deployment.run("close", MONTH, "--timeout", 120, status=1).stderr
        assert deployment.read("commands") == []
        assert cause in deployment.run("status").stdout
        assert cause in dict(failures(deployment))["transactions"]


@pytest.mark.parametrize("setting", ["TRUEUP_BROKERS", "TRUEUP_REDIS_URL"])
def test_the_doctor_names_a_server_that_is_down_and_checks_the_other(deployment, setting):
    address = f"127.0.0.1:{free_port()}"
    down = {setting: address if setting == "TRUEUP_BROKERS" else f"redis://{address}"}
    shown = deployment.run("doctor", status=1, TRUEUP_CONNECT_TIMEOUT="3", **down).stdout
    [failed] = re.findall("^failed.*", shown, re.M)
    assert address in failed and re.search("^ok", shown, re.M)
