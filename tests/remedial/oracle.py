"""An independent, dense, angle-based model of the problem, and random networks to try it on."""

import numpy as np
from scipy.optimize import linprog

from gridward.v1.network_pb2 import Control
from tests.networks import line, network


def least_curtailment(case, out=()):
    """The least MW shed with the named elements out; None if nothing is feasible.

    Variables: angles, generator outputs, then load shed.
    """
    bus = {row.id: k for k, row in enumerate(case.buses)}
    generators = [u for u in case.generators if f"gen:{u.bus}:{u.id}" not in out]
    n, g = len(bus), len(generators)
    balance, demand = np.zeros((n, 2 * n + g)), np.zeros(n)
    for load in case.loads:
        demand[bus[load.bus]] += load.p_mw
    for k, unit in enumerate(generators):
        balance[bus[unit.bus], n + k] = 1
    balance[:, n + g :] = np.eye(n)
    rows, limits, needed = [], [], demand.copy()
    for ends, flow, shift, rating in branch_equations(case, out):
        row = np.append(flow, np.zeros(n + g))
        for end, sign in zip(ends, (1, -1), strict=True):
            balance[end] -= sign * row
            needed[end] += sign * shift
        if rating:
            rows += [row, -row]
            limits += [rating - shift, rating + shift]
    bounds = (
        [(None, None)] * n
        + [(u.p_min_mw, u.p_max_mw) for u in generators]
        + [(0, d) for d in demand]
    )
    cost = np.append(np.zeros(n + g), np.ones(n))
    solved = linprog(cost, rows or None, limits or None, balance, needed, bounds)
    return solved.fun if solved.success else None


def branch_equations(case, out):
    """Each branch's ends, its MW by angle, its MW from a phase shift, and its rating."""
    bus = {row.id: k for k, row in enumerate(case.buses)}
    for branch in (*case.lines, *case.transformers):
        if f"branch:{branch.from_bus}:{branch.to_bus}:{branch.circuit}" not in out:
            strength = case.base_mva / (branch.x_pu * (getattr(branch, "ratio", 0) or 1))
            ends, flow = (bus[branch.from_bus], bus[branch.to_bus]), np.zeros(len(bus))
            flow[list(ends)] = strength, -strength
            yield (
                ends,
                flow,
                -strength * np.radians(getattr(branch, "shift_deg", 0)),
                branch.rating_mva,
            )


def loadings(case, out, injection):
    """Each branch's flow over its rating. Fails unless every island balances."""
    equations = list(branch_equations(case, out))
    matrix, wanted = np.zeros((len(injection), len(injection))), injection.copy()
    for ends, flow, shift, _ in equations:
        for end, sign in zip(ends, (1, -1), strict=True):
            matrix[end] += sign * flow
            wanted[end] -= sign * shift
    angle = np.linalg.lstsq(matrix, wanted, rcond=1e-10)[0]
    np.testing.assert_allclose(matrix @ angle, wanted, atol=1e-4)
    return np.array(
        [abs(flow @ angle + shift) / (rating or np.inf) for _, flow, shift, rating in equations]
    )


def random_case(seed, minimum_output=False):
    """A balanced, connected network with tight ratings, its elements, and the random source."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 13))
    pairs = [(int(rng.integers(k)), k) for k in range(1, size)]
    pairs += [tuple(rng.choice(size, 2, replace=False)) for _ in range(rng.integers(size + 1))]
    branches = [
        line(
            str(a),
            str(b),
            rng.uniform(0.01, 0.1),
            circuit=str(k),
            rating_mva=rng.choice([0, 40, 70, 120]),
        )
        for k, (a, b) in enumerate(pairs)
    ]
    transformer = branches.pop() | {
        "ratio": rng.uniform(0.95, 1.05),
        "shift_deg": rng.uniform(-0.1, 0.1),
    }
    loads = [{"bus": str(k), "p_mw": rng.uniform(5, 60)} for k in range(size) if rng.random() < 0.8]
    total = sum(load["p_mw"] for load in loads)
    outputs = total * rng.dirichlet(np.ones(rng.integers(1, 5)))
    generators = [
        {
            "bus": str(rng.integers(size)),
            "id": str(k),
            "p_mw": output,
            "p_min_mw": output * rng.uniform(0, 0.9) * minimum_output,
            "p_max_mw": output * rng.uniform(1, 3) + 1,
            "control": Control.CONTROL_VOLTAGE if k else Control.CONTROL_SLACK,
        }
        for k, output in enumerate(outputs)
    ]
    case = network(
        map(str, range(size)),
        lines=branches,
        transformers=[transformer],
        loads=loads,
        generators=generators,
    )
    names = [f"branch:{a}:{b}:{k}" for k, (a, b) in enumerate(pairs)]
    return case, names + [f"gen:{unit['bus']}:{unit['id']}" for unit in generators], rng
