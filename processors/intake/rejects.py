"""Reading the rejects topic."""

import base64
import re
from collections.abc import Iterator

from models.outputs import Reject
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import Topics

_PARTICULARS = re.compile(r"'.*?'|\".*?\"|(?<![\w-])-?[0-9][0-9A-Za-z:.,+-]*(?<![:.,])")


def read_rejects(topics: Topics) -> Iterator[Reject]:
    """Each rejected record once, although a replay rejects it again."""
    seen: set[bytes | None] = set()
    with RangeReader(topics) as reader:
        for message in reader.whole("rejects"):
            if (value := message.value()) and message.key() not in seen:
                seen.add(message.key())
                yield Reject.model_validate_json(value)


def kind_of_reason(reject: Reject) -> str:
    """The reason without the record's own values, so that like rejects fall together."""
    return _PARTICULARS.sub("…", reject.reason).replace("RFC …", "RFC 3339")


def original_bytes(reject: Reject) -> bytes | None:
    if reject.original is None:
        return None
    return base64.b64decode(reject.original) if reject.encoding == "base64" else reject.original.encode()
