import json
from pathlib import Path

import jsonschema
import pytest

from models.events import TOPIC_OF
from tests.support.months import random_month
from tests.unit.models.samples import SINCE_VERSION_2
from trueup.operations.schemas import schema_files

FOLDER = Path(__file__).parents[2] / "docs/schemas"
FILES = {name: json.loads(content) for name, content in schema_files().items()}


def is_valid(event):
    return jsonschema.Draft7Validator(FILES[f"{event['type']}.json"]).is_valid(event)


def test_the_published_files_are_those_of_the_models():
    published = {path.name: json.loads(path.read_bytes()) for path in FOLDER.iterdir()}
    assert published == FILES, "run `trueup schemas docs/schemas`"


def test_every_message_of_the_asyncapi_document_has_a_sound_schema_on_its_topic():
    document = FILES["asyncapi.json"]
    for message in document["components"]["messages"].values():
        jsonschema.Draft7Validator.check_schema(FILES[message["payload"]["$ref"].removeprefix("./")])
    topics = {kind: topic for topic, channel in document["channels"].items() for kind in channel["messages"]}
    assert topics.keys() == document["components"]["messages"].keys()
    assert TOPIC_OF.items() < topics.items()


def test_events_that_the_workers_take_are_valid():
    events = {event["type"]: event for seed in range(6) for event in random_month(seed).events}
    events |= {event["type"]: event for event in SINCE_VERSION_2}
    assert events.keys() == TOPIC_OF.keys()
    assert [kind for kind, event in events.items() if not is_valid(event)] == []


@pytest.mark.parametrize(
    "change", [{"total": None}, {"total": "NaN"}, {"total": [1] * 746}, {"pnode": ""}, {"revision": -1}]
)
def test_a_bad_event_is_invalid(change):
    event = {"type": "lmp", "pnode": 1, "start": "2025-11-02T05:00:00Z", "total": 1}
    assert is_valid(event)
    assert not is_valid(event | change)
