"""Release 0.1, taken from this repository's history, for tests of an upgrade."""

import io
import subprocess
import tarfile
from pathlib import Path

from tests.support.servers import unavailable

COMMIT = "e618eaf"


def released_environment(folder):
    """Unpacks the release. With these variables, `python -m trueup` runs it."""
    command = ["git", "archive", COMMIT, "models", "processors", "settlement", "trueup"]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        unavailable(f"release 0.1 is taken from git history, and this checkout has no commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    # Its scanner would take half a minute to compile, and a small month needs none.
    return {"PYTHONPATH": str(folder), "NUMBA_DISABLE_JIT": "1"}
