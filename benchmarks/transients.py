"""Switching waveforms beside ngspice, and how their cost grows with the network."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, best_seconds, duration, speedup
from benchmarks.spice import control, cosine, run_spice
from benchmarks.tiling import tiled
from gridward.arrays import Reals
from gridward.formats import read_network
from gridward.loadflow import solve_ac
from gridward.network import Grid, grid_of
from gridward.phases.sequences import POSITIVE
from gridward.progress import quiet
from gridward.transients.waveforms import simulate
from gridward.v1.transients_pb2 import BreakerClosing, SwitchingScenario

_EXAMPLE = Path(__file__).parents[1] / "examples" / "loop-115kv"
_OUTAGE = "branch:west:hub + branch:west:town"
_CLOSE_S, _UNTIL_S, _STEP_S = 0.02, 0.2, 1e-6


def _voltages(grid: Grid, bank: str, step_s: float, *outages: str) -> Reals:
    """In pu of the crest, by step, bus and phase."""
    closing = BreakerClosing(element=bank, at_s=_CLOSE_S)
    scenario = SwitchingScenario(
        until_s=_UNTIL_S, step_s=step_s, closes=[closing], outages=outages, pi_lines=True
    )
    return simulate(grid, scenario, quiet).voltages


def figures() -> Iterator[Figure]:
    """Both use pi sections and the same step. Errors are against a step ten times shorter."""
    network = read_network(_EXAMPLE)
    grid = grid_of(network)
    probes = [f"v(n{bus}{phase})" for bus in range(grid.shown_buses) for phase in "abc"]
    theirs = partial(run_spice, list(_netlist(grid)), _STEP_S, _UNTIL_S, probes)
    ours = partial(_voltages, grid, "whole", _STEP_S, _OUTAGE)
    fine = _voltages(grid, "whole", _STEP_S / 10, _OUTAGE)[::10].reshape(-1, len(probes))
    table, times = theirs(), _STEP_S * np.arange(len(fine))
    their_error = max(
        abs(np.interp(times, table[:, 0], column) - exact).max()
        for column, exact in zip(table.T[1:], fine.T, strict=True)
    )
    our_error = abs(ours().reshape(fine.shape) - fine).max()
    ours_s, theirs_s = best_seconds(ours, theirs, repeats=2)
    what = f"115 kV example; error {our_error:.2%} of crest, and ngspice's {their_error:.2%}"
    yield speedup(what, ours_s, "ngspice", theirs_s, 10)

    grids = [grid_of(tiled(network, copies, "grid")) for copies in (3, 30)]
    few, many = best_seconds(
        *(partial(_voltages, one, "shunt:hub.0:whole", 2e-5) for one in grids), repeats=3
    )
    outcome = f"{many / few:.1f} times as long (target 15)"
    yield Figure(
        "Waveforms of 180 buses",
        duration(many),
        f"18 buses {duration(few)}",
        outcome,
        many <= 15 * few,
    )


def _netlist(grid: Grid) -> Iterator[str]:
    """The radial network in per unit, at rest. Poles close together, so phases are uncoupled."""
    grid = grid.switched(grid.outage(_OUTAGE, ""), False)
    point, branches, hertz = solve_ac(grid), grid.branches, grid.network.frequency_hz
    omega = 2 * np.pi * hertz
    yield control("close", _CLOSE_S)
    for phase, turn in zip("abc", POSITIVE, strict=True):
        voltage, node = point.voltage * turn, [f"n{bus}{phase}" for bus in range(len(grid.buses))]
        yield cosine(f"V{phase}", node[-1], "0", voltage[-1], hertz)
        for k in np.flatnonzero(branches.in_service).tolist():
            a, b, z = branches.from_bus[k], branches.to_bus[k], branches.impedance[k]
            yield f"R{k}{phase} {node[a]} m{k}{phase} {z.real}"
            flow = (voltage[a] - voltage[b]) / z
            yield f"L{k}{phase} m{k}{phase} {node[b]} {z.imag / omega} IC={flow.real}"
            for end in (a, b) if (half := branches.shunt_to[k].imag) else ():
                yield f"C{k}e{end}{phase} {node[end]} 0 {half / omega} IC={voltage[end].real}"
        for k, bus in enumerate(grid.loads.bus.tolist()):
            y = point.load[k].conjugate() / point.vm[bus] ** 2
            yield f"RL{k}{phase} {node[bus]} 0 {1 / y.real}"
            flow = 1j * y.imag * voltage[bus]
            yield f"LL{k}{phase} {node[bus]} 0 {-1 / (y.imag * omega)} IC={flow.real}"
        solar, hub = grid.generators.bus[0], grid.shunts.bus[0]
        yield cosine(
            f"I{phase}", "0", node[solar], (point.generation[0] / voltage[solar]).conjugate(), hertz
        )
        z, reactor = 1 / grid.shunts.admittance[0], 0.5e-3 * grid.base_mva / 115**2
        yield f"S{phase} {node[hub]} s{phase} close 0 pole"
        yield f"RB{phase} s{phase} t{phase} {z.real - 1e-4}"
        yield f"LB{phase} t{phase} u{phase} {reactor}"
        yield f"CB{phase} u{phase} 0 {1 / (omega * (omega * reactor - z.imag))}"
