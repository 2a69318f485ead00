"""State estimation on a meshed grid beside pandapower, and on a feeder beside power-grid-model."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from benchmarks.harness import Figure, best_seconds, matpower_case, peak_megabytes, speedup
from gridward.arrays import Complexes
from gridward.client import Client
from gridward.estimation.estimator import Estimator
from gridward.estimation.measurements import Measurements, measurements_of, meter_at
from gridward.estimation.model import Kind, Model
from gridward.estimation.simulation import Truth, as_measurements, meters_on, truth_of, with_noise
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.v1.estimation_pb2 import EstimationOptions, Measurement, MeterAccuracy
from gridward.v1.network_pb2 import Network

_MESHED = "case2869pegase"
_FEEDER_KV = 22


def figures() -> Iterator[Figure]:
    yield _memory()
    yield from _beside_pandapower()
    yield from _beside_power_grid_model()
    yield _false_alarms()


def _metered(name: str) -> tuple[Truth, Measurements]:
    """Exact measurements of every voltage and injection, and of the flow in every line."""
    truth = truth_of(grid_of(read_network(matpower_case(name))))
    model = truth.model
    lines = model.from_ends[: len(model.grid.network.lines)]
    places = np.concatenate([model.voltages, model.injections, lines])
    return truth, truth.read_at(*meters_on(model, places), MeterAccuracy())


def _noisy(name: str) -> tuple[Network, list[Measurement]]:
    truth, exact = _metered(name)
    meters = [meter_at(truth.model, *at) for at in zip(exact.kind, exact.terminal, strict=True)]
    noisy = with_noise(exact, np.random.default_rng(0))
    return truth.model.grid.network, as_measurements(noisy, meters)


def _fitting(model: Model, measurements: Measurements) -> Callable[[], Complexes]:
    """What the peers do: from a flat start to voltages and flows. The structure is kept."""
    wls = Estimator(model, measurements, EstimationOptions()).wls

    def fit() -> Complexes:
        found = wls.solve(measurements, np.ones(len(measurements)))
        assert found.converged
        model.powers(found.state)
        return model.phasors(found.state)[model.column]

    return fit


def _pandapower_net(network: Network) -> Any:
    """The passive network, which is all that an estimator needs. 1 ohm is 1 pu on every bus."""
    import pandapower as pp

    grid, kv, mva = grid_of(network), network.base_mva**0.5, network.base_mva
    branches, net = grid.branches, pp.create_empty_network(sn_mva=mva)
    pp.create_buses(net, len(grid.buses), kv)
    slack = grid.generators.bus[grid.generators.slack][0]
    pp.create_ext_grid(net, slack, va_degree=np.angle(grid.buses.voltage[slack], deg=True))
    drawn = grid.shunts.admittance.conj() * mva
    pp.create_shunts(net, grid.shunts.bus, drawn.imag, drawn.real)
    columns = (branches.from_bus, branches.to_bus, branches.impedance, branches.tap)
    a, b, z, _ = (column[branches.tap == 1] for column in columns)
    nanofarads = 2e9 * branches.shunt_to[branches.tap == 1].imag / (2 * np.pi * net.f_hz)
    pp.create_lines_from_parameters(net, a, b, 1, z.real, z.imag, nanofarads, 1)
    a, b, z, tap = (column[branches.tap != 1] for column in columns)
    data = (mva, kv * abs(tap), kv, 100 * z.real, 100 * abs(z) * np.sign(z.imag), 0, 0)
    pp.create_transformers_from_parameters(net, a, b, *data, np.angle(tap, deg=True))
    return net


def pandapower_rival(name: str) -> tuple[Network, list[Measurement], Callable[[], Complexes]]:
    """A case, noisy measurements of it, and pandapower's estimate of its voltages from those."""
    import pandas as pd
    from pandapower.estimation import estimate

    network, measurements = _noisy(name)
    net, model = _pandapower_net(network), Model(grid_of(network))
    terminal = measurements_of(model, measurements, "").terminal
    on_line = terminal >= 2 * model.size
    net.measurement = pd.DataFrame(
        {
            "name": None,
            "measurement_type": [m.quantity[0] for m in measurements],
            "element_type": np.where(on_line, "line", "bus"),
            "element": np.where(on_line, terminal - 2 * model.size, model.bus[terminal]),
            # It counts a bus's power as a load's.
            "value": [m.value if m.to or m.quantity == "vm_pu" else -m.value for m in measurements],
            "std_dev": [m.sigma for m in measurements],
            "side": ["from" if m.to else None for m in measurements],
        }
    )

    def voltages() -> Complexes:
        with warnings.catch_warnings(action="ignore"):
            estimate(net, init="flat", tolerance=1e-5)
        found = net.res_bus_est
        return np.asarray(found.vm_pu * np.exp(1j * np.radians(found.va_degree)))

    return network, measurements, voltages


