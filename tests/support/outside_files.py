"""Files that may not be in the project: PJM's real downloads, found through TRUEUP_PJM_DATA."""

import os
from pathlib import Path

import pytest

from tests.support.servers import unavailable


def pjm_data():
    """The folder of PJM's files. Without it the test is skipped, or fails in CI."""
    folder = os.environ.get("TRUEUP_PJM_DATA", "")
    if folder == "none":
        pytest.skip("TRUEUP_PJM_DATA=none says that this machine may not hold PJM's files")
    if not folder or not Path(folder).is_dir():
        unavailable("TRUEUP_PJM_DATA does not name a folder of PJM's files")
    return Path(folder)
