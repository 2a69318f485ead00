"""The largest requests that Gridward takes. All are far above real use."""

from gridward.errors import InvalidInputError

MESSAGE_BYTES = 256 * 2**20
BUSES = 500_000
ELEMENTS = 5_000_000
RECORDED_VALUES = 50_000_000
"""Rows times channels in one time series."""
STEPS = 50_000_000
"""Time steps in one simulation."""
SAMPLES = 100_000_000
"""Monte Carlo samples in one run."""
NESTING = 32
"""Levels of a YAML or JSON file."""


def require_at_most(place: str, what: str, amount: float, limit: int, cure: str = "") -> None:
    """Refuse before the work starts, so that an absurd request costs neither time nor memory."""
    if not amount <= limit:
        cause = f"{amount:,.0f} {what} is more than the limit of {limit:,}. {cure}"
        raise InvalidInputError(place, cause.rstrip())
