"""A worker as a child process."""

import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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


@contextmanager
def interrupted_by_sigterm() -> Iterator[None]:
    """SIGTERM and SIGINT both raise KeyboardInterrupt, so that children are stopped in order.

    A shell starts a background job with SIGINT ignored, so that one is set too.
    """
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
