"""Unbalanced power flow beside OpenDSS, and three-phase estimation beside power-grid-model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from benchmarks.estimation import long_feeder
from benchmarks.harness import CASES, Figure, best_seconds, peak_megabytes, speedup
from gridward.arrays import Complexes
from gridward.client import Client
from gridward.estimation.feeder.estimator import FeederEstimator
from gridward.estimation.feeder.meters import FeederTruth
from gridward.estimation.feeder.sites import What
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind
from gridward.estimation.simulation import with_noise
from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import grid_of
from gridward.phases.controls import settle
from gridward.phases.expansion import as_feeder
from gridward.phases.flow import PhaseSolver
from gridward.phases.model import FeederModel
from gridward.phases.sequences import symmetric
from gridward.v1.estimation_pb2 import EstimationOptions, MeterAccuracy
from gridward.v1.network_pb2 import Network

_LARGE = CASES / "feeders" / "8500-Node" / "Master.dss"
_TOLERANCE = 1e-6


def figures() -> Iterator[Figure]:
    yield from _beside_opendss()
    yield from _beside_power_grid_model()
    megabytes = round(peak_megabytes(_estimate_with_a_bad_measurement))
    what = "Three-phase estimate, IEEE 8500, whole request with a bad measurement"
    yield Figure(what, f"{megabytes} MB", "", "peak memory (target 1,000 MB)", megabytes < 1000)


def _beside_opendss() -> Iterator[Figure]:
    """Both have the circuit read, and go from a changed tap and no load to one tolerance."""
    import opendssdirect as dss

    dss.Basic.AllowChangeDir(False)

    def their_whole() -> None:
        dss.Text.Command(f'redirect "{_LARGE}"')
        dss.Text.Command(f"solve maxiterations=200 maxcontroliter=200 tolerance={_TOLERANCE}")

    whole = best_seconds(
        lambda: Client().powerflow(network=read_network(_LARGE)), their_whole, repeats=2
    )
    dss.Text.Command("set controlmode=off")
    solver = PhaseSolver(FeederModel(read_network(_LARGE)))
    positions = settle(solver).flow.positions
    turns = count()

    def ours() -> float:
        nudged = positions._replace(taps=positions.taps + 1e-12 * next(turns))
        return solver.solve(nudged, tolerance=_TOLERANCE).losses

    def theirs() -> float:
        dss.Text.Command("init")
        dss.Solution.Solve()
        return float(dss.Circuit.Losses()[0] / 1e6)

    assert abs(ours() / theirs() - 1) < 1e-4
    ours_s, theirs_s = best_seconds(ours, theirs, repeats=9)
    yield speedup("Unbalanced flow, IEEE 8500, fixed taps", ours_s, "OpenDSS", theirs_s, 1)
    what = "Unbalanced flow, IEEE 8500, from its files, with controls"
    yield replace(
        speedup(what, whole[0], "OpenDSS", whole[1], 0),
        outcome=f"{whole[1] / whole[0]:.3g} times as fast (no target)",
    )


def unbalanced_tree(size: int) -> Network:
    """The balanced benchmark's tree, with Z0 = 3 Z1, and its loads split unevenly by phase."""
    balanced, random = long_feeder(size), np.random.default_rng(1)
    for line in balanced.lines:
        line.r0_pu, line.x0_pu = 3 * line.r_pu, 3 * line.x_pu
    network = as_feeder(solve_ac(grid_of(balanced)))
    loads = list(network.feeder.loads)
    del network.feeder.loads[:]
    for load in loads:
        for phase in (1, 2, 3):
            share = random.uniform(0.5, 1.5) / 3
            part = network.feeder.loads.add(
                id=f"{load.id}:{phase}", p_kw=share * load.p_kw, q_kvar=share * load.q_kvar
            )
            part.legs.bus, part.legs.kv = load.legs.bus, load.legs.kv
            part.legs.from_nodes[:], part.legs.to_nodes[:] = [phase], [0]
    return network


