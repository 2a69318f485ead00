"""AC power flows of the states that the DC model has worked out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.network import Grid
from gridward.remedial.remedy import Remedy
from gridward.remedial.system import System

VM_TOLERANCE = 1e-6


class AcState(NamedTuple):
    loading: Reals
    """By branch, over the rating that applies."""
    vm: Reals
    """By bus, without the hidden ones."""
    outside: Reals
    """By bus: how far it is outside its band, in pu; 0 if it is inside or dead."""


def ac_state(system: System, grid: Grid) -> AcState:
    """Solve a variant of the system's grid. Raises `NoSolutionError` if it has no solution."""
    options = system.options
    point = system.ac_solver.solve(grid, q_limits=options.q_limits)
    apparent = np.maximum(abs(point.flow_from), abs(point.flow_to)) * grid.base_mva
    vm = point.vm[: grid.shown_buses]
    outside = np.maximum(options.vm_min - vm, vm - options.vm_max)
    return AcState(
        apparent / options.limit, vm, np.where((outside > VM_TOLERANCE) & (vm > 0), outside, 0)
    )


def dispatched(system: System, grid: Grid, output: Reals, running: Flags) -> Grid:
    """The grid with these DC outputs. The slack makes up the losses."""
    units = grid.generators
    # Each unit keeps the part of the case's losses that it carried, as far as its limits allow.
    wanted = output + units.power.real * grid.base_mva - system.units.output
    power = np.clip(wanted, system.units.lowest, system.units.highest) / grid.base_mva
    return replace(
        grid,
        generators=replace(units, power=power + 1j * units.power.imag, in_service=running.copy()),
    )


def remedied_grid(remedy: Remedy) -> Grid:
    """A load that is shed keeps its power factor."""
    system, loads = remedy.system, remedy.grid.loads

    def kept(lost: Reals, whole: Reals) -> Reals:
        return 1 - np.divide(lost, whole, out=np.zeros(len(whole)), where=whole > 0)

    of_load = kept(remedy.shed.sum(1), system.load)
    of_embedded = kept(np.maximum(-remedy.dropped, 0), system.embedded)
    negative = (loads.power + loads.current + loads.impedance).real < 0
    part = np.where(negative, of_embedded[loads.bus], of_load[loads.bus])
    loads = replace(
        loads,
        power=loads.power * part,
        current=loads.current * part,
        impedance=loads.impedance * part,
    )
    return dispatched(
        system, replace(remedy.grid, loads=loads), remedy.units.output, remedy.units.running
    )
