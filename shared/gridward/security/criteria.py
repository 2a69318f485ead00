"""What "secure" means: the default criteria, and the test of a value against its limits."""

from math import inf
from typing import Any

from gridward.errors import InvalidInputError
from gridward.messages import with_defaults
from gridward.v1.contingency_pb2 import RATING_B, RegionalLimits, SecurityLimits
from gridward.v1.study_pb2 import StudyCriteria

PLANNERS_BAND = RegionalLimits(
    vm_min_pu=0.95, vm_max_pu=1.05, outage_vm_min_pu=0.9, outage_vm_max_pu=1.1
)
DEFAULT_LIMITS = SecurityLimits(
    worsening_pct=1,
    worsening_pu=0.005,
    island_imbalance_max_pct=10,
    unbalance_max_pct=2,  # The limit of EN 50160.
)
"""For every command."""
BARE_CASE = StudyCriteria(case_voltage_limits=True, outage_rating=RATING_B)
"""What a case with no study file is judged by."""

_STUDY_DEFAULTS = StudyCriteria(
    vm_min_pu=PLANNERS_BAND.vm_min_pu,
    vm_max_pu=PLANNERS_BAND.vm_max_pu,
    loading_max_pct=100,
    damping_min_pct=5,
    load_margin_min_pct=5,
)
_BAND_FIELDS = ("vm_min_pu", "vm_max_pu", "outage_vm_min_pu", "outage_vm_max_pu")
_NOT_NEGATIVE = (
    "load_loss_max_mw",
    "unbalance_max_pct",
    "worsening_pct",
    "worsening_pu",
    "island_imbalance_max_pct",
)


def is_violated(value: float, lower: float = -inf, upper: float = inf) -> bool:
    """The one decision that a limit is violated. `limits` compiles it for whole vectors.

    NaN stands for a quantity that does not exist, such as a dead bus's voltage, and violates none.
    """
    return value < lower or value > upper


def completed(given: StudyCriteria) -> StudyCriteria:
    """With every default filled in, and checked.

    A voltage limit that is stated also holds after a contingency, unless that has its own.
    """
    criteria = with_defaults(given, _STUDY_DEFAULTS)
    lowest = criteria.vm_min_pu
    highest = criteria.vm_max_pu
    if criteria.case_voltage_limits and not given.HasField("vm_min_pu"):
        lowest = PLANNERS_BAND.outage_vm_min_pu
    if criteria.case_voltage_limits and not given.HasField("vm_max_pu"):
        highest = PLANNERS_BAND.outage_vm_max_pu
    criteria = with_defaults(
        criteria, StudyCriteria(outage_vm_min_pu=lowest, outage_vm_max_pu=highest)
    )
    _check_band("vm_min_pu", criteria.vm_min_pu, criteria.vm_max_pu)
    _check_band("outage_vm_min_pu", criteria.outage_vm_min_pu, criteria.outage_vm_max_pu)
    if criteria.loading_max_pct <= 0:
        raise InvalidInputError("criteria.loading_max_pct", "must be above 0.")
    if criteria.HasField("rating_scale") and criteria.rating_scale <= 0:
        raise InvalidInputError("criteria.rating_scale", "must be above 0.")
    if not 0 <= criteria.damping_min_pct < 100:
        raise InvalidInputError("criteria.damping_min_pct", "must be from 0 to 100.")
    for name in ("load_margin_min_pct", *_NOT_NEGATIVE):
        if getattr(criteria, name) < 0:
            raise InvalidInputError(f"criteria.{name}", "it cannot be negative.")
    return criteria


def _check_band(field: str, lowest: float, highest: float) -> None:
    if not 0 < lowest < highest < 2:
        band = f"{lowest:g} to {highest:g}"
        cause = f"{band} is no voltage band. Give it in pu, such as 0.95 to 1.05."
        raise InvalidInputError(f"criteria.{field}", cause)


def security_limits(given: StudyCriteria) -> SecurityLimits:
    """Those of a study's criteria that a back end judges.

    What the user stated becomes a region over the whole network. The rest of the band stays a
    default, which the case's own limits or a monitored element file may replace.
    """
    criteria = completed(given)
    stated = RegionalLimits(**_shared_fields(given, RegionalLimits), origin="criteria")
    fields = _shared_fields(given, SecurityLimits) | {"regions": [stated, *given.regions]}
    return SecurityLimits(
        **fields,
        default_band=RegionalLimits(**{name: getattr(criteria, name) for name in _BAND_FIELDS}),
        ignore_case_voltage_limits=not given.case_voltage_limits,
    )


def _shared_fields(criteria: StudyCriteria, message_type: Any) -> dict[str, Any]:
    names = message_type.DESCRIPTOR.fields_by_name
    return {field.name: value for field, value in criteria.ListFields() if field.name in names}


def completed_limits(given: SecurityLimits) -> SecurityLimits:
    """With every default filled in, and checked."""
    for name in _NOT_NEGATIVE:
        if getattr(given, name) < 0:
            raise InvalidInputError(name, "it cannot be negative.")
    return with_defaults(given, DEFAULT_LIMITS)
