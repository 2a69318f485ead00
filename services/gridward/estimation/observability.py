"""What a set of measurements determines, whatever their values.

Active powers and angles must determine the angles, and reactive powers and voltages the magnitudes.
Each question is one of rank in a linear model. With random whole susceptances it has an exact
answer, which no threshold and no coincidence of equal impedances can spoil.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridward.arrays import Flags, Indices
from gridward.estimation.measurements import Measurements
from gridward.estimation.model import Kind, Model
from gridward.sparse.echelon import PRIME, Echelon


@dataclass(frozen=True, eq=False)
class Coverage:
    used: Flags
    """By measurement. The rest are gaps, are dead, or involve what cannot be observed."""
    empty: Flags
    """By bus: whether it is known to inject nothing."""
    held_empty: Indices
    """Those of these buses that lie well inside an island, where the fit can hold them so."""
    island: Indices
    """By bus: its observable island, or -1."""
    reference: Indices
    """By island: the bus that keeps the case's angle, or -1 where angle measurements set it."""
    known: Flags
    """By terminal."""
    assumed: tuple[Indices, Indices]
    """The buses at which the case's P, and its Q, must say how a node's switches share the flow."""
    missing: tuple[Indices, Indices]
    """The kinds and terminals of the fewest measurements that would make all observable."""

    @property
    def complete(self) -> bool:
        return not len(self.missing[0])


def observe(model: Model, measurements: Measurements, zero_injections: bool = True) -> Coverage:
    meters = (
        measurements.kind,
        measurements.terminal,
        np.isnan(measurements.value),
        np.array(zero_injections),
    )
    equipment = model.live, model.has_generator, model.has_load, model.references
    return model.kept(partial(_observe, model, measurements, zero_injections), *meters, *equipment)


def _observe(model: Model, measurements: Measurements, zero_injections: bool) -> Coverage:
    """Set aside measurements that reach beyond an island, until the islands stay as they are."""
    present = ~np.isnan(measurements.value) & carrying(model)[measurements.terminal]
    metered = np.isin(model.injections, measurements.terminal[present])
    empty = model.live & ~(model.has_generator | model.has_load | metered) & zero_injections
    kind = np.append(measurements.kind, np.repeat([Kind.P, Kind.Q], empty.sum()))
    terminal = np.append(measurements.terminal, np.tile(model.injections[empty], 2))
    used = np.append(present, np.ones(2 * empty.sum(), np.bool_))

    current_angle = (kind == Kind.ANGLE) & model.is_current(terminal)
    timed = model.island[terminal[used & (kind == Kind.ANGLE) & ~current_angle]]
    synchronised = np.isin(model.island, timed)
    used &= ~current_angle | synchronised[model.bus[terminal]]
    anchors = model.references[~synchronised[model.references]]

    missing = None
    while True:
        spans = _spans(model, kind[used], terminal[used], anchors)
        angle, magnitude = (span.null_vector() for span in spans)
        island = _islands(model, angle, magnitude)
        inside, known = _reach(model, island, angle, magnitude)
        if missing is None:
            missing = _missing(model, kind[used], terminal[used], anchors, angle, magnitude)
        fits = np.where(kind <= Kind.Q, inside[terminal], known[terminal])
        fits &= ~current_angle | (angle[model.column] == 0)[model.bus[terminal]]
        if fits[used].all():
            break
        used &= fits

    reference = _references(model, island, terminal[used & (kind == Kind.ANGLE) & ~current_angle])
    unsolved = np.flatnonzero(island < 0)
    _add(model, spans[0], np.append(unsolved, reference[reference >= 0]))
    _add(model, spans[1], unsolved)
    joined = np.flatnonzero(np.bincount(model.column)[model.column] > 1)
    joined = joined[np.argsort(model.has_generator[joined], kind="stable")]
    p_assumed, q_assumed = (joined[_add(model, span, model.injections[joined])] for span in spans)
    count = len(measurements)
    held = np.flatnonzero(empty)[used[count : count + empty.sum()]]
    return Coverage(
        used[:count], empty, held, island, reference, known, (p_assumed, q_assumed), missing
    )


