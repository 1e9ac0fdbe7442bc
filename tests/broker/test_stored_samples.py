"""The stored samples of each release, put back on a real broker and into real state tables."""

import shutil
from dataclasses import replace

import pytest
from confluent_kafka import TopicPartition

from models.blocks import Block
from processors.close.ledger import read_ledger
from processors.days.facts_table import FactsPartition
from processors.days.faust_app import DayApp
from processors.days.messages import STATE_VERSION
from processors.intake.registry_feed import is_registry
from processors.kafka.topics import FACTS, SUMS, by_source
from settlement import deadlines, rules
from settlement.close import settle_facts
from tests.formats.samples import (
    MONTH,
    SAMPLES,
    blocks_prefix,
    epoch_of,
    input_and_output,
    produce,
    records,
    settled_with_the_registry_of,
    stored_run,
)
from tests.support.deployment import Deployment
from tests.support.small_month import correction, posted
from trueup.runs.live import replay

pytestmark = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)


async def test_the_state_tables_open_and_equal_their_changelogs(sample, servers, prefix, tmp_path):
    epoch = epoch_of(sample)
    shutil.copytree(sample / "state" / epoch, tmp_path / "state")
    app = DayApp(Deployment(servers, prefix, tmp_path, partitions=1).topics, epoch, tmp_path / "state")
    tables = {topic: app.open_table(topic, 0) for topic in (FACTS, SUMS)}

    blocks = (Block.decode(tables[FACTS].get(key)) for key in tables[FACTS].keys(blocks_prefix(sample)))
    assert settled_with_the_registry_of(sample, blocks) == (sample / "run-folder/statement.csv").read_bytes()
    if sample.name == f"v{STATE_VERSION}":
        facts, cut = FactsPartition(tables[FACTS], epoch), by_source(stored_run(sample).offsets)
        assert facts.is_whole
        assert all(facts.tiling(source).holds(0, end) for source, end in cut.items() if not is_registry(source))
    for topic, table in tables.items():
        last = {row["key"]: row["value"] for row in records(sample) if row["topic"] == topic}
        assert last
        assert {key: table.get(key) for key in last} == last


def test_a_stored_run_is_reproduced_after_a_rule_has_changed(sample, servers, prefix, tmp_path, monkeypatch):
    newer, refusal = replace(rules.rulebook(), version=rules.latest_version() + 1), deadlines.refusal
    monkeypatch.setitem(rules.VERSIONS, newer.version, newer)
    monkeypatch.setattr(
        deadlines, "refusal", lambda *given: "it is too late" if given[-1] == newer else refusal(*given)
    )
    deployment = Deployment(servers, prefix, tmp_path, partitions=1)
    produce(deployment, input_and_output(sample))

    settlement, facts = replay(deployment.topics, read_ledger(deployment.topics)[MONTH].runs[0])
    assert settle_facts(facts, MONTH, settlement.settings).statement.digest != settlement.statement.digest
    assert settlement.statement.csv == (sample / "run-folder/statement.csv").read_bytes()


def test_a_worker_bills_on_from_the_stored_topics_and_from_what_only_their_state_holds(
    sample, servers, prefix, tmp_path
):
    with Deployment(servers, prefix, tmp_path, partitions=1) as deployment:
        topics = deployment.topics
        stored_hash, new_hash = (epoch.partition("-")[0].encode() for epoch in (epoch_of(sample), topics.epoch()))
        changelog = [row for row in records(sample) if row["topic"] == FACTS]
        produce(deployment, [row | {"key": row["key"].replace(stored_hash, new_hash)} for row in changelog])
        produce(deployment, input_and_output(sample))
        assert "digests are equal" in deployment.run("rerun", MONTH, "--run", 1).stdout
        for deleted in topics.admin.delete_records([TopicPartition(topics.name("readings"), 0, 2)]).values():
            deleted.result()

        deployment.start_worker()
        assert deployment.close(MONTH).outcome == "unchanged"
        deployment.send([correction(str(MONTH), "11", 2)])
        assert deployment.close(MONTH).result.rules_version == stored_run(sample).rules_version
        assert posted(deployment.read("charges"), str(MONTH))[-2] == (2, "EAST", "TIE", "440.00", "400.00", "40.00")
