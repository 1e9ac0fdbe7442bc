"""What earlier releases stored still opens. The samples come from record.py, which works the figures out."""

import pytest

from models.blocks import Block
from models.outputs import (
    AggregatePrices,
    Allocation,
    Charge,
    CloseAnswer,
    CloseCommand,
    Reject,
    RunCompleted,
)
from processors.kafka.topics import BLOCKS, FACTS
from tests.formats.samples import SAMPLES, blocks_prefix, records, settled_with_the_registry_of
from trueup.runs.folder import RunFolder

pytestmark = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)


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


@pytest.mark.parametrize("topic", [BLOCKS, FACTS])
def test_the_blocks_topic_and_the_changelog_hold_all_the_facts(sample, topic):
    rows = [row for row in records(sample) if row["topic"] == topic and row["key"].startswith(blocks_prefix(sample))]
    statement = settled_with_the_registry_of(sample, (Block.decode(row["value"]) for row in rows))
    assert statement == (sample / "run-folder/statement.csv").read_bytes()
