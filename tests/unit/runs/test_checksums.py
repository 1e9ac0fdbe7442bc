"""Hashing that was begun early must not vouch for a file that has changed since."""

import hashlib

from trueup.runs import checksums


def test_a_file_that_changed_after_it_was_hashed_is_hashed_again(tmp_path):
    (tmp_path / "facts").mkdir()
    files = [tmp_path / "facts" / f"{name}.blocks" for name in "ab"]
    for file in files:
        file.write_bytes(b"before")
    checksums.begin_hashing(tmp_path)
    for file in files:
        checksums._begun[file].result()

    (tmp_path / "other").write_bytes(b"after!")
    (tmp_path / "other").replace(files[1])

    assert checksums.checksums_of(files) == [hashlib.sha256(text).hexdigest() for text in (b"before", b"after!")]
