"""A TCP relay on loopback whose connections can go silent, as behind a failed switch."""

import socket
import threading
from contextlib import suppress
from typing import Self

_LOOPBACK = "127.0.0.1"


class Relay:
    """Stands before the Redis at a URL. A silent connection swallows all, and is never closed."""

    def __init__(self, redis_url: str) -> None:
        head, _, port = redis_url.rpartition(":")
        self._port = int(port)
        self._listener = socket.create_server((_LOOPBACK, 0))
        self.url = f"{head}:{self._listener.getsockname()[1]}"
        self.deaf = False
        """While this is set, new connections are silent too."""
        self._silenced = threading.Event()
        self._held: list[socket.socket] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self) -> None:
        """All the connections that are open now."""
        silenced, self._silenced = self._silenced, threading.Event()
        silenced.set()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.deaf:
                    self._held.append(near)
                    continue
                try:
                    far = socket.create_connection((_LOOPBACK, self._port))
                except OSError:
                    near.close()
                    continue
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    arguments = (*ends, self._silenced)
                    threading.Thread(target=self._pump, args=arguments, daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket, silenced: threading.Event) -> None:
        with suppress(OSError):
            while data := source.recv(2**16):
                if not silenced.is_set():
                    sink.sendall(data)
        if silenced.is_set():
            self._held.append(sink)
        else:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for one in (self._listener, *self._held):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()
