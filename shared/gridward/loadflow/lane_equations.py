"""The power-flow equations of eight variants of one grid, in a form whose pattern never changes.

Every node has a P and a Q equation, and two unknowns: its angle, and its relative magnitude. Where
a node's angle or magnitude is held, the output that holds it is the unknown instead. So an outage,
an island or a generator at its limit changes only numbers, and one ordering serves them all.
"""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes, Flags, Indices, Reals
from gridward.compiled import inner_kernel, kernel
from gridward.loadflow.bus_types import BusTypes
from gridward.loadflow.equations import Demand
from gridward.loadflow.flow import Flow
from gridward.sparse.blocks import (
    BlockPattern,
    Small,
    block_pattern,
    get,
    pair,
    put,
    put_pair,
    sparse_order,
)
from gridward.sparse.packs import Pack, load, spread, store


class Structure(NamedTuple):
    """What all variants share. Rows are nodes in their order of elimination."""

    node: Small
    """Of each row."""
    start: Small
    """Where each row's entries of the admittance matrix begin."""
    column: Small
    source: Small
    """Where each entry lies in `Flow.admittance`."""
    block: Small
    """Its block of the Jacobian."""
    fill: Small
    """The other blocks."""
    holder: Small
    """By link: a row with generators."""
    held: Small
    """By link: a row whose voltage they may hold."""
    link_block: Small
    regulated: Small
    """The distinct rows of `held`."""
    weight: Reals
    """By row: the inverse of the mismatch that is allowed."""


class Settings(NamedTuple):
    """Packs by row, which stay as they are while Newton's method runs."""

    free: Reals
    """1 or 0: whether the angle is an unknown, whether the magnitude is, and whether it is live."""
    power: Reals
    """The P and Q drawn at any voltage."""
    varying: Reals
    """The P and Q drawn at constant current, and then at constant impedance; empty if none is."""
    link_share: Reals
    """By link."""


class Variants(NamedTuple):
    """Packs by row, which change with each step."""

    polar: Reals
    phasor: Reals
    group_q: Reals
    """The output of the generators that hold its voltage."""
    sent: Reals
    """The P and Q that go into the branches and shunts."""
    step: Reals
    """The mismatch, until it is solved for."""


def structure_of(flow: Flow, tolerance: float) -> tuple[Structure, BlockPattern]:
    size, node, generators = flow.topology.node_count, flow.topology.node, flow.grid.generators
    rows = flow.pattern.indices.astype(np.int64)
    columns = np.repeat(np.arange(size), np.diff(flow.pattern.indptr))
    at, aim = (
        node[generators.bus[generators.holds_voltage]],
        node[generators.regulated_bus[generators.holds_voltage]],
    )
    holder, held = np.unique(np.stack([np.append(at, at), np.append(at, aim)]), axis=1)
    linked = np.append(rows, holder), np.append(columns, held)
    adjacent = np.isin(holder * size + held, rows * size + columns)
    place = _after_holders(sparse_order(*linked, size), holder, held, adjacent)
    pattern = block_pattern(place[linked[0]], place[linked[1]], size)
    source = np.lexsort((place[columns], place[rows]))
    rows, columns, order = place[rows[source]], place[columns[source]], np.argsort(place)
    block = pattern.block_at(rows, columns)
    rounding = 8 * np.finfo(float).eps * np.abs(flow.matrix.diagonal())
    indices = {
        "node": order,
        "start": np.searchsorted(rows, np.arange(size + 1)),
        "column": columns,
        "source": source,
        "block": block,
        "fill": np.setdiff1d(np.arange(pattern.blocks), block),
        "holder": place[holder],
        "held": place[held],
        "link_block": pattern.block_at(place[holder], place[held]),
        "regulated": np.unique(place[held]),
    }
    small = {name: values.astype(np.uint32) for name, values in indices.items()}
    return Structure(**small, weight=1 / (tolerance + rounding[order])), pattern


def _after_holders(place: Indices, holder: Indices, held: Indices, adjacent: Flags) -> Indices:
    """A node that is held from afar has no pivot until the way to its generators is eliminated."""
    key, remote = place.astype(float), holder != held
    np.maximum.at(key, held[remote], np.where(adjacent, place[holder] + 0.5, len(place))[remote])
    return np.argsort(np.lexsort((place, key)))


