import re
import shutil
import socket
import subprocess
from contextlib import closing

import psutil
import pytest
import redis
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from models.errors import TrueupError
from tests.support.servers import kafka_container_environment, require_local_stack, unavailable, wait_until
from trueup.local import KafkaSecurity, LocalKafka, LocalRedis, LocalStack, free_port, kafka_tool

AWKWARD_PASSWORD = 'a "b",c=\\d é@/#'


@pytest.fixture(autouse=True)
def local_stack():
    require_local_stack()


def client(brokers, **more):
    return {"bootstrap.servers": brokers, "reconnect.backoff.max.ms": 200, "log_level": 0, **more}


def create_topic(settings, name):
    admin = AdminClient(settings)
    admin.create_topics([NewTopic(name, 1)])[name].result(30)


def commit(settings, topic, value):
    producer = Producer({**settings, "transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic, value)
    producer.commit_transaction(60)


def read(settings, topic, count):
    with closing(Consumer({**settings, "group.id": topic, "enable.auto.commit": False})) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        return [message.value() for message in consumer.consume(count, timeout=60)]


def test_the_shared_servers_take_transactions_and_create_topics_unasked_as_kafka_does_by_default(servers, prefix):
    settings = client(servers.brokers)
    create_topic(settings, f"{prefix}lines")
    commit(settings, f"{prefix}lines", b"one")
    assert read(settings, f"{prefix}lines", 1) == [b"one"]
    producer = Producer(settings)
    producer.produce(f"{prefix}unasked", b"two")
    assert producer.flush(60) == 0
    assert read(settings, f"{prefix}unasked", 1) == [b"two"]
    assert redis.from_url(servers.redis_url).incr(f"{prefix}count") == 1


def test_a_stack_keeps_its_data_on_new_ports_and_leaves_no_process(tmp_path):
    folder = tmp_path / "données du mois"
    before = set(psutil.Process().children(recursive=True))
    with LocalStack(folder) as first:
        create_topic(client(first.brokers), "kept")
        commit(client(first.brokers), "kept", b"one")
        redis.from_url(first.redis_url).set("kept", "two")
        started = set(psutil.Process().children(recursive=True)) - before
        sockets = [connection for process in started for connection in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        for second in (LocalStack(folder), LocalKafka(folder / "kafka")):
            with pytest.raises(TrueupError, match="is in use by another local"):
                second.start()
    assert not any(process.is_running() for process in started)

    with pytest.raises(TrueupError, match="differs in its brokers"):
        LocalKafka(folder / "kafka", brokers=3).start()
    with LocalStack(folder) as again:
        assert again.brokers != first.brokers
        assert read(client(again.brokers), "kept", 1) == [b"one"]
        assert redis.from_url(again.redis_url).get("kept") == b"two"


def test_a_taken_port_is_named_and_what_had_started_is_stopped(tmp_path):
    before = set(psutil.Process().children())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(TrueupError, match=f"Kafka cannot listen on 127.0.0.1:{port}"):
            LocalStack(tmp_path, port).start()
    assert set(psutil.Process().children()) <= before


def test_three_brokers_take_transactions_with_one_killed_and_take_it_back(tmp_path):
    with LocalKafka(tmp_path, brokers=3, heap_mb=256) as kafka:
        settings = client(kafka.brokers)
        admin = AdminClient(settings)

        def partition(topic):
            return admin.list_topics(timeout=30).topics[topic].partitions[0]

        create_topic(settings, "lines")
        commit(settings, "lines", b"before")
        assert len(partition("__transaction_state").replicas) == 3
        leader = partition("lines").leader
        kafka.kill_broker(leader)
        commit(settings, "lines", b"after")
        assert read(settings, "lines", 2) == [b"before", b"after"]
        kafka.start_broker(leader)
        wait_until(lambda: leader in partition("lines").isrs, 60, "the broker to catch up")


def test_a_secured_kafka_checks_passwords_and_acls(tmp_path):
    users = {"admin": AWKWARD_PASSWORD, "billing": "other"}
    with LocalKafka(tmp_path, security=KafkaSecurity(users, super_user="admin")) as kafka:

        def login(user, password, mechanism):
            tls = {"security.protocol": "SASL_SSL", "ssl.ca.location": str(kafka.ca_file)}
            sasl = {"sasl.mechanism": mechanism, "sasl.username": user, "sasl.password": password}
            return client(kafka.brokers, **tls, **sasl)

        for mechanism in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"):
            create_topic(login("admin", AWKWARD_PASSWORD, mechanism), mechanism)

        errors = []
        refused = Producer(login("admin", "wrong", "SCRAM-SHA-512") | {"error_cb": errors.append})
        wait_until(lambda: refused.poll(0) and "_AUTHENTICATION" in [e.name() for e in errors], 30, "a refusal")
        refused.close()

        billing = login("billing", "other", "SCRAM-SHA-256")
        with pytest.raises(KafkaException, match="TOPIC_AUTHORIZATION_FAILED"):
            create_topic(billing, "mine")
        connect = ["--bootstrap-server", kafka.brokers, "--command-config", kafka.tool_config("admin")]
        allow = ["--add", "--allow-principal", "User:billing", "--operation", "Describe", "--topic", "PLAIN"]
        subprocess.run(kafka_tool("org.apache.kafka.tools.AclCommand", *connect, *allow), check=True, timeout=60)
        admin = AdminClient(billing)
        assert list(wait_until(lambda: admin.list_topics(timeout=30).topics, 30, "the ACL")) == ["PLAIN"]


def test_a_broker_with_the_compose_files_settings_takes_transactions(tmp_path):
    port = free_port()
    moved = {"19092": free_port(), "19093": free_port(), "9092": port}
    settings = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
            r"(?<=[/@])[\w.]*:(\d+)", lambda address: f"127.0.0.1:{moved[address[1]]}", value
        )
        for name, value in kafka_container_environment(9092).items()
        if name.startswith("KAFKA_") and name != "KAFKA_LOG_DIRS"
    }
    with LocalKafka(tmp_path, port, overrides=settings) as kafka:
        create_topic(client(kafka.brokers), "lines")
        commit(client(kafka.brokers), "lines", b"one")
        assert read(client(kafka.brokers), "lines", 1) == [b"one"]


def test_redis_comes_back_on_its_port_after_a_kill(tmp_path):
    with LocalRedis(tmp_path, password=AWKWARD_PASSWORD) as server:
        url = server.url
        with pytest.raises(redis.AuthenticationError):
            redis.from_url(f"redis://127.0.0.1:{server.port}").ping()
        server.kill()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", server.port))
        server.start()
        assert redis.from_url(url).ping()


def test_redis_over_tls_is_trusted_only_with_its_ca(tmp_path):
    if not (shutil.which("redis-server") or shutil.which("valkey-server")):
        unavailable("Redis with TLS needs redis-server or valkey-server on PATH")
    with LocalRedis(tmp_path, password="secret", tls=True) as server:
        assert redis.from_url(server.url, ssl_ca_certs=server.ca_file).ping()
        with pytest.raises(redis.ConnectionError, match="CERTIFICATE_VERIFY_FAILED"):
            redis.from_url(server.url).ping()
