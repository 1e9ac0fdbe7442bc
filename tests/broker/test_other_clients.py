"""Kafka's own Java tools, and the two examples, against a worker."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.servers import require_local_stack
from tests.support.small_month import REGISTRY, correction, hourly
from trueup.local import kafka_tool

EXAMPLES = Path(__file__).parents[2] / "examples"
MONTH = "2025-11"


def run(argv, deployment, stdin=None):
    done = subprocess.run(
        argv, input=stdin, env=os.environ | deployment.env, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_javas_console_producer_feeds_a_close_and_its_console_consumer_reads_the_charges(deployment):
    require_local_stack()
    deployment.start_worker()
    deployment.send([*REGISTRY, *hourly(MONTH)])
    server = ("--bootstrap-server", deployment.settings.brokers)
    producer = kafka_tool(
        "org.apache.kafka.tools.ConsoleProducer",
        *server,
        "--compression-codec",
        "snappy",
        "--topic",
        f"{deployment.prefix}corrections",
    )
    run(producer, deployment, json.dumps(correction(MONTH, 2.5)) + "\n")
    deployment.close(MONTH)
    consumer = kafka_tool(
        "org.apache.kafka.tools.consumer.ConsoleConsumer",
        *(*server, "--topic", f"{deployment.prefix}charges", "--from-beginning"),
        *("--isolation-level", "read_committed", "--max-messages", "2"),
    )
    charges = [json.loads(line) for line in run(consumer, deployment).splitlines() if line.startswith("{")]
    assert [(charge["participant"], charge["delta"]) for charge in charges] == [("EAST", "87.50"), ("WEST", "-87.50")]


def test_the_example_producer_is_heard_and_the_example_consumer_posts_each_line_once(deployment):
    deployment.start_worker()
    generator = [
        {"type": "pnode", "id": "3", "kind": "generator", "priced_at": "1"},
        {"type": "meter", "id": "GEN", "kind": "generator", "party": "LSE", "counterparty": "EAST", "pnode": "3"},
    ]
    deployment.send([*REGISTRY, *generator, *hourly(MONTH), correction(MONTH, "2", meter="GEN")])
    assert deployment.close(MONTH).outcome == "blocked"
    run(
        [sys.executable, EXAMPLES / "metering_producer.py", "GEN", "2025-11-01T00:00:00-04:00", *["5.5"] * 721],
        deployment,
    )
    assert deployment.close(MONTH).outcome == "billed"

    def balances():
        return run(
            [sys.executable, EXAMPLES / "billing_consumer.py", deployment.folder / "books.db"], deployment
        ).splitlines()

    assert balances() == ["EAST 80.00", "LSE -80.00"]
    deployment.send([correction(MONTH, "3", 2, meter="GEN")])
    deployment.close(MONTH)
    assert balances() == balances() == ["EAST 120.00", "LSE -120.00"]
