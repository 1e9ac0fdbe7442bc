"""The bytes that a Schema Registry serializer puts before a record's JSON. The schema's id in them is never used."""

# By the first byte: a 4-byte id follows a 0, and a 16-byte id follows a 1.
FRAME_BYTES = (5, 17)


def frame_length(record: bytes | None) -> int:
    """0 for a record that is not framed. No JSON text begins with either byte."""
    if record and record[0] < len(FRAME_BYTES) and len(record) >= FRAME_BYTES[record[0]]:
        return FRAME_BYTES[record[0]]
    return 0
