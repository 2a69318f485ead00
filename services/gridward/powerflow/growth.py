"""The direction in which loads and generators grow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Complexes, Flags
from gridward.errors import InvalidInputError, did_you_mean
from gridward.network import Grid
from gridward.v1.margins_pb2 import Growth


def growth_of(grid: Grid, given: Sequence[Growth]) -> Grid:
    """A grid whose loads and outputs are what each gains as the load factor rises by 1."""
    loads, generators = grid.loads, grid.generators
    load_shares, generator_shares = (
        np.full(len(table), float(not given)) for table in (loads, generators)
    )
    load_gains, generator_gains = (
        np.zeros(len(table), np.complex128) for table in (loads, generators)
    )
    generator_shares[[end.position for ends in grid.links.values() for end in ends]] = 0
    for k, one in enumerate(given):
        place, sized = f"growth[{k}]", one.HasField("p_mw") or one.HasField("q_mvar")
        if one.HasField("area"):
            if sized:
                raise InvalidInputError(place, "p_mw and q_mvar are for one element, not an area.")
            load_shares[_in_area(grid, one.area, f"{place}.area")[loads.bus]] = 1
            continue
        kind, row, _ = grid.element(one.element, f"{place}.element", ["load", "gen"])
        shares, gains = (
            (load_shares, load_gains) if kind == "load" else (generator_shares, generator_gains)
        )
        shares[row], q_mvar = not sized, one.q_mvar
        if kind == "load" and not one.HasField("q_mvar"):
            nominal = loads.power[row] + loads.current[row] + loads.impedance[row]
            q_mvar = one.p_mw * nominal.imag / nominal.real if nominal.real else 0
        gains[row] = complex(one.p_mw, q_mvar) / grid.base_mva
    parts = loads.power * load_shares + load_gains, loads.current * load_shares
    outputs = generators.power.real * generator_shares + generator_gains
    return _with(grid, *parts, loads.impedance * load_shares, outputs)


def grown(grid: Grid, growth: Grid, times: float) -> Grid:
    return _with(grid, *(a + times * b for a, b in zip(_parts(grid), _parts(growth), strict=True)))


def _in_area(grid: Grid, area: str, place: str) -> Flags:
    areas = [bus.area for bus in grid.network.buses]
    if area not in areas:
        raise InvalidInputError(place, f'no bus is in area "{area}".{did_you_mean(area, {*areas})}')
    return np.array([found == area for found in areas])


def _parts(grid: Grid) -> tuple[Complexes, ...]:
    return grid.loads.power, grid.loads.current, grid.loads.impedance, grid.generators.power


def _with(grid: Grid, *parts: Complexes) -> Grid:
    power, current, impedance, outputs = parts
    loads = replace(grid.loads, power=power, current=current, impedance=impedance)
    return replace(grid, loads=loads, generators=replace(grid.generators, power=outputs))
