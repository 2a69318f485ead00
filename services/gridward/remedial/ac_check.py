"""The AC check of a remedy that the DC model has worked out."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.errors import NoSolutionError
from gridward.network import Grid
from gridward.remedial.remedy import Remedy
from gridward.remedial.system import System
from gridward.remedial.verification import check_of
from gridward.security.contingency import Contingency
from gridward.v1.remedial_pb2 import AcCheck


def ac_check(remedy: Remedy) -> AcCheck:
    system = remedy.system
    try:
        flow = system.ac_solver.solve_flow(_remedied_grid(remedy), q_limits=system.options.q_limits)
    except NoSolutionError as error:
        return AcCheck(explanation=str(error))
    name = Contingency.outage_of(system.grid, remedy.outage).name
    return check_of(system.ac_limits, system.quantities.measure(flow), name)


def _dispatched(system: System, grid: Grid, output: Reals, running: Flags) -> Grid:
    """The grid with these DC outputs. The slack makes up the losses."""
    generators = grid.generators
    # Each generator keeps the part of the case's losses that it carried, as far as its limits
    # allow.
    wanted = output + generators.power.real * grid.base_mva - system.generators.output
    power = np.clip(wanted, system.generators.lowest, system.generators.highest) / grid.base_mva
    return replace(
        grid,
        generators=replace(
            generators, power=power + 1j * generators.power.imag, in_service=running.copy()
        ),
    )


def _remedied_grid(remedy: Remedy) -> Grid:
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
    return _dispatched(
        system,
        replace(remedy.grid, loads=loads),
        remedy.generators.output,
        remedy.generators.running,
    )
