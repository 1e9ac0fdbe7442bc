"""Producers that use confluent-kafka's own JSON Schema serializer, with Trueup's published schemas."""

from pathlib import Path

from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from models.events import TOPIC_OF
from tests.support.small_month import REGISTRY, correction, hourly, posted

SCHEMAS = Path(__file__).parents[2] / "docs/schemas"
MONTH = "2025-11"


def with_16_byte_id(payload, context, schema_id):
    return schema_id.guid_to_bytes() + payload


def test_framed_json_is_billed_and_framed_avro_is_rejected_by_name(deployment):
    # The serializer needs a registry to give it an id. Trueup is never told of one.
    registry, producer = SchemaRegistryClient.new_client({"url": "mock://"}), deployment.producer()
    first_bytes = set()
    for number, event in enumerate([*REGISTRY, *hourly(MONTH), correction(MONTH, "2.5")]):
        options = {"subject.name.strategy": topic_subject_name_strategy}
        if number % 2:
            options["schema.id.serializer"] = with_16_byte_id
        serialize = JSONSerializer((SCHEMAS / f"{event['type']}.json").read_text(), registry, conf=options)
        topic = deployment.prefix + TOPIC_OF[event["type"]]
        value = serialize(event, SerializationContext(topic, MessageField.VALUE))
        first_bytes.add(value[0])
        producer.produce(topic, value)
    assert producer.flush(30) == 0
    assert first_bytes == {0, 1}
    deployment.send_raw("corrections", b"\x00\x00\x00\x00\x07\x06TIE\x0e2025-11")
    deployment.start_worker()

    assert deployment.close(MONTH).outcome == "billed"
    assert posted(deployment.read("charges"), MONTH) == [
        (1, "EAST", "TIE", "87.50", "0.00", "87.50"),
        (1, "WEST", "TIE", "-87.50", "0.00", "-87.50"),
    ]
    (reject,) = deployment.read("rejects")
    assert "probably Avro or Protobuf" in reject["reason"]
    deployment.run("rerun", MONTH, "--run", 1)
