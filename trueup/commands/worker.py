"""`trueup worker`."""

import asyncio
import logging
import os
import signal
import sys
import time

import click

from processors.settings import Settings
from processors.worker import metrics
from processors.worker.logs import start_logging
from processors.worker.process import Worker
from trueup.commands.configuration import with_settings

# Carried across a restart: how many there have been, and how many in a row have deleted the local state.
_HISTORY = "_TRUEUP_RESTARTS"


@click.command("worker")
@with_settings("brokers", "redis_url", "prefix", "data_dir", "http_port", "log_format")
def command(settings: Settings) -> None:
    """Run one stream processor until SIGTERM or Ctrl-C. Start more, anywhere, to scale.

    It creates the topics that are missing. After a fault it starts itself afresh from what Kafka holds.
    """
    start_logging(settings)
    restarts, discarded = map(int, os.environ.get(_HISTORY, "0 0").split())
    metrics.RESTARTS.set(restarts)
    metrics.start_counters_at_zero(settings.prefix)
    worker = Worker(settings, is_restart=restarts > 0, discarded=discarded)
    # Not asyncio.run: it would wait for Faust's leftover tasks and threads, which may be what has hung.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    restart = loop.run_until_complete(worker.run())
    logging.shutdown()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    if restart is None:
        os._exit(0)
    os.environ[_HISTORY] = f"{restarts + 1} {discarded + 1 if restart.discard_state else 0}"
    # A fault that comes straight back must not spin the machine.
    time.sleep(min(restarts, 4) / 2)
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
