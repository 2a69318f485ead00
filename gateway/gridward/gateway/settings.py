"""Settings of gateways and workers, from GRIDWARD_* environment variables."""

import os
from dataclasses import dataclass, fields
from typing import Self

from gridward.errors import InvalidInputError
from gridward.rpc.settings import setting

STUDY_QUEUE = "study"
FILES_QUEUE = "files"


@dataclass(frozen=True)
class Settings:
    """Each field is read from the variable of its name, such as GRIDWARD_LEASE_S."""

    redis_url: str
    lease_s: float = 10
    """A job whose worker has been silent for this long is given to another."""
    tries: int = 5
    retention_s: float = 7 * 86_400
    queue_limit: int = 10_000
    """The most jobs of one owner that may wait for one service."""
    rate_limit: float = 2_000
    """Calls a second, for each owner on each gateway."""
    call_limit: int = 512
    """Calls that one owner may have waiting on each gateway."""

    @classmethod
    def from_environment(cls) -> Self:
        url = os.environ.get("GRIDWARD_REDIS_URL", "")
        if not url.startswith(("redis://", "rediss://")):
            cause = "set it to redis://[:PASSWORD@]HOST:PORT, or rediss://... for TLS."
            raise InvalidInputError("GRIDWARD_REDIS_URL", cause)
        return cls(url, *(setting(f.name, f.default, f.type) for f in fields(cls)[1:]))

    @property
    def silence_s(self) -> float:
        """A connection to Redis that does not answer for this long is dropped. There is then
        still time to renew a lease over a new one."""
        return min(max(self.lease_s / 3, 2), 10)


def address_variable(service: str) -> str:
    return f"GRIDWARD_{service.upper()}"


def addresses_of(service: str) -> list[str]:
    """Where a service's replicas are. A host name may stand for many."""
    variable = address_variable(service)
    addresses = os.environ.get(variable, "").replace(",", " ").split()
    if not addresses or not all(address.rpartition(":")[2].isdecimal() for address in addresses):
        raise InvalidInputError(variable, "set it to the service's HOST:PORT, or a list of them.")
    return addresses