def _power_grid_model(
    truth: FeederTruth, measurements: Measurements, method: str
) -> Callable[[], Complexes]:
    import power_grid_model as pgm

    nodes, feeder, ids, tables = truth.model.nodes, truth.model.feeder, count(), {}

    def add(kind: str, rows: int, **columns: Any) -> Any:
        table = tables[kind] = pgm.initialize_array("input", kind, rows)
        for name, column in {"id": list(islice(ids, rows)), **columns}.items():
            table[name] = column
        return table["id"]

    add("node", len(nodes.ids), u_rated=1e3 * nodes.nominal_kv)
    r, x = (symmetric([getattr(o, part) for o in feeder.lines], 3) for part in ("r_ohm", "x_ohm"))
    values: dict[str, Any] = {
        "r1": r[:, 0, 0] - r[:, 0, 1],
        "x1": x[:, 0, 0] - x[:, 0, 1],
        "c1": 0,
        "tan1": 0,
    }
    values |= {f"{name[0]}0": 3 * values[name] for name in ("r1", "x1")} | {"c0": 0, "tan0": 0}
    ends = dict(zip(("from_node", "to_node"), np.array(truth.model.branch_buses).T, strict=True))
    line = add("line", len(r), **ends, from_status=1, to_status=1, **values)
    add("source", 1, node=0, status=1, u_ref=1)
    v, p, q = (
        measurements.take(np.flatnonzero(measurements.kind == Kind[k]))
        for k in ("MAGNITUDE", "P", "Q")
    )
    sites = [truth.sites[number] for number in p.terminal[::3]]
    is_flow = np.array([site.what == What.FLOW for site in sites])
    buses = [site.bus for site in sites if site.what != What.FLOW]
    loads = iter(add("asym_load", len(buses), node=buses, status=1, type=0))
    volts, watts = 1e3 * nodes.base_kv[0], np.where(is_flow, 1e6, -1e6)[:, None]
    add(
        "asym_voltage_sensor",
        len(v) // 3,
        measured_object=[truth.sites[number].bus for number in v.terminal[::3]],
        u_measured=v.value.reshape(-1, 3) * volts,
        u_sigma=v.sigma[::3] * volts,
    )
    where = pgm.MeasuredTerminalType
    add(
        "asym_power_sensor",
        len(sites),
        measured_object=[line[o.elements[0]] if o.elements else next(loads) for o in sites],
        measured_terminal_type=np.where(is_flow, where.branch_from, where.load),
        p_measured=p.value.reshape(-1, 3) * watts,
        q_measured=q.value.reshape(-1, 3) * watts,
        p_sigma=p.sigma.reshape(-1, 3) * 1e6,
        q_sigma=q.sigma.reshape(-1, 3) * 1e6,
    )
    theirs = pgm.PowerGridModel(tables)

    def voltages() -> Complexes:
        found = theirs.calculate_state_estimation(
            symmetric=False,
            calculation_method=method,
            error_tolerance=1e-5,
            output_component_types=["node", "line"],
        )["node"]
        return np.asarray(found["u_pu"] * np.exp(1j * found["u_angle"])).ravel()

    return voltages


def _beside_power_grid_model() -> Iterator[Figure]:
    """Every load has a meter, as do every tenth line and every hundredth bus, on all phases.

    The meters read a fifth less load than the case has, so our start is not the answer.
    """
    from power_grid_model.errors import PowerGridError

    case, today = unbalanced_tree(3000), unbalanced_tree(3000)
    for load in today.feeder.loads:
        load.p_kw, load.q_kvar = 0.8 * load.p_kw, 0.8 * load.q_kvar
    truth = FeederTruth(today)
    places = [site for site in truth.voltage_sites() if site.bus % 100 == 0]
    places += [site for site in truth.injection_sites() if site.bus]
    places += [site for site in truth.flow_sites() if site.elements[0] % 10 == 0]
    exact = truth.read_at(places, MeterAccuracy())
    exact = replace(exact, fixed_sigma=np.where(exact.kind <= Kind.Q, 1e-3, 2e-3))
    noisy = with_noise(exact, np.random.default_rng(0))
    wls = FeederEstimator(FeederTruth(case).flow, truth.sites, noisy, EstimationOptions()).wls

    def ours() -> Complexes:
        """What the peer does: voltages and flows, with no sigmas."""
        fit = wls.solve(noisy, np.ones(len(noisy)))
        assert fit.converged
        phasors = fit.state.view(np.complex128).ravel()
        wls.space.current @ phasors
        return np.asarray(wls.space.voltage @ phasors)

    rivals = {}
    for method in ("iterative_linear", "newton_raphson"):
        rival = _power_grid_model(truth, noisy, method)
        with suppress(PowerGridError):  # A method that fails is no rival.
            assert abs(abs(ours()) - abs(rival())).max() < 2e-3
            rivals[method] = rival
    ours_s, *theirs_s = best_seconds(ours, *rivals.values(), repeats=30)
    methods = list(rivals)
    what = f"Three-phase estimate, 3,000 buses, {len(noisy):,} measurements, structure kept"
    peer = f"power-grid-model ({methods[int(np.argmin(theirs_s))]})"
    yield speedup(what, ours_s, peer, min(theirs_s), 0.5)


def _estimate_with_a_bad_measurement() -> None:
    network = read_network(_LARGE)
    measurements = Client().simulate_readings(network=network).measurements
    measurements[100].value *= 1.2
    assert Client().estimate(network=network, measurements=measurements).bad_measurements
