"""The recorded samples: reading their topics, and putting those on a broker."""

import base64
import json
from datetime import date
from pathlib import Path

from models.fact_store import MemoryFacts
from models.market_calendar import Month
from models.outputs import RunCompleted
from settlement.close import settle_facts
from trueup.runs.folder import RunFolder

MONTH = Month(2025, 11)
SAMPLES = sorted(Path(__file__).parent.glob("v[0-9]*"))


def records(sample):
    for row in map(json.loads, (sample / "topics.jsonl").read_text().splitlines()):
        yield row | {part: row[part] and base64.b64decode(row[part]) for part in ("key", "value")}


def epoch_of(sample):
    return next((sample / "state").iterdir()).name


def input_and_output(sample):
    return [row for row in records(sample) if row["topic"] != "commands" and not row["topic"].startswith("internal.")]


def produce(deployment, rows):
    producer = deployment.producer()
    for row in rows:
        producer.produce(deployment.prefix + row["topic"], row["value"], row["key"], row["partition"])
    assert producer.flush(30) == 0


def blocks_prefix(sample):
    """Of the keys of blocks, in the blocks topic and in the facts table. A sample is named after its state version."""
    return f"{sample.name.removeprefix('v')}/{epoch_of(sample)}/b".encode()


def stored_run(sample):
    return next(RunCompleted.model_validate_json(row["value"]) for row in records(sample) if row["topic"] == "runs")


def settled_with_the_registry_of(sample, blocks):
    facts, run = MemoryFacts(), stored_run(sample)
    facts.add([*RunFolder(sample / "run-folder").blocks(date.min), *blocks])
    return settle_facts(facts, MONTH, run.settings, run.rules_version).statement.csv
