"""Screening beside lightsim2grid, reliability beside linprog, and the memory of a large remedy."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.harness import CASES, Figure, best_seconds, matpower_case, peak_megabytes, speedup
from benchmarks.lightsim import lightsim_grid
from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.tables.outage_data import read_outage_data
from gridward.network import grid_of
from gridward.remedial.options import options_of
from gridward.remedial.reliability.run import ReliabilityRun
from gridward.remedial.reliability.sampling import Sampling
from gridward.remedial.reliability.states import State
from gridward.remedial.system import System
from gridward.security.contingency_list import ContingencyList
from gridward.v1.remedial_pb2 import ReliabilityRequest, RemedyOptions

SAMPLES = 60_000


def figures() -> Iterator[Figure]:
    yield _screening("case2869pegase")
    yield _reliability()
    megabytes = peak_megabytes(large_remedy)
    what = "Remedy for the largest generator and flow, case9241pegase"
    yield Figure(what, f"{megabytes:.0f} MB", "", "target 1,000 MB", megabytes < 1000)


def _screening(name: str) -> Figure:
    """Each starts from its own grid model, and ends with every flow after every contingency."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP

    grid, rival = grid_of(read_network(matpower_case(name))), lightsim_grid(name)
    outages = ContingencyList.of(grid, (), branches_only=True)

    def ours() -> object:
        system = System(grid, options_of(grid, RemedyOptions()))
        return list(system.failing(outages))

    def theirs() -> object:
        analysis = ContingencyAnalysisCPP(rival)
        analysis.change_algorithm(AlgorithmType.DC_KLU)
        analysis.add_all_n1()
        analysis.compute(np.ones(len(grid.buses), np.complex128), 10, 1e-8)
        return analysis.compute_power_flows()

    ours_s, theirs_s = best_seconds(ours, theirs)
    return speedup(
        f"DC contingency analysis of {len(outages):,} outages, {name}",
        ours_s,
        "lightsim2grid",
        theirs_s,
        3,
    )


def _reliability() -> Figure:
    request = ReliabilityRequest(
        network=read_network(matpower_case("case24_ieee_rts")),
        outage_data=read_outage_data(CASES / "rts-79"),
        peak=True,
        samples=SAMPLES,
        options=RemedyOptions(rating_scale=0.6),
    )
    grid = grid_of(request.network)
    run = ReliabilityRun(System(grid, options_of(grid, request.options)), request)
    sampling = Sampling(run.problem, SAMPLES, request.seed, may_stop_early=False)
    counts: dict[State, int] = {}
    for block in range(sampling.blocks):
        for state, samples in sampling.draw(block)[0].items():
            counts[state] = counts.get(state, 0) + len(samples)

    (ours_s,) = best_seconds(lambda: Client().run(request), repeats=3)
    solved = [_by_linprog(run, state) for state in counts]
    edns = np.dot([shed for shed, _ in solved], list(counts.values())) / SAMPLES
    np.testing.assert_allclose(Client().run(request).edns_mw, edns, rtol=1e-6)
    what = f"Reliability of the RTS at 0.6 of its ratings, {len(counts):,} distinct states"
    return speedup(what, ours_s, "linprog", sum(seconds for _, seconds in solved), 10)


def _by_linprog(run: ReliabilityRun, state: State) -> tuple[float, float]:
    """The least curtailment by an angle-based program, and the time inside linprog alone."""
    system, out = run.problem.system, [run.problem.components.elements[k] for k in state]
    grid, model, size = system.grid.switched(out, False), system.network.model, len(system.load)
    incidence, generators = model.incidence.toarray(), grid.generators
    flows = (model.susceptance * grid.branches.in_service)[:, None] * incidence
    supply = np.hstack([np.eye(size)[:, generators.bus], np.eye(size)])
    within = np.hstack([np.vstack([flows, -flows]), np.zeros((2 * len(flows), supply.shape[1]))])
    most = np.append(system.generators.highest * generators.in_service, system.load)
    arguments = (
        np.append(np.zeros(size + len(generators)), np.ones(size)),
        *(sparse.csr_array(within), np.tile(system.limit_mw(after_outage=True), 2)),
        *(sparse.csr_array(np.hstack([-incidence.T @ flows, supply])), system.load),
        [(None, None)] * size + [(0, limit) for limit in most],
    )
    started = time.perf_counter()
    return linprog(*arguments).fun, time.perf_counter() - started


def large_remedy() -> None:
    """The rated branch with the largest flow, and the largest generator, out together."""
    network = read_network(matpower_case("case9241pegase"))
    flow = Client().powerflow(network=network, dc=True)
    branch = max(flow.branches, key=lambda row: abs(row.p_from_mw) * row.HasField("loading_pct"))
    generator = max(flow.units, key=lambda row: row.p_mw)
    remedy = Client().remedy(network=network, outages=[branch.element, generator.element])
    if not remedy.moves:
        raise RuntimeError("the outage needed no remedy")
