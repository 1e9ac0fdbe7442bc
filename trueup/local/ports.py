"""Loopback ports for the local servers."""

import random
import socket

from models.errors import InputError, TrueupError

LOOPBACK = "127.0.0.1"

# Below the ranges that Linux and macOS use for outgoing connections, so that a client cannot take the port of a server
# that is starting or restarting.
_CANDIDATES = range(15_000, 32_000)
_handed_out: set[int] = set()


def free_port() -> int:
    """A port that nothing listens on, and that this process has not handed out before."""
    for port in random.SystemRandom().sample(_CANDIDATES, 200):
        if port not in _handed_out and _why_not_free(port) is None:
            _handed_out.add(port)
            return port
    raise TrueupError(f"found no free port on {LOOPBACK} between {_CANDIDATES[0]} and {_CANDIDATES[-1]}")


def require_free(port: int, server: str) -> None:
    if not 0 < port < 65_536:
        raise InputError(f"{server} cannot listen on port {port}: a port is a number from 1 to 65535")
    if cause := _why_not_free(port):
        raise TrueupError(
            f"{server} cannot listen on {LOOPBACK}:{port}: {cause}. Choose another port, or name none to get a free one"
        )


def _why_not_free(port: int) -> str | None:
    with socket.socket() as probe:
        # As the servers do, so that connections left in TIME_WAIT do not count.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            return error.strerror or str(error)
    return None
