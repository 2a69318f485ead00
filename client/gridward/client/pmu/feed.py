"""A connection to a PMU or a concentrator, which is made again whenever it breaks."""

import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from gridward.errors import InvalidInputError
from gridward.formats.c37118.capture import PORT
from gridward.formats.c37118.configuration import Assembler, Configuration
from gridward.formats.c37118.data import DataCodec
from gridward.formats.c37118.frames import Command, Frame, Kind, Splitter
from gridward.v1.monitor_pb2 import PmuFeedStatus

_TICK_S, _CONNECT_S = 0.1, 2.0
_CFG3_S, _CFG2_S = 1.0, 5.0
"""How long an answer may take. Many devices pass over a request for CFG-3 in silence."""
_SILENCE_S, _SILENT_FRAMES = 3.0, 5
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.2, 5.0


class Data(NamedTuple):
    frame: Frame
    configuration: Configuration
    codec: DataCodec


def host_and_port(address: str) -> tuple[str, int]:
    host, colon, port = address.strip().rpartition(":")
    if not colon or address.endswith("]"):
        host, port = address.strip(), str(PORT)
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InvalidInputError("--pmu", f'"{address}" is not of the form HOST:PORT.')
    return host.strip("[]"), int(port)


class Feed:
    """Iterating gives the data frames of each read, for ever.

    While nothing comes it gives an empty list ten times a second, so that the caller can tell the
    time; an attempt to connect may hold that up for two seconds.
    """

    def __init__(self, address: str, stream_id: int) -> None:
        self._address, self._stream_id = host_and_port(address), stream_id
        self.status = PmuFeedStatus(address=address)
        self.trouble = ""
        """Why the last connection failed, until another brings data."""
        self._asking_for = Command.SEND_CFG3
        self._described: tuple[Configuration, DataCodec] | None = None

    def __iter__(self) -> Iterator[list[Data]]:
        retry_s, had_data = _FIRST_RETRY_S, False
        while True:
            frames = self.status.frames
            try:
                with socket.create_connection(self._address, _CONNECT_S) as connection:
                    for batch in self._converse(connection):
                        if batch and self.trouble:
                            self.status.reconnections += had_data
                            self.trouble = ""
                        had_data |= bool(batch)
                        yield batch
            except (OSError, UnicodeError, InvalidInputError) as error:
                reason = str(getattr(error, "strerror", None) or error).rstrip(".")
                self.trouble = reason[:1].lower() + reason[1:] if reason[1:2].islower() else reason
            worked = self.status.frames > frames
            retry_s = _FIRST_RETRY_S if worked else min(2 * retry_s, _LONGEST_RETRY_S)
            for _ in range(round(retry_s / _TICK_S)):
                yield []
                time.sleep(_TICK_S)

    def forget_configuration(self) -> None:
        """It is asked for again, and frames are skipped until it comes."""
        self._described = None

    def _converse(self, connection: socket.socket) -> Iterator[list[Data]]:
        connection.settimeout(_TICK_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        splitter, assembler, self._described = Splitter(), Assembler(), None
        asked, due, started = None, 0.0, False
        try:
            while True:
                now = time.monotonic()
                if not self._described and (
                    asked is None or (asked == Command.SEND_CFG3 and now > due)
                ):
                    asked = Command.SEND_CFG2 if asked else self._asking_for
                    self._command(connection, asked)
                    due = now + (_CFG3_S if asked == Command.SEND_CFG3 else _CFG2_S)
                    self._asking_for = Command.SEND_CFG2  # Also if the device hangs up on CFG-3.
                batch, described = [], self._described
                for frame in self._read(connection, splitter):
                    batch += self._take(frame, assembler)
                if self._described and (batch or self._described is not described):
                    if not started:
                        self._command(connection, Command.START)
                    patience_s = max(_SILENCE_S, _SILENT_FRAMES * self._described[0].period_s)
                    asked, due, started = None, time.monotonic() + patience_s, True
                elif now > due and asked != Command.SEND_CFG3:
                    unanswered = f"no configuration comes for the stream id {self._stream_id}"
                    raise TimeoutError(unanswered if asked else "no sound data frame comes")
                yield batch
        finally:
            with suppress(OSError):
                self._command(connection, Command.STOP)

    def _read(self, connection: socket.socket, splitter: Splitter) -> Iterator[Frame]:
        try:
            data = connection.recv(2**16)
        except TimeoutError:
            return iter(())
        if not data:
            raise ConnectionError("the PMU closed the connection")
        corrupt, frames = splitter.corrupt, splitter.feed(data)
        self.status.corrupt += splitter.corrupt - corrupt
        return frames

    def _take(self, frame: Frame, assembler: Assembler) -> list[Data]:
        if frame.kind in (Kind.CFG2, Kind.CFG3):
            if configuration := assembler.take(frame):
                self._described, self._stream_id = (
                    (configuration, DataCodec(configuration)),
                    frame.stream_id,
                )
                third = frame.kind == Kind.CFG3
                self._asking_for = Command.SEND_CFG3 if third else Command.SEND_CFG2
        elif frame.kind == Kind.DATA:
            self.status.frames += 1
            if self._described and frame.stream_id == self._stream_id:
                if len(frame.body) == self._described[1].size:
                    return [Data(frame, *self._described)]
                self.forget_configuration()
            self.status.undescribed += 1
        return []

    def _command(self, connection: socket.socket, command: Command) -> None:
        frame = Frame(Kind.COMMAND, self._stream_id, int(time.time()), 0, command.to_bytes(2))
        connection.sendall(frame.encode())
