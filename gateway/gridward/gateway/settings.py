"""Settings of gateways and workers, from GRIDWARD_* environment variables."""

import os
from dataclasses import dataclass, fields
from typing import Any, Self

from gridward.errors import InvalidInputError

STUDY_QUEUE = "study"


@dataclass(frozen=True)
class Settings:
    """Each field is read from the variable of its name, such as GRIDWARD_LEASE_S."""

    redis_url: str
    lease_s: float = 10
    """A job whose worker has been silent for this long is given to another."""
    tries: int = 5
    retention_s: float = 7 * 86_400
    queue_limit: int = 10_000
    """The most jobs that may wait for one service."""
    rate_limit: float = 2_000
    """Calls a second, for each token on each gateway."""

    @classmethod
    def from_environment(cls) -> Self:
        url = os.environ.get("GRIDWARD_REDIS_URL", "")
        if not url.startswith(("redis://", "rediss://")):
            cause = "set it to redis://[:PASSWORD@]HOST:PORT, or rediss://... for TLS."
            raise InvalidInputError("GRIDWARD_REDIS_URL", cause)
        numbers: dict[str, Any] = {}
        for field in fields(cls)[1:]:
            name = f"GRIDWARD_{field.name.upper()}"
            if text := os.environ.get(name):
                numbers[field.name] = _positive(name, text, field.type)
        return cls(url, **numbers)


def _positive(name: str, text: str, kind: Any) -> float:
    try:
        if 0 < (value := kind(text)) < 1e10:
            return value  # type: ignore[no-any-return]
    except ValueError:
        pass
    raise InvalidInputError(name, f'"{text}" is not a {"whole " * (kind is int)}number above 0.')


def addresses_of(service: str) -> list[str]:
    """Where a service's replicas are. A host name may stand for many."""
    variable = f"GRIDWARD_{service.upper()}"
    addresses = os.environ.get(variable, "").replace(",", " ").split()
    if not addresses or not all(address.rpartition(":")[2].isdecimal() for address in addresses):
        raise InvalidInputError(variable, "set it to the service's HOST:PORT, or a list of them.")
    return addresses
