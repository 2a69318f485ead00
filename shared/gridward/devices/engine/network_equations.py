"""The network's part in the dynamic equations. Every bus is a node, so that switches can open."""

from dataclasses import replace

import numpy as np

from gridward.arrays import Complexes, Indices, Reals
from gridward.network import Grid

_SWITCH_PU = 1e-7j

TwoPorts = tuple[Complexes, Complexes, Complexes, Complexes]


def two_ports(grid: Grid) -> TwoPorts:
    """Yff, Yft, Ytf and Ytt of each branch, where a closed switch is a tiny reactance."""
    branches = grid.branches
    impedance = np.where(branches.ideal, _SWITCH_PU, branches.impedance)
    return replace(branches, impedance=impedance).two_port()


def bus_pairs(grid: Grid) -> tuple[Indices, Indices]:
    """The row and column of each of `admittances`: four for each branch, then one for each bus."""
    f, t, buses = grid.branches.from_bus, grid.branches.to_bus, np.arange(len(grid.buses))
    return np.concatenate([f, f, t, t, buses]), np.concatenate([f, t, f, t, buses])


def admittances(grid: Grid, branches: TwoPorts) -> Complexes:
    to_earth = np.zeros(len(grid.buses), np.complex128)
    np.add.at(to_earth, grid.shunts.bus, grid.shunts.admittance * grid.shunts.in_service)
    return np.concatenate([*branches, to_earth])


def real_places(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """Where `real_entries` lie among the equations and the unknowns."""
    r, c = 2 * rows, 2 * columns
    return np.concatenate([r, r, r + 1, r + 1]), np.concatenate([c, c + 1, c, c + 1])


def real_entries(y: Complexes) -> Reals:
    """The derivatives of -Im(Y V) and -Re(Y V) by the real and imaginary voltage."""
    return np.concatenate([-y.imag, -y.real, -y.real, y.imag])
