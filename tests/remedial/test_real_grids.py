"""AC remedies on public grids, written out and checked by PYPOWER."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import read_network, write_network
from gridward.network import grid_of
from gridward.remedial.ac.analysis import Analysis
from gridward.security.contingency_list import single_outages
from gridward.v1 import remedial_pb2 as api
from gridward.v1.contingency_pb2 import VIOLATION_KIND_ISLAND, VIOLATION_KIND_LOAD_CUT_OFF
from gridward.v1.network_pb2 import Network
from tests.contingency.oracle import PD, PG, PMAX, PMIN, QD, QG, QMAX, QMIN, VG, VMAX, VMIN, Case
from tests.support import matpower_case, peer, reference_case

client = Client()
WORSENING = {"worsening_pct": 0.1, "worsening_pu": 0.001}
BEYOND_ANY_OPERATOR = (VIOLATION_KIND_LOAD_CUT_OFF, VIOLATION_KIND_ISLAND)
CASES = {
    "case39": lambda: matpower_case("case39"),
    "case_ACTIVSg500": lambda: matpower_case("case_ACTIVSg500"),
    "savnw": lambda: reference_case("savnw/savnw.RAW"),
    "texas-2000": lambda: reference_case("texas-2000/ACTIVSg2000.RAW"),
}


def excesses(network, path):
    """How far PYPOWER finds each branch, voltage and slack beyond its limit, as a share of it."""
    write_network(network, path)
    case = Case.read(path).solved(q_limits=False)
    by_current = [row.rated_by_current for row in (*network.lines, *network.transformers)]
    vm, gen, size = case.vm, case.gen, np.maximum(case.gen[:, PMAX], 1)
    span, judged = gen[:, QMAX] - gen[:, QMIN] + 1, case.regulating & case.live[case.at]
    reactive = np.maximum(gen[:, QG] - gen[:, QMAX], gen[:, QMIN] - gen[:, QG])
    return np.concatenate([
        case.loading_pct(np.array(by_current)) / 100 - 1,
        np.maximum(vm - case.bus[:, VMAX], case.bus[:, VMIN] - vm) * case.live,
        np.maximum(gen[:, PG] - gen[:, PMAX], gen[:, PMIN] - gen[:, PG]) / size * judged,
        (reactive / span - 0.01) * judged * (np.bincount(case.at, judged)[case.at] == 1),
    ])  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_nearly_every_contingency_gets_advice_that_pypower_bears_out(name, tmp_path):
    network, path = read_network(CASES[name]()), tmp_path / "case.m"
    grid = grid_of(network)
    analysis = Analysis(grid, api.RemedyOptions(q_limits=True, limits=WORSENING))
    standing = excesses(
        client.powerflow(network=network, q_limits=True, include_network=True).network, path
    )
    allowed = np.where(standing > 1e-6, standing + 1.01e-3, 1e-4)
    generators = slice(-2 * len(network.generators), None)
    allowed[generators][standing[generators] > 1e-6] = np.inf
    engine, cleared = analysis.engine, []
    outcomes = engine.run(single_outages(grid))
    failing = [
        outcome.contingency
        for _, outcome in outcomes
        if any(
            one.kind not in BEYOND_ANY_OPERATOR for one in engine.case_result(outcome).violations
        )
    ]
    for contingency in failing:
        remedy = analysis.case(contingency, lambda _: True, include_network=True).remedy
        cleared.append(all(one.kind == VIOLATION_KIND_ISLAND for one in remedy.left))
        moves = [abs(move.after_mw - move.before_mw) for move in remedy.moves if not move.tripped]
        assert len(moves) <= 10
        assert min(moves, default=1) > 0.999
        if cleared[-1]:
            assert (excesses(remedy.network, path) <= allowed).all(), contingency.name
    assert sum(cleared) >= 0.95 * len(failing) > 20


def least_cost(case, price):
    """PYPOWER's AC optimal power flow: 1 for each MW moved, and the price for each MW shed."""
    pypower, bus, gen = peer("pypower.api"), case.bus[:, :13].copy(), case.gen[case.gen[:, 7] > 0]
    loaded = np.flatnonzero(bus[:, PD] > 0)
    loads = np.zeros((len(loaded), gen.shape[1]))  # Dispatchable, at their own power factor.
    loads[:, [0, PG, PMIN, QG]] = np.transpose([loaded, *-bus[loaded][:, [PD, PD, QD]].T])
    loads[:, QMIN], loads[:, QMAX] = np.minimum(loads[:, QG], 0), np.maximum(loads[:, QG], 0)
    loads[:, [VG, 6, 7]], bus[loaded, PD], bus[loaded, QD] = (1, 100, 1), 0, 0
    held = gen[:, 0].astype(int)
    bus[held, VMIN] = np.minimum(np.maximum(bus[held, VMIN], 0.95), gen[:, VG])
    costs = [[1, 0, 0, 3, p - 2e3, 2e3, p, 0, p + 2e3, 2e3] for p in gen[:, PG]]
    costs += [[2, 0, 0, 2, price, -price * p, 0, 0, 0, 0] for p in loads[:, PG]]
    tables = {"bus": bus, "gen": np.vstack([gen, loads]), "branch": case.branch[:, :13].copy()}
    settings = pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    solved = pypower.opf(
        tables | {"version": "2", "baseMVA": case.base_mva, "gencost": np.array(costs)}, settings
    )
    assert solved["success"]
    return solved["f"]


@pytest.mark.parametrize(
    ("name", "outage"),
    [
        ("case24_ieee_rts", "branch:2:6"),
        ("case24_ieee_rts", "branch:14:16 + branch:12:23 + branch:13:23"),
        ("case24_ieee_rts", "branch:15:21:1 + branch:15:21:2"),
        ("case24_ieee_rts", "branch:15:24"),
        ("case39", "branch:21:22"),
        ("case39", "branch:13:14"),
        ("case39", "branch:16:21"),
    ],
)
def test_with_no_limit_on_actions_the_cost_is_that_of_an_optimal_power_flow(name, outage, tmp_path):
    network = read_network(matpower_case(name))
    options = {"q_limits": True, "most_generators": 0, "most_controls": 0, "least_move_mw": 0}
    base = client.remedy(network=network, ac=True, include_network=True, options={"q_limits": True})
    assert base.cleared
    secure = base.network
    request = {
        "network": secure,
        "outages": [outage],
        "ac": True,
        "include_network": True,
    }
    before = Network()
    before.CopyFrom(secure)
    after = client.remedy(**request, options=options)
    for branch, out in zip(
        (*before.lines, *before.transformers),
        (*after.network.lines, *after.network.transformers),
        strict=True,
    ):
        branch.out_of_service = out.out_of_service
    idle = client.remedy(**request, options={"q_limits": True, "forbidden_actions": range(1, 7)})
    for unit, given in zip(before.generators, idle.network.generators, strict=False):
        unit.p_mw = given.p_mw  # Moves count from the state after the outage, if it has one.
    write_network(before, tmp_path / "case.m")
    moved = sum(
        abs(a.p_mw - b.p_mw)
        for a, b in zip(after.network.generators, before.generators, strict=True)
    )
    ours, theirs = moved + 20 * after.curtailed_mw, least_cost(Case.read(tmp_path / "case.m"), 20)
    assert after.cleared
    assert ours == pytest.approx(theirs, rel=0.05)
