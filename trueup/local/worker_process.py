"""A worker as a child process."""

import sys
from collections.abc import Mapping
from pathlib import Path

from trueup.local.child_process import ChildProcess

# What a worker logs, in JSON, once it has joined its groups and recovered its tables.
READY = '"message":"ready"'


def local_environment(brokers: str, redis_url: str, prefix: str, data_dir: Path) -> dict[str, str]:
    return {
        "TRUEUP_BROKERS": brokers,
        "TRUEUP_REDIS_URL": redis_url,
        "TRUEUP_PREFIX": prefix,
        "TRUEUP_DATA_DIR": str(data_dir.resolve()),
    }


def worker_process(environment: Mapping[str, str], log_file: Path) -> ChildProcess:
    # -P keeps the working folder, and any `models/` in it, off the path.
    argv = [sys.executable, "-P", "-m", "trueup", "worker", "--log-format", "json"]
    return ChildProcess(argv, log_file, {"TRUEUP_LOG_LEVEL": "info", **environment}, name="the worker")
