"""Newton's method on the power-flow equations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes, Reals
from gridward.loadflow.equations import Demand, Equations, State
from gridward.sparse import SingularError

_MOST_ITERATIONS = 30
_HOPELESS_GROWTH = 1e4
_FALSE_ROOT = 1e-3  # pu; zero voltage at an unloaded bus satisfies the equations too
_LONGEST_DAMPED_STEP = 0.25  # pu or radians


class Attempt(NamedTuple):
    """How Newton's method ended. On failure, `needed` and the worst node are from its best step."""

    converged: bool
    iterations: int
    needed: Complexes
    worst_node: int
    worst_mismatch: float


def newton(
    equations: Equations,
    admittance: sparse.csc_array,
    demand: Demand,
    state: State,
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
            return Attempt(bool((state.vm > _FALSE_ROOT).all()), iteration, needed, *best[3:])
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
