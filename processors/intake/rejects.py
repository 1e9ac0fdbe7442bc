"""The rejects topic: its events, and reading them back."""

import base64
import logging
import re
from collections.abc import Iterator

import orjson
from confluent_kafka import Message
from pydantic import ValidationError

from models.outputs import OUTPUT_VERSION, Reject
from processors.kafka.clients import position_of
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import Topics

_log = logging.getLogger("trueup.rejects")
# Above the broker's default limit on a record, so that any record it takes uncompressed is quoted whole.
_LONGEST_ORIGINAL = 1_100_000
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_PARTICULARS = re.compile(r"'.*?'|\".*?\"|(?<![\w-])-?[0-9][0-9A-Za-z:.,+-]*(?<![:.,])")


def reject_event(message: Message, cause: str) -> tuple[bytes, bytes]:
    """A reject event and its key."""
    topic, partition, offset = position_of(message)
    value = message.value()
    original, encoding = (None, "utf-8") if value is None else _as_text(value[:_LONGEST_ORIGINAL])
    size = len(value or b"")
    event = {
        "type": "reject",
        "version": OUTPUT_VERSION,
        "topic": topic,
        "partition": partition,
        "offset": offset,
        "reason": cause,
        "original": original,
        "encoding": encoding,
        "size": size,
        "truncated": size > _LONGEST_ORIGINAL,
    }
    return orjson.dumps(event), f"{topic}/{partition}/{offset}".encode()


def _as_text(value: bytes) -> tuple[str, str]:
    try:
        if not _CONTROL_BYTES.search(value):
            return value.decode(), "utf-8"
    except UnicodeDecodeError:
        pass
    return base64.b64encode(value).decode(), "base64"


def read_rejects(topics: Topics) -> Iterator[Reject]:
    """Each rejected record once, although a replay rejects it again."""
    seen: set[bytes | None] = set()
    with RangeReader(topics) as reader:
        for message in reader.whole("rejects"):
            if (value := message.value()) and message.key() not in seen:
                try:
                    reject = Reject.model_validate_json(value)
                except ValidationError:
                    _log.warning("%s/%d offset %d is not a reject event, and is passed over", *position_of(message))
                    continue
                seen.add(message.key())
                yield reject


def kind_of_reason(reject: Reject) -> str:
    """The reason without the record's own values, so that like rejects fall together."""
    return _PARTICULARS.sub("…", reject.reason).replace("RFC …", "RFC 3339")


def original_bytes(reject: Reject) -> bytes | None:
    if reject.original is None:
        return None
    return base64.b64decode(reject.original) if reject.encoding == "base64" else reject.original.encode()