def carrying(model: Model) -> Flags:
    """By terminal: whether it is live and, if on a branch, that is closed."""
    closed = model.grid.branches.in_service[: len(model.from_ends)]
    return np.concatenate([model.live, model.live, closed, closed]) & model.live[model.bus]


def flow_meter_places(model: Model) -> Indices:
    """The from ends of the live lines and transformers."""
    ideal = model.grid.branches.ideal[: len(model.from_ends)]
    return np.asarray(model.from_ends[carrying(model)[model.from_ends] & ~ideal])


def _add(model: Model, span: Echelon, terminals: Indices) -> Flags:
    return span.add(model.rows, model.generic, terminals)


def _spans(
    model: Model, kind: Indices, terminal: Indices, anchors: Indices
) -> tuple[Echelon, Echelon]:
    """A current's magnitude has two solutions, so it counts only with its angle, as P and Q."""
    of_current = model.is_current(terminal)
    angles, magnitudes = kind == Kind.ANGLE, kind == Kind.MAGNITUDE
    phasors = np.intersect1d(terminal[of_current & angles], terminal[of_current & magnitudes])
    active = np.append(terminal[(kind == Kind.P) | (angles & ~of_current)], anchors)
    reactive = terminal[(kind == Kind.Q) | (magnitudes & ~of_current)]
    spans = Echelon(model.fronts), Echelon(model.fronts)
    for span, own in zip(spans, (active, reactive), strict=True):
        rows = np.concatenate([np.flatnonzero(~model.live), phasors, own])
        _add(model, span, rows[np.argsort(np.diff(model.rows.start)[rows], kind="stable")])
    return spans


def _islands(model: Model, angle: Indices, magnitude: Indices) -> Indices:
    """A null vector moves the angles of an island together, and no known magnitude at all."""
    solved = model.live & (magnitude[model.column] == 0)
    frame = (model.island * PRIME + angle[model.column])[solved]
    island = np.full(model.size, -1)
    island[solved] = np.unique(frame, return_inverse=True)[1]
    return island


def _reach(model: Model, island: Indices, *null_vectors: Indices) -> tuple[Flags, Flags]:
    """By terminal: whether all the voltages in it are of one island, and whether it is known."""
    rows, own = model.rows, island[model.bus]
    of_column = np.full(model.size, -1)
    of_column[model.column] = island
    foreign = model.is_voltage[rows.column] & (of_column[rows.column] != own[rows.row])
    inside = (own >= 0) & ~np.logical_or.reduceat(foreign, rows.start[:-1])
    known = inside.copy()
    for vector in null_vectors:
        if vector.any():
            change = np.add.reduceat(model.generic * vector[rows.column] % PRIME, rows.start[:-1])
            known[model.size :] &= change[model.size :] % PRIME == 0
    return inside, known


def _references(model: Model, island: Indices, angles_read: Indices) -> Indices:
    """Each island's slack, or else its first bus with a generator, or else its first bus."""
    preferred = np.lexsort((~model.has_generator, ~np.isin(model.voltages, model.references)))
    preferred = preferred[island[preferred] >= 0]
    reference = preferred[np.unique(island[preferred], return_index=True)[1]]
    reference[island[angles_read]] = -1
    return reference


def _missing(
    model: Model, kind: Indices, terminal: Indices, anchors: Indices, *null_vectors: Indices
) -> tuple[Indices, Indices]:
    """Each measurement chosen raises the rank by one, so no fewer would do."""
    if not any(vector[model.column].any() for vector in null_vectors):
        return kind[:0], terminal[:0]
    active, reactive = _spans(model, kind, terminal, anchors)
    flows = flow_meter_places(model)
    p = flows[_add(model, active, flows)]
    flows = np.append(p, flows)  # One meter reads both, so Q goes where P does if it can.
    q = flows[_add(model, reactive, flows)]
    vm = model.references[_add(model, reactive, model.references)]
    kinds = np.repeat([Kind.MAGNITUDE, Kind.P, Kind.Q], [len(vm), len(p), len(q)])
    terminals = np.concatenate([vm, p, q])
    order = np.argsort(terminals, kind="stable")
    return kinds[order], terminals[order]
