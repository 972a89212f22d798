"""A small HTTP server: one thread, one request a connection, and bounds on what clients can hold.

h11 does the parsing. No call here waits for a client, so a slow one costs a socket and nothing else.
"""

import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import urlsplit

import h11

MAX_CLIENTS = 64
MAX_REQUEST_BYTES = 16_384
CLIENT_SECONDS = 15.0  #: to ask and to take the whole reply
RETRY_SECONDS = 2.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    authorization: bytes


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes
    content_type: str = "application/json"
    headers: Mapping[str, str] = field(default_factory=dict)


def refusal(status: int, text: str, headers: Mapping[str, str] | None = None) -> Reply:
    return Reply(status, f"{text}\n".encode(), "text/plain; charset=utf-8", headers or {})


@dataclass(slots=True)
class _Client:
    socket: socket.socket
    deadline: float
    parser: h11.Connection = field(default_factory=lambda: h11.Connection(h11.SERVER, MAX_REQUEST_BYTES))
    unsent: list[memoryview] | None = None  #: None until it has been answered


class Server:
    """Answers requests with `answer`, called on the server's thread. Keeps trying to get its port."""

    def __init__(self, address: tuple[str, int], answer: Callable[[Request], Reply]) -> None:
        self.failure: OSError | None = None  #: why it is not listening
        self._address = address
        self._answer = answer
        self._clients: dict[socket.socket, _Client] = {}  # oldest first
        self._failed_paths: set[str] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="http", daemon=True)
        # Unlike epoll, poll holds no descriptor of its own.
        self._selector = getattr(selectors, "PollSelector", selectors.SelectSelector)()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(2.0)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with self._listen() as listener:
                    self.failure = None
                    self._serve(listener)
            except OSError as error:
                self.failure = error
                self._stopping.wait(RETRY_SECONDS)

    def _listen(self) -> socket.socket:
        host, port = self._address
        listener = socket.create_server(
            (host.encode(), port),  # As bytes, a malformed name is an OSError like any other unknown one.
            family=socket.AF_INET6 if ":" in host else socket.AF_INET,
            dualstack_ipv6=host == "::" and socket.has_dualstack_ipv6(),
        )
        listener.setblocking(False)
        return listener

    def _serve(self, listener: socket.socket) -> None:
        self._selector.register(listener, selectors.EVENT_READ)
        try:
            while not self._stopping.is_set():
                for key, _ in self._selector.select(0.25):
                    if key.data is None:
                        self._accept(listener)
                    elif key.data.socket in self._clients:
                        self._advance(key.data)
                now = time.monotonic()
                for client in [client for client in self._clients.values() if client.deadline < now]:
                    self._drop(client)
        finally:
            self._selector.unregister(listener)
            for client in list(self._clients.values()):
                self._drop(client)

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        # Refusing the newcomer would let idle connections lock everyone out.
        if len(self._clients) >= MAX_CLIENTS:
            self._drop(next(iter(self._clients.values())))
        connection.setblocking(False)
        client = self._clients[connection] = _Client(connection, time.monotonic() + CLIENT_SECONDS)
        self._selector.register(connection, selectors.EVENT_READ, client)

    def _advance(self, client: _Client) -> None:
        try:
            if client.unsent:
                self._send(client, client.unsent)
            elif not (data := client.socket.recv(4096)):
                self._drop(client)
            elif client.unsent is None:
                self._receive(client, data)
            # Whatever follows the request is read and ignored: to close on it would reset the reply.
        except BlockingIOError:
            pass
        except OSError:
            self._drop(client)

    def _receive(self, client: _Client, data: bytes) -> None:
        client.parser.receive_data(data)
        with_body = True
        try:
            event = client.parser.next_event()
            if not isinstance(event, h11.Request):
                return
            with_body = event.method != b"HEAD"
            path = urlsplit(event.target.decode("ascii")).path
        except h11.RemoteProtocolError as error:
            reply = refusal(error.error_status_hint, "The request is malformed or too long.")
        except ValueError:
            reply = refusal(400, "The address is malformed.")
        else:
            authorization = dict(event.headers).get(b"authorization", b"")
            reply = self._reply_to(Request(event.method.decode("ascii"), path, authorization))
        client.unsent = [memoryview(_head(reply)), memoryview(reply.body if with_body else b"")]
        self._selector.modify(client.socket, selectors.EVENT_WRITE, client)

    def _reply_to(self, request: Request) -> Reply:
        try:
            return self._answer(request)
        except Exception:
            if request.path not in self._failed_paths and len(self._failed_paths) < 20:
                self._failed_paths.add(request.path)
                log.exception("Cannot answer %r", request.path)
            return refusal(500, "pvedge failed to answer. Its log says why.")

    def _send(self, client: _Client, unsent: list[memoryview]) -> None:
        while unsent:
            if rest := unsent[0][client.socket.send(unsent[0]) :]:
                unsent[0] = rest
                return
            del unsent[0]
        client.socket.shutdown(socket.SHUT_WR)
        self._selector.modify(client.socket, selectors.EVENT_READ, client)

    def _drop(self, client: _Client) -> None:
        del self._clients[client.socket]
        self._selector.unregister(client.socket)
        with suppress(OSError):
            client.socket.close()


def _head(reply: Reply) -> bytes:
    headers = {
        "Content-Type": reply.content_type,
        "Content-Length": str(len(reply.body)),
        "Connection": "close",
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
        **reply.headers,
    }
    lines = [f"HTTP/1.1 {reply.status} {HTTPStatus(reply.status).phrase}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    return "\r\n".join([*lines, "", ""]).encode("ascii")
