"""A loopback proxy in front of one broker, which delays a transaction's commit into the next transaction."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress

_ADD_PARTITIONS_TO_TXN, _END_TXN = 24, 26


def frames(connection):
    """Kafka's requests or responses, each with its length before it."""
    with suppress(OSError), connection.makefile("rb") as stream:
        while len(length := stream.read(4)) == 4:
            yield length + stream.read(int.from_bytes(length))


def address_bytes(host, port):
    return host.encode() + struct.pack(">i", port)


class EndTxnProxy:
    """Once armed, it holds the next EndTxn back and cuts its connection, so that the client sends it again.

    It delivers the held one when a later transaction has written its lines and is about to write its run.
    """

    def __init__(self, broker, runs_topic):
        host, _, port = broker.rpartition(":")
        self._broker, self._runs_topic = (host, int(port)), runs_topic.encode()
        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), lambda client, *_: self._serve(client))
        self._server.daemon_threads = True
        self.address = "{}:{}".format(*self._server.server_address)
        self.is_armed = False
        self.held = None
        # What the broker answered to the delayed request. 0 means that it ended the later transaction.
        self.error_code = None

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *failure):
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, client):
        with suppress(OSError), socket.create_connection(self._broker) as broker:
            for connection in (client, broker):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pass_responses, args=(broker, client), daemon=True).start()
            for request in frames(client):
                api_key = int.from_bytes(request[4:6])
                if api_key == _END_TXN and self.is_armed:
                    self.is_armed, self.held = False, request
                    break
                if api_key == _ADD_PARTITIONS_TO_TXN and self.held and self._runs_topic in request:
                    self._deliver_held()
                broker.sendall(request)
            broker.shutdown(socket.SHUT_RDWR)

    def _pass_responses(self, broker, client):
        """The broker's address is replaced with the proxy's, or clients would go round it."""
        real, proxied = address_bytes(*self._broker), address_bytes(*self._server.server_address)
        with suppress(OSError):
            for response in frames(broker):
                client.sendall(response.replace(real, proxied))
            client.shutdown(socket.SHUT_RDWR)

    def _deliver_held(self):
        request, self.held = self.held, None
        with socket.create_connection(self._broker) as broker:
            broker.sendall(request)
            response = next(frames(broker))
        # The length, the correlation id and the throttle time come first. From version 3, so does a count of tags.
        at = 12 + (int.from_bytes(request[6:8]) >= 3)
        self.error_code = int.from_bytes(response[at : at + 2])
