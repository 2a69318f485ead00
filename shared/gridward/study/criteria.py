"""A study's criteria, with their defaults."""

from typing import Any

from gridward.errors import InvalidInputError
from gridward.messages import with_defaults
from gridward.v1.contingency_pb2 import RegionalLimits, SecurityLimits
from gridward.v1.study_pb2 import StudyCriteria

_DEFAULTS = StudyCriteria(
    vm_min_pu=0.95, vm_max_pu=1.05, loading_max_pct=100, damping_min_pct=5, load_margin_min_pct=5
)


def completed(given: StudyCriteria) -> StudyCriteria:
    criteria = with_defaults(given, _DEFAULTS)
    for name in ("vm_min_pu", "vm_max_pu"):
        if not criteria.HasField(f"outage_{name}"):  # type: ignore[arg-type]
            setattr(criteria, f"outage_{name}", getattr(criteria, name))
    for band in ("vm", "outage_vm"):
        low, high = getattr(criteria, f"{band}_min_pu"), getattr(criteria, f"{band}_max_pu")
        if not 0 < low < high < 2:
            cause = f"{low:g} to {high:g} is no voltage band. Give it in pu, such as 0.95 to 1.05."
            raise InvalidInputError(f"criteria.{band}_min_pu", cause)
    if criteria.loading_max_pct <= 0:
        raise InvalidInputError("criteria.loading_max_pct", "must be above 0.")
    if not 0 <= criteria.damping_min_pct < 100:
        raise InvalidInputError("criteria.damping_min_pct", "must be from 0 to 100.")
    for name in ("load_margin_min_pct", "load_loss_max_mw", "unbalance_max_pct"):
        if getattr(criteria, name) < 0:
            raise InvalidInputError(f"criteria.{name}", "it cannot be negative.")
    return criteria


def security_limits(criteria: StudyCriteria) -> SecurityLimits:
    """Those of completed criteria that the contingency engine judges."""
    given = {field.name: value for field, value in criteria.ListFields()}

    def shared_with(message: Any) -> dict[str, Any]:
        return {name: given[name] for name in message.DESCRIPTOR.fields_by_name if name in given}

    everywhere = RegionalLimits(**shared_with(RegionalLimits), origin="criteria")
    return SecurityLimits(
        **shared_with(SecurityLimits) | {"regions": [everywhere, *criteria.regions]}
    )
