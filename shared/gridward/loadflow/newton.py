"""Newton's method on the power-flow equations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Reals
from gridward.loadflow.equations import Demand, Equations, Unknowns
from gridward.loadflow.flow import Flow
from gridward.sparse import SingularError

SUSPECT_VM = 0.5
"""Below this a solution may be on the lower half of the P-V curve."""
_MOST_ITERATIONS = 30
_HOPELESS_GROWTH = 1e4
FALSE_ROOT = 1e-3  # pu; zero voltage at an unloaded bus satisfies the equations too
_LONGEST_DAMPED_STEP = 0.25  # pu or radians


class Attempt(NamedTuple):
    """How Newton's method ended. On failure, `needed` and the worst node are from its best step."""

    converged: bool
    iterations: int
    needed: Complexes
    worst_node: int
    worst_mismatch: float


def solve_from(
    flow: Flow, starts: Iterator[Unknowns], tolerance: float, damped: bool = False
) -> Attempt:
    """Take full steps from the first start, then damped ones from the next.

    The solution goes into `flow`. Without one, this returns the attempt that came nearest.
    """
    equations, admittance, demand = flow.equations(), flow.matrix, flow.net_demand
    solutions: list[tuple[Unknowns, Attempt]] = []
    failures: list[Attempt] = []
    for tried, unknowns in enumerate(starts):
        unknowns.hold_setpoints(flow.bus_types)
        with np.errstate(all="ignore"):
            attempt = newton(
                equations, admittance, demand, unknowns, tolerance, damped or tried > 0
            )
        if not attempt.converged:
            failures.append(attempt)
            continue
        solutions.append((unknowns, attempt))
        if unknowns.vm.min() > SUSPECT_VM:
            break
    if not solutions:
        return min(failures, key=lambda failure: failure.worst_mismatch)
    flow.unknowns, attempt = max(solutions, key=lambda solution: solution[0].vm.min())
    flow.voltage = flow.unknowns.vm * np.exp(1j * flow.unknowns.va)
    flow.needed, flow.det_sign = attempt.needed, 0
    flow.iterations += attempt.iterations
    return attempt


def det_sign_of(flow: Flow, attempt: Attempt) -> int:
    """Of a flow that `solve_from` has just solved: the sign of its Jacobian's determinant, over
    that of the same grid with no flows. That one is positive unless some reactance is negative."""
    equations, branches = flow.equations(), flow.grid.branches
    try:
        if not attempt.iterations:
            equations.factorise()
        sign, kept = equations.det_sign(), equations.unloaded_signs
        if (branches.impedance.imag >= 0).all():
            return sign
        key = (branches.impedance * branches.in_service).tobytes()
        return sign * (kept.get(key) or kept.put(key, _unloaded_sign(flow), 1))
    except SingularError:
        return 0


def _unloaded_sign(flow: Flow) -> int:
    branches, equations, size = flow.grid.branches, flow.equations(), flow.topology.node_count
    series = np.zeros(len(branches), np.complex128)
    np.divide(1, branches.impedance, out=series, where=branches.in_service & ~branches.ideal)
    flat = Unknowns(np.ones(size), np.zeros(size), np.zeros(size))
    nothing = Demand(*np.zeros((3, size), np.complex128))
    equations.evaluate(flow.series_matrix(series), nothing, flat)
    equations.factorise()
    sign = equations.det_sign()
    equations.evaluate(flow.matrix, flow.net_demand, flow.unknowns)
    return sign


def newton(
    equations: Equations,
    admittance: sparse.csc_array,
    demand: Demand,
    state: Unknowns,
    tolerance: float,
    damped: bool = False,
) -> Attempt:
    """Move `state` to a solution."""
    allowed = allowed_mismatch(equations, admittance, tolerance)
    nodes = np.append(equations.p_nodes, equations.q_nodes)
    best = Attempt(False, 0, demand.power, 0, np.inf)
    for iteration in range(_MOST_ITERATIONS + 1):
        mismatch, needed = equations.evaluate(admittance, demand, state)
        size = np.abs(mismatch)
        if (size <= allowed).all():
            return Attempt(bool((state.vm > FALSE_ROOT).all()), iteration, needed, *best[3:])
        worst = int(size.argmax())
        if size[worst] < best.worst_mismatch:
            best = Attempt(False, iteration, needed, int(nodes[worst]), float(size[worst]))
        elif not size[worst] < _HOPELESS_GROWTH * max(best.worst_mismatch, 1):
            break
        try:
            step = -equations.factorise().solve(mismatch)
        except SingularError:
            break
        if damped:
            step *= _damping(equations, admittance, step)
        equations.advance(state, step)
    return best._replace(iterations=iteration)


def allowed_mismatch(equations: Equations, admittance: sparse.csc_array, tolerance: float) -> Reals:
    """Next to a very short line, rounding alone leaves a mismatch that no step can remove."""
    rounding = 8 * np.finfo(float).eps * np.abs(admittance.diagonal())
    return tolerance + equations.by_equation(rounding * (1 + 1j))


def _damping(equations: Equations, admittance: sparse.csc_array, step: Reals) -> float:
    """The part of a step that moves no magnitude, and no angle across a branch, too far."""
    moved = equations.by_node(step)
    across = moved.va[admittance.indices] - np.repeat(moved.va, np.diff(admittance.indptr))
    longest = max(np.abs(moved.vm).max(), np.abs(across).max())
    return float(_LONGEST_DAMPED_STEP / max(longest, _LONGEST_DAMPED_STEP))
