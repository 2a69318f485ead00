"""TLS and API tokens, for servers and their callers."""

import hashlib
import hmac
import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import grpc

from gridward.errors import InvalidInputError, ServiceError

ANYONE = "anyone"
"""The owner of all jobs on a server that has no tokens."""

_SHORTEST_TOKEN = 16


def _read(path: str | Path | None) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise InvalidInputError(str(path), f"cannot be read ({error.strerror}).") from None


@dataclass(frozen=True)
class Tls:
    """PEM files. With none, traffic is plain."""

    ca: str | Path | None = None
    """Turns TLS on for our calls: the servers' authority, or "system" for the public ones."""
    cert: str | Path | None = None
    """Our own certificate, as a server and as a caller under mutual TLS."""
    key: str | Path | None = None
    client_ca: str | Path | None = None
    """As a server, require callers to have a certificate from this authority."""

    def __post_init__(self) -> None:
        if bool(self.cert) != bool(self.key) or (self.client_ca and not self.cert):
            raise InvalidInputError("TLS", "set both GRIDWARD_TLS_CERT and GRIDWARD_TLS_KEY.")

    @classmethod
    def from_environment(cls) -> Self:
        names = ("CA", "CERT", "KEY", "CLIENT_CA")
        return cls(*(os.environ.get(f"GRIDWARD_TLS_{name}") for name in names))

    def server_credentials(self) -> grpc.ServerCredentials | None:
        key, cert = _read(self.key), _read(self.cert)
        if key is None or cert is None:
            return None
        return grpc.ssl_server_credentials(
            [(key, cert)], _read(self.client_ca), bool(self.client_ca)
        )

    def channel_credentials(self) -> grpc.ChannelCredentials | None:
        if not self.ca:
            return None
        roots = None if self.ca == "system" else _read(self.ca)
        return grpc.ssl_channel_credentials(roots, _read(self.key), _read(self.cert))


class Tokens:
    """The tokens that a server accepts, as NAME:SECRET entries. Only their hashes are kept."""

    def __init__(self, entries: str = "") -> None:
        self._owners: list[tuple[bytes, str]] = []
        for number, entry in enumerate(entries.replace(",", " ").split(), 1):
            name, _, secret = entry.partition(":")
            if not re.fullmatch(r"[\w.@-]+", name) or len(secret) < _SHORTEST_TOKEN:
                cause = (
                    f"write it as NAME:SECRET, with {_SHORTEST_TOKEN} or more characters of secret."
                )
                raise InvalidInputError(f"token {number}", cause)
            self._owners.append((hashlib.sha256(secret.encode()).digest(), name))

    @classmethod
    def from_environment(cls) -> Self:
        path = os.environ.get("GRIDWARD_TOKENS_FILE")
        in_file = (_read(path) or b"").decode("utf-8-sig", errors="replace")
        if path and not in_file.strip():
            raise InvalidInputError(path, "holds no tokens.")
        return cls(f"{os.environ.get('GRIDWARD_TOKENS', '')} {in_file}")

    def __bool__(self) -> bool:
        return bool(self._owners)

    def owner(self, authorization: str) -> str:
        """Whose token an `authorization` header holds. All are compared, in constant time."""
        if not self:
            return ANYONE
        given = hashlib.sha256(authorization.removeprefix("Bearer ").encode()).digest()
        matches = [name for digest, name in self._owners if hmac.compare_digest(digest, given)]
        if not matches:
            problem = "is not valid" if authorization else "is missing. Set GRIDWARD_TOKEN"
            raise ServiceError("UNAUTHENTICATED", f"The API token {problem}.")
        return matches[0]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
