"""Violations in the forms that results give them."""

from collections.abc import Iterator, Sequence

from gridward.arrays import Reals
from gridward.contingency import Limits
from gridward.network import Element, Grid
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import remedial_pb2 as api

_OUT_OF_BAND = (kinds.VIOLATION_KIND_LOW_VOLTAGE, kinds.VIOLATION_KIND_HIGH_VOLTAGE)
_UNSUPPLIED = (
    kinds.VIOLATION_KIND_BLACKOUT,
    kinds.VIOLATION_KIND_SHORTFALL,
    kinds.VIOLATION_KIND_LOAD_CUT_OFF,
)


def check_of(limits: Limits, values: Reals, contingency: str) -> api.AcCheck:
    """Every limit that a measured state breaks, those of the base case included."""
    broken = (limits.plain_after if contingency else limits.before).broken(values)
    check = api.AcCheck(converged=True, violations=limits.violations(values, broken, contingency))
    for found in check.violations:
        if found.kind == kinds.VIOLATION_KIND_OVERLOAD:
            check.overloads.append(_overload(found))
        elif found.kind in _OUT_OF_BAND:
            check.voltage_violations.append(_voltage(found))
    return check


def screened(name: str, violations: Sequence[kinds.Violation], splits: bool) -> api.ScreenedOutage:
    """`violations` has the worst of each kind first."""
    row = api.ScreenedOutage(outage=name, violations=violations, splits=splits)
    for found in violations:
        if (kind := found.kind) == kinds.VIOLATION_KIND_OVERLOAD:
            if not row.overloads:
                row.worst_overload.CopyFrom(_overload(found))
            row.overloads += 1
        elif kind in _OUT_OF_BAND and not row.HasField("worst_voltage"):
            row.worst_voltage.CopyFrom(_voltage(found))
        elif kind in _UNSUPPLIED:
            row.unsupplied_mw += found.value
        elif kind == kinds.VIOLATION_KIND_SURPLUS:
            row.surplus_mw = found.value
        elif kind == kinds.VIOLATION_KIND_NO_SOLUTION:
            row.diverges = True
    return row


def gravity(row: api.ScreenedOutage) -> tuple[float, ...]:
    """For ranking: no solution, then load that must be shed, then loading, then voltage.

    In AC, load that only the failed equipment fed ranks below all of those.
    """
    lost = row.remedy.curtailed_mw if row.HasField("remedy") else row.unsupplied_mw
    radial = sum(v.value for v in row.violations if v.kind == kinds.VIOLATION_KIND_LOAD_CUT_OFF)
    return (
        row.diverges or (bool(row.no_remedy) and not row.violations),
        round(max(lost - radial, 0), 4),
        row.worst_overload.loading_pct,
        abs(row.worst_voltage.vm_pu - row.worst_voltage.limit_pu),
        len(row.violations) > bool(radial),
        radial,
    )


def already_out(grid: Grid, outage: Sequence[Element]) -> Iterator[str]:
    for element in outage:
        if not grid.table_of(element).in_service[element.position]:
            yield f"{element.name} is out of service already."


def _overload(found: kinds.Violation) -> api.Overload:
    return api.Overload(element=found.element, loading_pct=100 * found.value / found.limit)


def _voltage(found: kinds.Violation) -> api.VoltageViolation:
    bus = found.element.removeprefix("bus:")
    return api.VoltageViolation(bus=bus, vm_pu=found.value, limit_pu=found.limit)
