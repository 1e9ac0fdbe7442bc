"""One worker's network: a loopback proxy in front of each broker, which can stall or drop what passes through it."""

import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from tests.support.end_txn_proxy import address_bytes, frames

_END_TXN = 26
# Kafka's API keys for a group's offsets and membership, and for transactions.
_TO_A_COORDINATOR = {8, 9, 11, 12, 13, 14, 15, 22, 24, 25, _END_TXN, 28}
PARTITIONS = {
    "both_ways": {"requests", "coordinator", "replies"},
    "outbound": {"requests", "coordinator"},
    "inbound": {"replies"},
    "coordinator": {"coordinator"},
}


class _Proxy(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # A worker opens dozens of connections at once.
    request_queue_size = 128


class Link:
    def __init__(self, brokers):
        self._changed = threading.Condition()
        self._stalled, self._clients, self._proxies = set(), set(), {}
        # Once set, the broker takes the next commit, and the connection breaks before its reply gets through.
        self.loses_commit_reply = False
        for address in brokers:
            host, _, port = address.rpartition(":")
            broker = (host, int(port))
            self._proxies[broker] = _Proxy(("127.0.0.1", 0), partial(self._serve, broker))
            threading.Thread(target=self._proxies[broker].serve_forever, args=(0.2,), daemon=True).start()
        self.brokers = ",".join("{}:{}".format(*proxy.server_address) for proxy in self._proxies.values())
        # In replies, the brokers' addresses are replaced with the proxies', or clients would go round them.
        self._addresses = {address_bytes(*b): address_bytes(*p.server_address) for b, p in self._proxies.items()}

    def close(self):
        for proxy in self._proxies.values():
            proxy.shutdown()
            proxy.server_close()

    @contextmanager
    def partitioned(self, kind):
        """As with TCP, nobody is told, and what was sent meanwhile arrives late."""
        self._stall(PARTITIONS[kind])
        try:
            yield
        finally:
            self._stall(set())

    def reset_connections(self):
        for client in list(self._clients):
            _hang_up(client)

    def _stall(self, traffic):
        with self._changed:
            self._stalled = traffic
            self._changed.notify_all()

    def _await_passage(self, traffic):
        with self._changed:
            self._changed.wait_for(lambda: traffic not in self._stalled)

    def _serve(self, address, client, *_):
        with suppress(OSError), socket.create_connection(address) as broker, ExitStack() as cleanup:
            self._clients.add(client)
            cleanup.callback(self._clients.discard, client)
            cleanup.callback(_hang_up, broker)
            for connection in (client, broker):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # The correlation ids of the requests whose replies are to be lost.
            doomed = set()
            threading.Thread(target=self._pass_replies, args=(broker, client, doomed), daemon=True).start()
            for request in frames(client):
                api_key = int.from_bytes(request[4:6])
                self._await_passage("coordinator" if api_key in _TO_A_COORDINATOR else "requests")
                if api_key == _END_TXN and self.loses_commit_reply:
                    doomed.add(request[8:12])
                broker.sendall(request)

    def _pass_replies(self, broker, client, doomed):
        with suppress(OSError):
            for reply in frames(broker):
                if reply[4:8] in doomed:
                    self.loses_commit_reply = False
                    break
                for real, proxied in self._addresses.items():
                    reply = reply.replace(real, proxied)
                self._await_passage("replies")
                client.sendall(reply)
        _hang_up(client)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