def _beside_pandapower() -> Iterator[Figure]:
    network, messages, theirs = pandapower_rival(_MESHED)
    grid = grid_of(network)
    measurements = measurements_of(Model(grid), messages, "")
    kept = _fitting(Model(grid), measurements)
    assert abs(kept() - theirs()).max() < 1e-6

    def whole_request() -> None:
        network.loads[0].p_mw += 1e-3  # So that no prepared grid serves.
        Client().estimate(network=network, measurements=messages)

    def after_a_new_shunt() -> None:
        network.shunts[0].q_mvar += 1e-6  # Nor the ordering, nor what is observable.
        whole_request()

    whole_s, afresh_s, theirs_s = best_seconds(whole_request, after_a_new_shunt, theirs, repeats=10)
    what = f"Estimate, {_MESHED}, {len(measurements):,} measurements"
    yield speedup(
        f"{what}, whole request with bad data and sigmas", whole_s, "pandapower", theirs_s, 5
    )
    yield speedup(
        f"{what}, the same after an admittance changed", afresh_s, "pandapower", theirs_s, 1
    )


def long_feeder(size: int) -> Network:
    """An assumed 22 kV tree, with sections from 3 m to 1 km and a load at every other bus."""
    random, network = np.random.default_rng(0), Network(base_mva=1, frequency_hz=50)
    network.buses.add(id="0", nominal_kv=_FEEDER_KV)
    network.sources.add(bus="0")
    for bus in range(1, size):
        before = bus - 1 if random.random() < 0.8 else random.integers(bus)
        z = (0.2 + 0.3j) / _FEEDER_KV**2 * 10 ** random.uniform(np.log10(0.003), 0)
        network.buses.add(id=str(bus), nominal_kv=_FEEDER_KV)
        network.lines.add(from_bus=str(before), to_bus=str(bus), r_pu=z.real, x_pu=z.imag)
        if bus % 2:
            p_mw = random.uniform(0.5, 1.5) * 10 / size
            network.loads.add(bus=str(bus), p_mw=p_mw, q_mvar=0.4 * p_mw)
    return network


