"""What earlier releases stored still opens. The samples come from record.py, which works the figures out."""

import base64
import json
import shutil
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from models.blocks import Block
from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import (
    AggregatePrices,
    Allocation,
    Charge,
    CloseAnswer,
    CloseCommand,
    Reject,
    RuleSettings,
    RunCompleted,
)
from processors.days.facts_table import FactsPartition, blocks_prefix
from processors.days.faust_app import DayApp
from processors.days.messages import block_key, unpack
from processors.days.sums_table import SumsPartition
from processors.kafka.topics import FACTS, SUMS
from settlement.arrays.day_summary import DaySummary
from settlement.close import settle_facts
from tests.support.deployment import Deployment
from tests.support.small_month import correction, posted
from trueup.runs.folder import RunFolder

pytestmark = pytest.mark.parametrize("sample", sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)
MONTH = Month(2025, 11)


def records(sample):
    for row in map(json.loads, (sample / "topics.jsonl").read_text().splitlines()):
        yield row | {part: row[part] and base64.b64decode(row[part]) for part in ("key", "value")}


def epoch_of(sample):
    return next((sample / "state").iterdir()).name


def settled_with_the_registry_of(sample, blocks):
    facts = MemoryFacts()
    facts.add([*RunFolder(sample / "run-folder").blocks(date.min), *blocks])
    return settle_facts(facts, MONTH, RuleSettings()).statement.csv


def test_a_run_folder_gives_its_statement_again(sample):
    statement = RunFolder(sample / "run-folder").settlement.statement
    assert statement.csv == (sample / "run-folder/statement.csv").read_bytes()
    amounts = {line.key: line.amount for line in statement.lines}
    assert (amounts["EAST", "meter_correction", "TIE"], amounts["LSE", "recon_energy", "C"]) == (400, 931)


def test_output_events_are_read_by_their_models(sample):
    models = {
        "charges": Charge,
        "allocations": Allocation,
        "runs": RunCompleted,
        "closes": CloseAnswer,
        "commands": CloseCommand,
        "aggregate_prices": AggregatePrices,
        "rejects": Reject,
    }
    read = {
        row["topic"]: models[row["topic"]].model_validate_json(row["value"])
        for row in records(sample)
        if row["topic"] in models
    }
    assert read.keys() == models.keys()
    assert read["runs"].digest == RunFolder(sample / "run-folder").record.digest


@pytest.mark.parametrize(("topic", "key"), [("internal.blocks", block_key), (FACTS, blocks_prefix)])
def test_the_blocks_topic_and_the_changelog_hold_all_the_facts(sample, topic, key):
    rows = [row for row in records(sample) if row["topic"] == topic and row["key"].startswith(key(epoch_of(sample)))]
    statement = settled_with_the_registry_of(sample, (Block.decode(row["value"]) for row in rows))
    assert statement == (sample / "run-folder/statement.csv").read_bytes()


async def test_the_state_tables_open_and_equal_their_changelogs(sample, servers, prefix, tmp_path):
    epoch = epoch_of(sample)
    shutil.copytree(sample / "state" / epoch, tmp_path / "state")
    app = DayApp(Deployment(servers, prefix, tmp_path, partitions=1).topics, epoch, tmp_path / "state")
    facts, sums = FactsPartition(app.open_table(FACTS, 0), epoch), SumsPartition(app.open_table(SUMS, 0), epoch)

    assert facts.is_whole
    statement = settled_with_the_registry_of(sample, (block for day in facts.days for block in facts.blocks(day)))
    assert statement == (sample / "run-folder/statement.csv").read_bytes()
    summary = unpack(sums.result(sums.view(date(2025, 11, 2))).summary, DaySummary)
    assert summary.territories[0].load == 25 * 20 * Decimal("0.98")
    for topic, table in ((FACTS, facts.table), (SUMS, sums.table)):
        last = {row["key"]: row["value"] for row in records(sample) if row["topic"] == topic}
        assert last
        assert {key: table.get(key) for key in last} == last


def test_a_worker_bills_on_from_the_stored_topics(sample, servers, prefix, tmp_path):
    with Deployment(servers, prefix, tmp_path, partitions=1) as deployment:
        producer = deployment.producer()
        for row in records(sample):
            if row["topic"] != "commands" and not row["topic"].startswith("internal."):
                producer.produce(prefix + row["topic"], row["value"], row["key"], row["partition"])
        assert producer.flush(30) == 0
        deployment.start_worker()
        assert deployment.close(MONTH).outcome == "unchanged"
        deployment.send([correction(str(MONTH), "11", 2)])
        deployment.close(MONTH)
        assert posted(deployment.read("charges"), str(MONTH))[-2] == (2, "EAST", "TIE", "440.00", "400.00", "40.00")
        assert "digests are equal" in deployment.run("rerun", MONTH, "--run", 1).stdout
