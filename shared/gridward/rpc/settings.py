"""Numbers from GRIDWARD_* environment variables."""

import os
from typing import Any

from gridward.errors import InvalidInputError


def setting(name: str, default: Any, kind: Any = float) -> Any:
    """The number above 0 in the variable of this name: "lease_s" reads GRIDWARD_LEASE_S."""
    variable = f"GRIDWARD_{name.upper()}"
    if not (text := os.environ.get(variable)):
        return default
    try:
        if 0 < (value := kind(text)) < 1e10:
            return value
    except ValueError:
        pass
    cause = f'"{text}" is not a {"whole " * (kind is int)}number above 0.'
    raise InvalidInputError(variable, cause)


def hang_s() -> float:
    """How long a process may show no sign of life before it is killed and started again."""
    return float(setting("hang_s", 30))
