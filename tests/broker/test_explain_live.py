"""Explanations, differences, estimates and reports of the live system, held against what is in Kafka."""

import json

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.deployment import Deployment
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import as_json, rows_of, trueup


def record_at(deployment, place):
    consumer = Consumer({"bootstrap.servers": deployment.settings.brokers, "group.id": f"{deployment.prefix}reader"})
    try:
        consumer.assign([TopicPartition(place["topic"], place["partition"], place["offset"])])
        return json.loads(consumer.poll(30).value())
    finally:
        consumer.close()


@pytest.fixture
def deployment(servers, prefix, tmp_path, monkeypatch):
    with Deployment(servers, prefix, tmp_path) as deployment:
        for name, value in deployment.env.items():
            monkeypatch.setenv(name, value)
        deployment.start_worker()
        yield deployment


def test_a_month_is_estimated_while_open_and_every_issued_line_is_explained_after(deployment, tmp_path):
    deployment.send([*small.EVENTS, *small.RECONCILED])
    deployment.wait_until_caught_up()

    assert as_json("estimate", "2025-11", "--out", tmp_path / "so-far")["load_weighted_price"] == "35.250000"
    assert as_json("what-if", "2025-11", "--meter", "T", "--mwh", 20)["correction"]["amount"] == "705.00"
    assert rows_of(trueup("report", "residual-prices", "--month", "2025-11"))[0]["total"] == "34.411765"
    assert "has no run" in trueup("explain", "2025-11", "E", status=2).error
    assert deployment.read("runs") == []

    deployment.close("2025-11")
    withdrawal = small.correction(10, revision=2, withdrawn=True)
    deployment.send([withdrawal])
    deployment.close("2025-11")
    deployment.send([small.lmp("D", 900, revision=2)])

    issued = deployment.read("charges")
    assert {(line["run"], line["amount"]) for line in issued if line["ref"] == "T"} == {(1, "352.50"), (2, "0.00")}
    for line in (line for line in issued if line["ref"] in ("T", "N")):
        [explained] = as_json("explain", line["id"])["lines"]
        assert (explained["id"], explained["explanation"]["value"]) == (line["id"], line["amount"])

    # Unchanged in run 2, so its lines keep the ids that billing has.
    statement = rows_of(trueup("report", "statement", "--month", "2025-11", "--participant", "L1"))
    assert {row["line_id"] for row in statement} == {line["id"] for line in issued if line["participant"] == "L1"}

    for source in (("--run", 1), ("--from", tmp_path / "so-far")):
        [tie] = as_json("explain", "2025-11", "E", "--ref", "T", *source)["lines"]
        assert record_at(deployment, tie["trail"][-1]["facts"][1]["standing"]["place"]) == small.lmp("D", 45, hours=24)

    change = as_json("diff", "2025-11:1", "2025-11:2")["changes"][0]
    assert (change["change"], change["quantity"]) == ("gone", "-352.50")
    assert record_at(deployment, change["revised"]["facts"][0]["new"]["place"]) == withdrawal
    assert "Its runs: 1, 2" in trueup("diff", "2025-11:1", "2025-11:3", status=2).error
    assert "nearest months with runs: 2025-11" in trueup("explain", "2025-10", "E", status=2).error
