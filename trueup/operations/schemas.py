"""The AsyncAPI document and the JSON Schemas, from the models."""

from importlib.metadata import version
from typing import Any

import orjson
from pydantic import BaseModel

from models import limits
from models.alerts import SuspectMeter, SuspectMeterCleared
from models.events import INPUT_TOPICS
from models.outputs import (
    AggregatePrices,
    Allocation,
    Charge,
    CloseAnswer,
    CloseCommand,
    Reject,
    RunBlocked,
    RunCompleted,
)

_RECEIVED: dict[str, tuple[type[BaseModel], ...]] = {**INPUT_TOPICS, "commands": (CloseCommand,)}
_SENT: dict[str, tuple[type[BaseModel], ...]] = {
    "charges": (Charge,),
    "allocations": (Allocation,),
    "runs": (RunCompleted, RunBlocked),
    "closes": (CloseAnswer,),
    "aggregate_prices": (AggregatePrices,),
    "rejects": (Reject,),
    "alerts": (SuspectMeter, SuspectMeterCleared),
}
_DESCRIPTION = (
    "Values are UTF-8 JSON, one event a record, with or without a Schema Registry's frame before it. "
    "Producers may use any key, partition, client and compression. "
    f"An input record has at most {limits.RECORD_BYTES:,} bytes, or {limits.FIVE_MINUTE_RECORD_BYTES:,} if it has "
    "five-minute values. Read the output topics with read_committed. "
    "The prefix `trueup.` is a setting. Rules that tie one field to another are checked by the workers alone."
)


def schema_files() -> dict[str, bytes]:
    """By file name."""
    models = [model for listed in (_RECEIVED | _SENT).values() for model in listed]
    documents = {
        f"{_type_of(model)}.json": {"$schema": "http://json-schema.org/draft-07/schema#", **_schema(model)}
        for model in models
    }
    documents["asyncapi.json"] = _asyncapi(models)
    return {name: orjson.dumps(document, option=orjson.OPT_INDENT_2) + b"\n" for name, document in documents.items()}


def _type_of(model: type[BaseModel]) -> str:
    return str(model.model_fields["type"].default)


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema()
    schema = _as_draft_7(schema, schema.pop("$defs", {}))
    schema["required"] = ["type", *schema.get("required", [])]
    if needs := getattr(model, "NEEDS", ()):
        schema["if"] = {"properties": {"withdrawn": {"const": True}}, "required": ["withdrawn"]}
        schema["else"] = {"required": list(needs), "properties": {name: {"not": {"type": "null"}} for name in needs}}
    return dict(schema)


def _as_draft_7(node: Any, definitions: dict[str, Any]) -> Any:
    """AsyncAPI's dialect, with every reference written out so that a schema stands alone."""
    if isinstance(node, list):
        return [_as_draft_7(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]] | {
            key: value for key, value in node.items() if key != "$ref"
        }
    return {
        "items" if key == "prefixItems" else key: _as_draft_7(value, definitions)
        for key, value in node.items()
        if key not in ("discriminator", "title")
    }


def _asyncapi(models: list[type[BaseModel]]) -> dict[str, Any]:
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Trueup", "version": version("trueup"), "description": _DESCRIPTION},
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": {
            topic: {
                "address": f"trueup.{topic}",
                "messages": {_type_of(model): {"$ref": f"#/components/messages/{_type_of(model)}"} for model in listed},
            }
            for topic, listed in (_RECEIVED | _SENT).items()
        },
        "operations": {
            f"{action}_{topic}": {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
            for action, topics in (("receive", _RECEIVED), ("send", _SENT))
            for topic in topics
        },
        "components": {
            "messages": {name: {"name": name, "payload": {"$ref": f"./{name}.json"}} for name in map(_type_of, models)}
        },
    }
