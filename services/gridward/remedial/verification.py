"""What every answer ends with: the check of a state by AC power flow, and notes on its case."""

from collections.abc import Iterable, Iterator

from gridward.arrays import Reals
from gridward.network import Grid
from gridward.security.contingency import Contingency
from gridward.security.limits import Limits
from gridward.security.results import OUT_OF_BAND
from gridward.security.screened import overload_of, voltage_violation_of
from gridward.text.coverage import NO_RATINGS_NOTE, has_no_ratings, out_already
from gridward.v1.contingency_pb2 import VIOLATION_KIND_OVERLOAD
from gridward.v1.remedial_pb2 import AcCheck
from gridward.v1.security_pb2 import Coverage


def check_of(limits: Limits, values: Reals, contingency: str) -> AcCheck:
    """Every limit that a measured state breaks, those of the base case included."""
    rows = (limits.post_contingency if contingency else limits.normal).violated(values)
    check = AcCheck(converged=True, violations=limits.violations(rows, values[rows], contingency))
    for violation in check.violations:
        if violation.kind == VIOLATION_KIND_OVERLOAD:
            check.overloads.append(overload_of(violation))
        elif violation.kind in OUT_OF_BAND:
            check.voltage_violations.append(voltage_violation_of(violation))
    return check


def notes_on(grid: Grid, coverage: Coverage, contingencies: Iterable[Contingency]) -> Iterator[str]:
    """On what passes only because there is nothing to it."""
    if has_no_ratings(coverage):
        yield NO_RATINGS_NOTE
    opened = dict.fromkeys(element for one in contingencies for element in one.opens)
    out = [one.name for one in opened if not grid.table_of(one).in_service[one.position]]
    if out:
        yield out_already(out)
