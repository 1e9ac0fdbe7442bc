import subprocess
import sys

import numpy as np

from models.decoding import decode_records
from models.documents import documents_in
from models.events import INPUT_TOPICS

PARTICIPANT = b'{"id": "ACME", "type": "participant"}'


def decode_registry(records):
    topics = np.full(len(records), list(INPUT_TOPICS).index("registry"))
    return decode_records(records, np.full(len(records), 7), np.arange(10, 10 + len(records)), topics)


def test_each_copy_of_a_registry_entry_keeps_its_own_offset_or_is_rejected_again():
    bad, padded = b'{"type":"participant"}', PARTICIPANT + b" " * 3000
    decoded = decode_registry([PARTICIPANT, bad, PARTICIPANT, bad, padded])
    json = '{"id":"ACME","type":"participant"}'
    assert sorted(documents_in(decoded.blocks)) == [(7, 10, json), (7, 12, json), (7, 14, json)]
    assert decoded.rejects == [(1, "participant: id: missing"), (3, "participant: id: missing")]


def test_a_registry_that_was_sent_many_times_does_not_load_the_scanner():
    program = f"""
import sys
from {__name__} import PARTICIPANT, decode_registry
assert len(decode_registry([PARTICIPANT] * 100_000).blocks[0]) == 100_000
print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
