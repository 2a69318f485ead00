"""An unbalanced fault as the positive sequence sees it: one impedance to earth.

    phase to earth          Z2 + Z0 + 3 Zf
    two phases              Z2 + Zf
    two phases to earth     Z2 in parallel with Z0 + 3 Zf

Z2 and Z0 are the Thevenin impedances of the other two sequence networks at the fault.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridward.arrays import Complexes, Flags, sum_by
from gridward.devices.engine import network_equations
from gridward.network import BranchKind, Grid
from gridward.phases.sequence_data import is_earthed, line_matrices, through_neutral, zero_paths
from gridward.v1.network_pb2 import Generator, Line
from gridward.v1.transients_pb2 import FaultType

EARTH_FAULTS = (FaultType.FAULT_TYPE_PHASE_TO_EARTH, FaultType.FAULT_TYPE_TWO_PHASE_TO_EARTH)
_LEAKAGE_PU = 1e-9  # Gives an unearthed or dead part a finite impedance.
_SOLID_PU = 1e-9j


@dataclass(frozen=True, eq=False)
class Fault:
    """At a bus, or on a line at the share `along` of its length from its from bus."""

    type: "FaultType.ValueType"
    impedance: complex
    negative: complex | None
    """Z2, if the user gave it."""
    zero: complex | None
    bus: int | None = None
    line: int = 0
    along: float = 0.0

    @property
    def balanced(self) -> bool:
        return self.type not in (*EARTH_FAULTS, FaultType.FAULT_TYPE_TWO_PHASE)


def equivalent_impedance(fault: Fault, grid: Grid, machines: Flags, loads: Complexes) -> complex:
    """`machines` are those that are running and form a voltage, and `loads` are admittances."""
    if fault.balanced:
        return fault.impedance
    own = _negative_sequence(fault, grid, machines, loads)
    negative = own if fault.negative is None else fault.negative
    if fault.type not in EARTH_FAULTS:
        return negative + fault.impedance
    if (zero := fault.zero) is None:
        zero = own if lacking_zero_sequence(grid) else _zero_sequence(fault, grid, machines, loads)
    zero += 3 * fault.impedance
    if fault.type == FaultType.FAULT_TYPE_PHASE_TO_EARTH:
        return negative + zero
    return negative * zero / (negative + zero) or _SOLID_PU


def lacking_zero_sequence(grid: Grid) -> list[str]:
    """The elements without whose data the zero-sequence network is not known."""
    network, branches = grid.network, grid.branches
    known = [line.HasField("x0_pu") or bool(line.x_abc_ohm) for line in network.lines]
    known += [bool(transformer.vector_group.strip()) for transformer in network.transformers]
    rows = np.flatnonzero(~(np.array(known, np.bool_) | branches.ideal[: len(known)]))
    return [branches.names[row] for row in rows]


def _negative_sequence(fault: Fault, grid: Grid, machines: Flags, loads: Complexes) -> complex:
    """Machines are their subtransient impedances. Converters pass no negative sequence."""
    impedance = np.full(len(machines), _SOLID_PU)
    for row in np.flatnonzero(machines[: len(grid.network.generators)]).tolist():
        generator = grid.network.generators[row]
        impedance[row] = _on_system_base(
            grid, generator, _subtransient(generator) + _step_up(generator)
        )
    series = grid.branches.impedance[fault.line] if fault.bus is None else 0
    shunts = grid.shunts.admittance * grid.shunts.in_service
    to_earth = np.concatenate([machines / impedance, loads, shunts])
    return _thevenin(fault, grid, network_equations.two_ports(grid), to_earth, series)


def _zero_sequence(fault: Fault, grid: Grid, machines: Flags, loads: Complexes) -> complex:
    network, branches = grid.network, grid.branches
    ports = np.array(network_equations.two_ports(grid))  # Right as they are for switches.
    series = np.zeros(len(branches), np.complex128)
    for row in np.flatnonzero(branches.in_service & ~branches.ideal).tolist():
        if branches.kind[row] == BranchKind.LINE:
            line = network.lines[row]
            ohms = grid.buses.nominal_kv[branches.from_bus[row]] ** 2 / grid.base_mva
            series[row], charging = _line(line, branches.names[row], ohms)
            ends = complex(line.g_from_pu, line.b_from_pu), complex(line.g_to_pu, line.b_to_pu)
            ports[:, row] = np.array([1, -1, -1, 1]) / series[row]
            ports[[0, 3], row] += np.array(ends) + 0.5j * charging
        elif branches.kind[row] == BranchKind.TRANSFORMER:
            ports[:, row] = _transformer(grid, row)
        else:
            ports[:, row] = 0

    generators: list[Any] = [*network.generators, *network.sources]
    to_earth = [
        _earthing(grid, generator) * on for generator, on in zip(generators, machines, strict=True)
    ]
    shunts = grid.shunts.admittance * grid.shunts.in_service
    for elements, admittances in ((network.loads, loads), (network.shunts, shunts)):
        to_earth += list(admittances * [is_earthed(element) for element in elements])
    along = series[fault.line] if fault.bus is None else 0
    return _thevenin(fault, grid, tuple(ports), np.array(to_earth), along, at_terminals=True)


def _thevenin(
    fault: Fault,
    grid: Grid,
    ports: tuple[Complexes, ...],
    to_earth: Complexes,
    line_impedance: complex,
    at_terminals: bool = False,
) -> complex:
    """`to_earth` has the admittances of the generators, the loads and the shunts."""
    size, generators = len(grid.buses), grid.generators.bus.copy()
    if at_terminals:  # A source is earthed at its own bus, and not behind its hidden branch.
        generators[len(grid.network.generators) :] = [
            grid.bus(s.bus, "") for s in grid.network.sources
        ]
    buses = np.concatenate([generators, grid.loads.bus, grid.shunts.bus])
    entries = np.concatenate([*ports, sum_by(buses, to_earth, size) + _LEAKAGE_PU])
    matrix = sparse.csc_array((entries, network_equations.bus_pairs(grid)), shape=(size, size))
    shares = np.zeros(size, np.complex128)
    if fault.bus is None:
        shares[grid.branches.from_bus[fault.line]] += 1 - fault.along
        shares[grid.branches.to_bus[fault.line]] += fault.along
    else:
        shares[fault.bus] = 1
    within = line_impedance * fault.along * (1 - fault.along)
    return complex(shares @ splu(matrix).solve(shares) + within)


def _subtransient(generator: Generator) -> complex:
    """0 for a generator with no model, which as a machine is an infinite bus."""
    for given in generator.dynamics:
        if "h" in (numbers := given.parameters) and "htfrac" not in numbers:
            x = numbers.get("xdpp", numbers.get("xdp", generator.x_source_pu))
            return complex(numbers.get("ra", generator.r_source_pu), x)
    return 0


def _step_up(generator: Generator) -> complex:
    return complex(generator.r_step_up_pu, generator.x_step_up_pu) if generator.dynamics else 0


def _on_system_base(grid: Grid, generator: Generator, z: complex) -> complex:
    ratio = generator.step_up_ratio if _step_up(generator) and generator.step_up_ratio else 1
    return z * ratio**2 * grid.base_mva / (generator.base_mva or grid.base_mva) or _SOLID_PU


def _earthing(grid: Grid, generator: Any) -> complex:
    """Of a generator or a source. A generator's own step-up is an earthed wye on a delta."""
    is_generator = isinstance(generator, Generator)
    if is_generator and _step_up(generator):
        return 1 / _on_system_base(grid, generator, _step_up(generator))
    positive = _subtransient(generator) if is_generator else complex(generator.r_pu, generator.x_pu)
    zero = through_neutral(generator, positive)
    zero = _on_system_base(grid, generator, zero) if is_generator else zero or _SOLID_PU
    return is_earthed(generator) / zero


def _line(line: Line, name: str, ohms: float) -> tuple[complex, float]:
    """Its series impedance and its charging. Coupled phases are taken as transposed."""
    r, x, b = (float(matrix.sum()) / 3 for matrix in line_matrices(line, name, ohms))
    return complex(r, x) or _SOLID_PU, b


def _transformer(grid: Grid, row: int) -> Complexes:
    """Its two-port in zero sequence."""
    parts = [
        np.outer(path[:2], path[:2]).ravel() / path.impedance for path in zero_paths(grid, row)
    ]
    return np.asarray(sum(parts), np.complex128)
