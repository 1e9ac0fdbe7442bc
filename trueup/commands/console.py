"""`trueup console`."""

import asyncio
import signal
from contextlib import suppress
from pathlib import Path

import click

from processors.settings import Settings
from trueup.commands.configuration import with_server_settings
from trueup.console.access import is_loopback
from trueup.console.server import serving
from trueup.printing.terminal import notice, say


@click.command("console")
@click.option(
    "--from",
    "folders",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Show a folder that --out wrote, and not the live system. Repeat it, oldest first, to compare folders.",
)
@click.option("--port", type=click.IntRange(0, 65535), default=8790, show_default=True, help="0 takes a free one.")
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs TRUEUP_CONSOLE_TOKEN."
)
@with_server_settings
def command(settings: Settings, folders: tuple[Path, ...], port: int, host: str) -> None:
    """Serve the read-only web console, and its JSON API under /api/, until Ctrl-C.

    It shows months, completeness, running averages, deadlines, runs, statements down to their hourly facts, run
    differences, suspect meters, reverse flows and rejects.

    \b
    Examples:
      trueup console
      trueup console --from november-1 --from november-2
    """

    async def serve() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with serving(settings, folders, host, port) as address:
            say(f"The console is at {address}")
            if not is_loopback(host):
                notice("It speaks plain HTTP. Across a network that others share, put a TLS proxy in front of it.")
            say("Ctrl-C stops it.", "dim")
            await stop.wait()

    with suppress(KeyboardInterrupt):
        asyncio.run(serve())
