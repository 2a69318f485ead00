"""AC power flow on case9241pegase, beside lightsim2grid with KLU."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, best_seconds, matpower_case, speedup
from benchmarks.lightsim import lightsim_grid
from gridward.arrays import Complexes
from gridward.formats import read_network
from gridward.loadflow import AcSolver
from gridward.network import grid_of

CASE = "case9241pegase"


def figures() -> Iterator[Figure]:
    """Both keep their structure, start flat, stop at 1e-8 pu, and work out the branch flows."""
    from lightsim2grid.algorithm import AlgorithmType

    solver, rival = AcSolver(grid_of(read_network(matpower_case(CASE)))), lightsim_grid(CASE)
    rival.change_algorithm(AlgorithmType.NRSing_KLU)
    flat = np.ones(len(solver.grid.buses), np.complex128)

    def theirs() -> Complexes:
        return np.asarray(rival.ac_pf(flat.copy(), 30, 1e-8 * 100))

    np.testing.assert_allclose(solver.solve(start=flat).voltage, theirs(), atol=1e-6)
    ours_s, theirs_s = best_seconds(lambda: solver.solve(start=flat), theirs, repeats=30)
    yield speedup(f"AC power flow, {CASE}", ours_s, "lightsim2grid", theirs_s, at_least=1)
