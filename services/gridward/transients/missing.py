"""Data that three-phase studies need and power flows do not: refuse its lack, or assume it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from gridward.errors import InvalidInputError, Problem, listed, refuse
from gridward.network.grid import ASSUMED_FREQUENCY_HZ, FREQUENCY_NOTE, Grid
from gridward.phases.sequence_data import is_earthed
from gridward.v1.network_pb2 import Control, Network

_MACHINE_REACTANCE_PU = 0.2
_CURE = "Give it, or take the stated defaults with --assume-missing."


def completed(grid: Grid, unbalanced: bool, assume: bool) -> tuple[Network, list[str]]:
    """A copy of the network that lacks nothing, and what was assumed for it.

    Zero sequence is needed only by a study that is `unbalanced` to earth. Only what is in service
    in `grid` counts.
    """
    if unrated := [
        bus.id for bus in grid.network.buses if not bus.nominal_kv and not bus.out_of_service
    ]:
        raise InvalidInputError("network.buses", f"give a nominal_kv to bus {listed(unrated)}.")
    network = Network()
    network.CopyFrom(grid.network)
    gaps = list(_fill(grid, network, unbalanced))
    if not assume:
        refuse(Problem(name, f"it has no {lack}. {_CURE}") for name, lack, _ in gaps)
    by_default = defaultdict(list)
    for name, _, default in gaps:
        by_default[default].append(name)
    notes = [f"Assumed {default}: {listed(names)}." for default, names in by_default.items()]
    if not network.frequency_hz:
        network.frequency_hz = ASSUMED_FREQUENCY_HZ
        notes.append(FREQUENCY_NOTE)
    return network, notes


def _fill(grid: Grid, network: Network, unbalanced: bool) -> Iterator[tuple[str, str, str]]:
    """Put in each default, and yield its element, what was lacking, and the default in words."""
    branches: list[Any] = [*network.lines, *network.transformers]
    for row, branch in enumerate(branches if unbalanced else ()):
        name = grid.branches.names[row]
        if not grid.branches.in_service[row] or grid.branches.ideal[row]:
            continue
        if row >= len(network.lines):
            if not branch.vector_group:
                branch.vector_group = "Dyn" if round(branch.shift_deg / 30) % 2 else "YNyn"
                yield (
                    name,
                    "vector_group",
                    "YNyn, or Dyn where the shift is that of a wye-delta pair",
                )
        elif not (branch.HasField("x0_pu") or branch.x_abc_ohm):
            branch.r0_pu, branch.x0_pu, branch.b0_pu = (
                3 * branch.r_pu,
                3 * branch.x_pu,
                0.6 * branch.b_pu,
            )
            yield name, "zero-sequence reactance, x0_pu", "Z0 = 3 Z1 and B0 = 0.6 B1"

    generators: list[Any] = [*network.generators, *network.sources]
    for row, generator in enumerate(generators):
        name, machine = grid.generators.names[row], row < len(network.generators)
        if not grid.generators.in_service[row]:
            continue
        if machine and not generator.x_source_pu:
            if generator.control == Control.CONTROL_POWER:
                continue  # A source of current.
            generator.x_source_pu = _MACHINE_REACTANCE_PU
            yield (
                name,
                "reactance, x_source_pu",
                f"a reactance of {_MACHINE_REACTANCE_PU} pu on its own base",
            )
        ideal = not machine and not (generator.r_pu or generator.x_pu or generator.x_fault_pu)
        if unbalanced and is_earthed(generator) and not (generator.HasField("x0_pu") or ideal):
            yield name, "zero-sequence reactance, x0_pu", "an earthed neutral, and Z0 = Z1"
