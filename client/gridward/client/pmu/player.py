"""Play frames as a PMU on loopback."""

import selectors
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from gridward.errors import InvalidInputError
from gridward.formats.c37118.configuration import Configuration, configuration_bodies
from gridward.formats.c37118.frames import Command, Frame, Kind, Splitter

HOST = "127.0.0.1"
_TICK_S, _LAST_BYTES_S = 0.1, 5
_MOST_CLIENTS, _MOST_BACKLOG_BYTES = 200, 2**24
_ANSWERS = {
    Command.SEND_CFG1: Kind.CFG1,
    Command.SEND_CFG2: Kind.CFG2,
    Command.SEND_CFG3: Kind.CFG3,
}


class Programme(NamedTuple):
    """What a PMU is to send."""

    stream_id: int
    configuration: Configuration
    times: Sequence[float]
    """In seconds after some whole second, and rising."""
    bodies: Sequence[bytes]
    description: str = ""

    def described(self, kind: Kind, second: int) -> list[bytes]:
        """The frames of its header, or of a configuration."""
        text = self.description.encode("ascii", "replace")
        bodies = [text] if kind == Kind.HEADER else configuration_bodies(self.configuration, kind)
        return [Frame(kind, self.stream_id, second, 0, body).encode() for body in bodies]

    def frames(self, second: int, repeat: bool = False) -> Iterator[tuple[float, bytes]]:
        """Each data frame, stamped from this second on, and how long after the first it is due."""
        base, first = self.configuration.time_base, self.times[0]
        length_s = self.times[-1] - first + self.configuration.period_s
        for turn in count() if repeat else [0]:
            for time_s, body in zip(self.times, self.bodies, strict=True):
                whole, ticks = divmod(round((time_s + turn * length_s) * base), base)
                frame = Frame(Kind.DATA, self.stream_id, second + whole, ticks, body)
                yield time_s + turn * length_s - first, frame.encode()


@dataclass
class _Client:
    connection: socket.socket
    splitter: Splitter = field(default_factory=Splitter)
    backlog: bytearray = field(default_factory=bytearray)
    started: bool = False


class Player:
    """It waits for the first command to start. From then on its clock runs as a PMU's does, so a
    client that is away misses frames. As a device does, it heeds only commands with its id."""

    def __init__(self, programme: Programme, port: int, say: Callable[[str], None]) -> None:
        self._programme, self._say = programme, say
        try:
            self._listener = socket.create_server((HOST, port), backlog=_MOST_CLIENTS)
        except OSError as error:
            cause = f"{HOST}:{port} cannot be listened on ({error.strerror}). Choose another."
            raise InvalidInputError("--port", cause) from None
        self.address = f"{HOST}:{self._listener.getsockname()[1]}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._clients: list[_Client] = []
        self._stopping = False

    def stop(self) -> None:
        """Makes `play` return. It may be called from a signal handler or another thread."""
        self._stopping = True

    def play(self, speed: float = 1, repeat: bool = False) -> int:
        """Returns how many frames were played."""
        played = 0
        try:
            while not (self._stopping or any(client.started for client in self._clients)):
                self._serve(_TICK_S)
            began = time.monotonic()
            for due_s, frame in self._programme.frames(int(time.time()), repeat):
                while (early_s := began + due_s / speed - time.monotonic()) > 0:
                    if self._stopping:
                        break
                    self._serve(min(early_s, _TICK_S))
                if self._stopping:
                    break
                for client in self._clients:
                    client.backlog += frame * client.started
                self._serve(0)
                played += 1
            ends = time.monotonic() + _LAST_BYTES_S
            while any(client.backlog for client in self._clients) and time.monotonic() < ends:
                self._serve(_TICK_S / 10)
        finally:
            for client in self._clients[:]:
                self._drop(client)
            self._selector.close()
            self._listener.close()
        return played

    def _serve(self, wait_s: float) -> None:
        for key, _ in self._selector.select(wait_s):
            if key.data is None:
                self._accept()
            else:
                self._hear(key.data)
        for client in [client for client in self._clients if client.backlog]:
            try:
                del client.backlog[: client.connection.send(client.backlog)]
            except BlockingIOError:
                if len(client.backlog) > _MOST_BACKLOG_BYTES:
                    self._drop(client)
            except OSError:
                self._drop(client)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        if len(self._clients) >= _MOST_CLIENTS:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients.append(client := _Client(connection))
        self._selector.register(connection, selectors.EVENT_READ, client)

    def _hear(self, client: _Client) -> None:
        try:
            data = client.connection.recv(4096)
        except OSError:
            data = b""
        if not data:
            self._drop(client)
        for frame in client.splitter.feed(data):
            command, own = int.from_bytes(frame.body[:2]), self._programme.stream_id
            if frame.kind != Kind.COMMAND:
                continue
            if frame.stream_id != own:
                self._say(f"A command for the id {frame.stream_id} is passed over: ours is {own}.")
            elif command in (Command.START, Command.STOP):
                client.started = command == Command.START
            elif command == Command.SEND_HEADER or command in _ANSWERS:
                kind = _ANSWERS.get(Command(command), Kind.HEADER)
                client.backlog += b"".join(self._programme.described(kind, int(time.time())))

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        self._selector.unregister(client.connection)
        client.connection.close()