@kernel
def put_settings(
    structure: Structure,
    settings: Settings,
    lane: int,
    types: BusTypes,
    demand: Demand,
    fixed_q: Reals,
    injections: Complexes,
) -> None:
    (free, power, varying, link_share), order = settings, structure.node
    total = np.zeros(len(order))
    for link in range(len(structure.holder)):
        i, aim = order[structure.holder[link]], order[structure.held[link]]
        total[aim] += types.share[i] if types.target[i] == aim else 0
    for link in range(len(structure.holder)):
        i, aim = order[structure.holder[link]], order[structure.held[link]]
        link_share[link, lane] = types.share[i] / total[aim] if types.target[i] == aim else 0
    for row in range(len(order)):
        i = order[row]
        live, drawn = types.live[i], demand.power[i] - injections[i]
        free[row, 0, lane], free[row, 1, lane] = live & ~types.reference[i], live & (total[i] == 0)
        free[row, 2, lane] = live
        power[row, 0, lane], power[row, 1, lane] = drawn.real, drawn.imag - fixed_q[i]
        if len(varying):
            current, impedance = demand.current[i], demand.impedance[i]
            varying[row, 0, lane], varying[row, 1, lane] = current.real, current.imag
            varying[row, 2, lane], varying[row, 3, lane] = impedance.real, impedance.imag


@inner_kernel
def put_start(
    structure: Structure,
    variants: Variants,
    lane: int,
    types: BusTypes,
    vm: Reals,
    va: Reals,
    needed: Complexes,
) -> None:
    """Start a lane from an earlier solution, with its regulated voltages at their setpoints."""
    polar, group_q, order, held = variants.polar, variants.group_q, structure.node, structure.held
    for row in range(len(order)):
        polar[row, 0, lane], polar[row, 1, lane] = vm[order[row]], va[order[row]]
    for row in held:
        group_q[row, lane] = 0
    for link in range(len(held)):
        i, row = order[structure.holder[link]], held[link]
        if types.target[i] == order[row]:
            polar[row, 0, lane] = types.setpoint[i]
            group_q[row, lane] += needed[i].imag


@kernel
def take(
    structure: Structure, settings: Settings, variants: Variants, lane: int
) -> tuple[Reals, Reals, Complexes, Complexes]:
    """A lane's magnitudes, angles and phasors, and what is left to each node's generators."""
    order, polar, phasor, size = (
        structure.node,
        variants.polar,
        variants.phasor,
        len(structure.node),
    )
    vm, va = np.empty(size), np.empty(size)
    voltage, needed = np.empty(size, np.complex128), np.zeros(size, np.complex128)
    for row in range(size):
        vm[order[row]], va[order[row]] = polar[row, 0, lane], polar[row, 1, lane]
        voltage[order[row]] = complex(phasor[row, 0, lane], phasor[row, 1, lane])
    sent, power, varying = variants.sent, settings.power, settings.varying
    for row in structure.holder:
        p, q = sent[row, 0, lane] + power[row, 0, lane], sent[row, 1, lane] + power[row, 1, lane]
        if len(varying):
            v = polar[row, 0, lane]
            p += (varying[row, 0, lane] + varying[row, 2, lane] * v) * v
            q += (varying[row, 1, lane] + varying[row, 3, lane] * v) * v
        needed[order[row]] = complex(p, q)
    return vm, va, voltage, needed


@inner_kernel
def _turn(angle: Pack) -> tuple[Pack, Pack]:
    """The cosine and the sine: Taylor's series at a sixteenth of the angle, doubled four times."""
    x, one = angle * spread(1 / 16), spread(1.0)
    cosine = sine = one
    for k in (12, 10, 8, 6, 4, 2):
        cosine = one - cosine * (x * x) * spread(1 / (k * (k - 1)))
        sine = one - sine * (x * x) * spread(1 / (k * (k + 1)))
    sine = sine * x
    for _ in range(4):
        cosine, sine = one - (sine + sine) * sine, (sine + sine) * cosine
    return cosine, sine


