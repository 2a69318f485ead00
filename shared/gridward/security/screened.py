"""A row of the table of results as a `ScreenedOutage`, which sums up its violations."""

from gridward.equipment.ids import ElementId
from gridward.security.results import OUT_OF_BAND
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import remedial_pb2 as api

_UNSUPPLIED = (
    kinds.VIOLATION_KIND_BLACKOUT,
    kinds.VIOLATION_KIND_SHORTFALL,
    kinds.VIOLATION_KIND_LOAD_CUT_OFF,
)


def screened_outage(case: api.CaseResult) -> api.ScreenedOutage:
    row = api.ScreenedOutage(outage=case.name, violations=case.violations, splits=case.splits)
    if case.HasField("remedy"):
        row.remedy.CopyFrom(case.remedy)
        row.no_remedy = case.remedy.why_left
    for violation in case.violations:  # The worst of each kind comes first.
        if violation.kind == kinds.VIOLATION_KIND_OVERLOAD:
            if not row.overloads:
                row.worst_overload.CopyFrom(overload_of(violation))
            row.overloads += 1
        elif violation.kind in OUT_OF_BAND and not row.HasField("worst_voltage"):
            row.worst_voltage.CopyFrom(voltage_violation_of(violation))
        elif violation.kind in _UNSUPPLIED:
            row.unsupplied_mw += violation.value
        elif violation.kind == kinds.VIOLATION_KIND_SURPLUS:
            row.surplus_mw = violation.value
        elif violation.kind == kinds.VIOLATION_KIND_NO_SOLUTION:
            row.diverges = True
    return row


def severity_index(row: api.ScreenedOutage) -> tuple[float, ...]:
    """Higher for a worse one: no solution, then load that must be shed, loading, and voltage.

    Load that only the failed equipment fed ranks below all of those.
    """
    has_remedy = row.HasField("remedy")
    lost_mw = row.remedy.curtailed_mw if has_remedy else row.unsupplied_mw
    cut_off = [one for one in row.violations if one.kind == kinds.VIOLATION_KIND_LOAD_CUT_OFF]
    cut_off_mw = sum(one.value for one in cut_off)
    return (
        row.diverges or (bool(row.no_remedy) and not has_remedy),
        round(max(lost_mw - cut_off_mw, 0), 4),
        row.worst_overload.loading_pct,
        abs(row.worst_voltage.vm_pu - row.worst_voltage.limit_pu),
        len(row.violations) > len(cut_off),
        cut_off_mw,
    )


def overload_of(violation: kinds.Violation) -> api.Overload:
    loading_pct = 100 * violation.value / violation.limit
    return api.Overload(element=violation.element, loading_pct=loading_pct)


def voltage_violation_of(violation: kinds.Violation) -> api.VoltageViolation:
    (bus,) = ElementId.parse(violation.element).buses
    return api.VoltageViolation(bus=bus, vm_pu=violation.value, limit_pu=violation.limit)