def _power_grid_model(model: Model, measurements: Measurements) -> Callable[[], Complexes]:
    """Its default estimate of a `long_feeder`, from measurements in the order of `meters_on`."""
    import power_grid_model as pgm

    grid, volts, ohms, ids = model.grid, _FEEDER_KV * 1e3, _FEEDER_KV**2, count()
    tables = {}

    def add(kind: str, rows: int, **columns: Any) -> Any:
        table = tables[kind] = pgm.initialize_array("input", kind, rows)
        for name, column in {"id": list(islice(ids, rows)), **columns}.items():
            table[name] = column
        return table["id"]

    add("node", model.size, u_rated=volts)
    z, branches = grid.branches.impedance * ohms, grid.branches
    ends = {"from_node": branches.from_bus, "to_node": branches.to_bus}
    line = add(
        "line", len(z), **ends, from_status=1, to_status=1, r1=z.real, x1=z.imag, c1=0, tan1=0
    )
    add("source", 1, node=0, status=1, u_ref=1)
    load = add("sym_load", len(grid.loads), node=grid.loads.bus, status=1, type=0)
    sensed = np.zeros(len(model.bus), int)
    sensed[model.injections[grid.loads.bus]], sensed[model.from_ends] = load, line
    v, p, q = (
        measurements.take(np.flatnonzero(measurements.kind == Kind[k]))
        for k in ("MAGNITUDE", "P", "Q")
    )
    add(
        "sym_voltage_sensor",
        len(v),
        measured_object=v.terminal,
        u_measured=v.value * volts,
        u_sigma=v.sigma * volts,
    )
    is_flow, where = p.terminal >= 2 * model.size, pgm.MeasuredTerminalType
    watts = np.where(is_flow, 1e6, -1e6)
    add(
        "sym_power_sensor",
        len(p),
        measured_object=sensed[p.terminal],
        measured_terminal_type=np.where(is_flow, where.branch_from, where.load),
        p_measured=p.value * watts,
        q_measured=q.value * watts,
        p_sigma=p.sigma * 1e6,
        q_sigma=q.sigma * 1e6,
    )
    theirs = pgm.PowerGridModel(tables)

    def voltages() -> Complexes:
        found = theirs.calculate_state_estimation(
            error_tolerance=1e-5, output_component_types=["node", "line"]
        )
        return np.asarray(found["node"]["u_pu"] * np.exp(1j * found["node"]["u_angle"]))

    return voltages


def _beside_power_grid_model() -> Iterator[Figure]:
    """Every load has a meter, as do every tenth line and every hundredth voltage."""
    from power_grid_model.errors import PowerGridError

    truth = truth_of(grid_of(long_feeder(10_000)))
    model, true = truth.model, truth.voltage[: truth.model.size]
    places = [model.voltages[::100], model.injections[model.has_load], model.from_ends[::10]]
    exact = truth.read_at(*meters_on(model, np.concatenate(places)), MeterAccuracy())

    def with_sigma(watts: float) -> Measurements:
        sigma = np.where(exact.kind <= Kind.Q, watts / 1e6, exact.sigma)
        return replace(exact, fixed_sigma=sigma)

    noisy = with_noise(with_sigma(1000), np.random.default_rng(0))
    ours, theirs = _fitting(model, noisy), _power_grid_model(model, noisy)
    assert abs(ours() - theirs()).max() < 1e-4
    ours_s, theirs_s = best_seconds(ours, theirs, repeats=200)
    what = "Estimate, 10,000-bus feeder"
    yield speedup(f"{what}, structure kept", ours_s, "power-grid-model", theirs_s, 1)

    error = abs(_fitting(model, with_sigma(3))() - true).max()
    try:
        outcome = f"{abs(_power_grid_model(model, with_sigma(3))() - true).max():.1e} pu"
    except PowerGridError as failure:
        outcome = f"fails ({type(failure).__name__})"
    figures = (f"{error:.1e} pu", f"power-grid-model {outcome}", "error (target 1e-08 pu)")
    yield Figure(f"{what}, exact measurements with sigmas of 3 W", *figures, bool(error < 1e-8))


def _memory() -> Figure:
    """The peak of a whole process that reads the case, and estimates it with a bad measurement."""
    megabytes = round(peak_megabytes(_estimate_with_a_bad_measurement))
    what = f"Estimate, {_MESHED}, with the bad-data test"
    return Figure(what, f"{megabytes} MB", "", "peak memory (target 500 MB)", megabytes < 500)


def _false_alarms(runs: int = 200) -> Figure:
    truth, exact = _metered(_MESHED)
    estimator, random = Estimator(truth.model, exact, EstimationOptions()), np.random.default_rng(0)
    alarms = sum(bool(estimator.estimate(with_noise(exact, random)).bad) for _ in range(runs))
    what = f"Estimate, {_MESHED}, runs that drop a good measurement"
    outcome = f"{alarms / runs:.1%} (target 5%)"
    return Figure(what, f"{alarms} of {runs}", "", outcome, alarms <= 0.05 * runs)


def _estimate_with_a_bad_measurement() -> None:
    network, measurements = _noisy(_MESHED)
    measurements[0].value *= 1.2
    assert Client().estimate(network=network, measurements=measurements).bad_measurements