@inner_kernel
def mismatch(
    structure: Structure, settings: Settings, admittance: Reals, variants: Variants, squares: Reals
) -> None:
    """Fill `step` with the mismatch, and `squares` with its sum of squares over what is allowed."""
    (polar, phasor, group_q, sent, step), (free, power, varying, link_share) = variants, settings
    start, column, size, zero = structure.start, structure.column, len(structure.node), spread(0.0)
    for row in range(size):
        vm, (cosine, sine) = load(polar, 2 * row), _turn(load(polar, 2 * row + 1))
        put_pair(phasor, row, vm * cosine, vm * sine)
    for row in range(size):
        real = imaginary = zero
        for p in range(start[row], start[row + 1]):
            (g, b), (e, f) = pair(admittance, p), pair(phasor, column[p])
            real, imaginary = real + g * e - b * f, imaginary + g * f + b * e
        (e, f), (x, y) = pair(phasor, row), pair(power, row)
        sent_p, sent_q = e * real + f * imaginary, f * real - e * imaginary
        put_pair(sent, row, sent_p, sent_q)
        if len(varying):
            vm, (a, b, c, d) = load(polar, 2 * row), get(varying, row)
            x, y = x + (a + c * vm) * vm, y + (b + d * vm) * vm
        put_pair(
            step, row, (sent_p + x) * load(free, 3 * row), (sent_q + y) * load(free, 3 * row + 2)
        )
    for link in range(len(structure.holder)):
        at, given = 2 * structure.holder[link] + 1, load(group_q, structure.held[link])
        store(step, at, load(step, at) - load(link_share, link) * given)
    total = zero
    for row in range(size):
        x, y = pair(step, row)
        total += (x * x + y * y) * spread(structure.weight[row] ** 2)
    store(squares, 0, total)


@inner_kernel
def jacobian(
    structure: Structure, settings: Settings, admittance: Reals, variants: Variants, values: Reals
) -> None:
    """At the last `mismatch`. With `s_ij = V_i conj(Y_ij V_j)`, and `S_i` their sum over j:

    dS_i/dva_j = -j s_ij and vm_j dS_i/dvm_j = s_ij; for j = i add j S_i and S_i.
    """
    (polar, phasor, _, sent, _), (free, _, varying, link_share) = variants, settings
    start, column, zero, one = structure.start, structure.column, spread(0.0), spread(1.0)
    for block in structure.fill:
        put(values, block, zero, zero, zero, zero)
    for row in range(len(structure.node)):
        own_e, own_f = pair(phasor, row)
        for p in range(start[row], start[row + 1]):
            (g, b), (e, f) = pair(admittance, p), pair(phasor, column[p])
            real, imaginary = g * e - b * f, g * f + b * e
            s_p, s_q = own_e * real + own_f * imaginary, own_f * real - own_e * imaginary
            by_va, by_vm = load(free, 3 * column[p]), load(free, 3 * column[p] + 1)
            put(
                values,
                structure.block[p],
                s_q * by_va,
                s_p * by_vm,
                zero - s_p * by_va,
                s_q * by_vm,
            )
        sent_p, sent_q = more_p, more_q = pair(sent, row)
        if len(varying):
            vm, (a, b, c, d) = load(polar, 2 * row), get(varying, row)
            more_p, more_q = sent_p + (a + (c + c) * vm) * vm, sent_q + (b + (d + d) * vm) * vm
        by_va, by_vm, live = load(free, 3 * row), load(free, 3 * row + 1), load(free, 3 * row + 2)
        a, b, c, d = get(values, row)
        a, d = a - sent_q * by_va + (one - by_va), d + more_q * by_vm + (one - live)
        put(values, row, a, b + more_p * by_vm, c + sent_p * by_va, d)
    for link in range(len(structure.holder)):
        at = 4 * structure.link_block[link] + 3
        store(values, at, load(values, at) + load(link_share, link))


@inner_kernel
def advance(structure: Structure, settings: Settings, variants: Variants) -> None:
    """Take Newton's step. An output's unknown counts negative, so that its pivot is positive."""
    (polar, _, group_q, _, step), free, one = variants, settings.free, spread(1.0)
    for row in range(len(polar)):
        (vm, va), (x, y) = pair(polar, row), pair(step, row)
        put_pair(polar, row, vm * (one - y * load(free, 3 * row + 1)), va - x * load(free, 3 * row))
    for row in structure.regulated:
        store(group_q, row, load(group_q, row) + load(step, 2 * row + 1))
