"""The recorded samples: reading their topics, and putting those on a broker."""

import base64
import json
from pathlib import Path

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
