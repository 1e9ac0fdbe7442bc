import json
from datetime import UTC, datetime

import pytest

from models.errors import InputError
from processors.backup.folder import BACKED_UP, BackupFolder, Manifest, PartitionCopy, StoredRecord, TopicCopy
from processors.backup.relocation import Relocation
from processors.backup.restoring import open_whole
from processors.days.messages import token_of

CORRECTIONS = ("corrections", 0)
NEW_IDS = {topic: f"new-{topic}" for topic in BACKED_UP}
RUN = {
    "type": "run_completed",
    "month": "2025-11",
    "run": 1,
    "rules_version": 1,
    "settings": {},
    "finding_counts": {},
    "warnings": [],
    "lines": {"charges": 0, "allocations": 0, "statement": 0},
    "totals": {"amount": "0.00", "delta": "0.00", "by_line_item": {}},
    "digest": "",
    "load_weighted_price": "",
    "offsets": {"corrections": {"0": 12}},
    "spans": {"corrections": {"0": [[3, 5], [9, 11]]}},
}


@pytest.fixture
def backup(tmp_path):
    """Corrections at offsets 2, 3, 4, 7, 9 and 10, and one at 12 from a backup that did not finish."""
    topics = {topic: TopicCopy(f"old-{topic}", [PartitionCopy()]) for topic in BACKED_UP}
    folder = BackupFolder(tmp_path, Manifest(topics, datetime(2026, 1, 1, tzinfo=UTC)))
    segments = [
        folder.write_segment(CORRECTIONS, [StoredRecord(offset, 1, None, b"{}", None) for offset in offsets])
        for offsets in ([2, 3, 4], [7, 9, 10], [12])
    ]
    topics["corrections"].partitions = [PartitionCopy(segments, copied_to=13, complete_to=12, missed=[(0, 2)])]
    folder.save()
    return open_whole(tmp_path)


def relocated(backup, run):
    return json.loads(Relocation(backup, NEW_IDS).value("runs", json.dumps(run).encode()))


def test_a_new_offset_is_the_number_of_restored_records_before_it(backup):
    relocation = Relocation(backup, NEW_IDS)
    assert [relocation.offset(CORRECTIONS, old) for old in range(14)] == [0, 0, 0, 1, 2, 3, 3, 3, 4, 4, 5, 6, 6, 6]


def test_only_a_runs_offsets_and_topic_ids_change(backup):
    moved = {"offsets": {"corrections": {"0": 6}}, "spans": {"corrections": {"0": [[1, 3], [4, 6]]}}}
    assert relocated(backup, RUN) == RUN | moved
    named = relocated(backup, RUN | {"topic_ids": {"corrections": "old-corrections"}})
    assert named["topic_ids"]["corrections"] == "new-corrections"


@pytest.mark.parametrize(
    "change",
    [
        {"spans": {"corrections": {"0": [[1, 5]]}}},
        {"spans": {"corrections": {"0": [[9, 13]]}}},
        {"spans": {"corrections": {"1": [[0, 1]]}}},
        {"topic_ids": {"corrections": "an earlier topic"}},
    ],
)
def test_a_run_whose_records_the_backup_lacks_still_shows_that_they_are_lost(backup, change):
    ids = relocated(backup, RUN | change)["topic_ids"]
    assert (ids["corrections"], ids["lmp"]) == ("lost", "new-lmp")


@pytest.mark.parametrize("value", [None, b"\xff", b"[]", b'{"type": "close", "offsets": {"corrections": {"0": 9}}}'])
def test_a_foreign_record_is_restored_as_it_is(backup, value):
    assert Relocation(backup, NEW_IDS).value("closes", value) == value


def test_a_disowned_run_keeps_the_hash_that_it_was_disowned_by(backup):
    value = json.dumps(RUN).encode()
    backup.billing_record.disown([token_of(value)])
    assert Relocation(backup, NEW_IDS).value("runs", value) == value


def test_no_byte_of_the_manifest_can_change_unseen(backup):
    file = backup.path / "manifest.json"
    whole = file.read_bytes().rstrip()
    for at in range(0, len(whole), 3):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(InputError, match=r"damaged|needs a later Trueup"):
            open_whole(backup.path)


def test_a_missing_segment_is_named(backup):
    (backup.path / "corrections-0" / f"{7:020}.parquet").unlink()
    with pytest.raises(InputError, match=r"corrections-0/0+7\.parquet is missing"):
        open_whole(backup.path)
