"""Which actions are allowed, how many, and what each costs."""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Flags, Reals
from gridward.errors import InvalidInputError
from gridward.loadflow.controls.devices import PhaseShifters, SwitchedShunts, TapChangers
from gridward.loadflow.controls.regulation import Regulation
from gridward.remedial.distances import Distances
from gridward.remedial.options import Options
from gridward.security.backends.ac import AcEngine
from gridward.v1 import remedial_pb2 as api

_MAX_GENERATORS, _MAX_CONTROLS = 10, 5
_STRICT_PRICE, _CONTROL_COST = 1e4, 0.5
# AC sensitivities never tie, so class and distance are weights here. Class counts for more than
# any difference in losses, and distance for less than any real difference in effect.
_WEIGHTS = np.outer([0.8, 1, 1.25], [1, 1.01, 1.02])


@dataclass(frozen=True, eq=False)
class Rules:
    options: Options
    distances: Distances
    unit: float
    """The power, in pu, that counts as 1 in the programs: 1 MW, or 1% of a smaller load."""
    price: float
    weights: Reals
    """By class and distance level."""
    most_generators: float
    most_controls: float
    least_move: float
    """In units."""
    forbidden_kinds: frozenset[int]
    forbidden: dict[str, Flags]
    """By kind of element, then by row."""
    movable: Flags
    """By generator."""
    regulations: dict[int, Regulation]
    """By kind of action, for those kinds of shunt, tap and phase shifter that the network has."""

    @property
    def control_cost(self) -> float:
        """Of 0.01 pu of a setpoint, or one step. Where any number may move, next to nothing."""
        return _CONTROL_COST if np.isfinite(self.most_controls) else _CONTROL_COST / 50

    def allowed(self, action: api.ActionKind.ValueType, kind: str) -> Flags:
        allowed = ~self.forbidden[kind] & (action not in self.forbidden_kinds)
        return allowed & self.movable if action == api.ACTION_KIND_REDISPATCH else allowed


def rules_of(engine: AcEngine, options: Options, given: api.RemedyOptions) -> Rules:
    grid = engine.base.grid
    tables = {
        "gen": grid.generators,
        "load": grid.loads,
        "shunt": grid.shunts,
        "branch": grid.branches,
    }
    forbidden = {kind: np.zeros(len(table), np.bool_) for kind, table in tables.items()}
    for k, name in enumerate(given.forbidden_elements):
        for kind, row, _ in grid.equipment(name, f"forbidden_elements[{k}]", list(tables)):
            forbidden[kind][row] = True
    movable = np.full(len(grid.generators), not given.movable_generators)
    movable[grid.is_source] = True
    for k, name in enumerate(given.movable_generators):
        movable[grid.element(name, f"movable_generators[{k}]", ["gen"]).position] = True
    if given.least_move_mw < 0:
        raise InvalidInputError("least_move_mw", "it cannot be negative.")
    unit_mw = min(1, max(np.abs(engine.load_mw).sum() / 100, 1e-6)) if engine.load_mw.any() else 1

    def most(name: str, default: int) -> float:
        return (getattr(given, name) or np.inf) if given.HasField(name) else default  # type: ignore[arg-type]

    regulations: dict[int, Regulation] = {
        api.ACTION_KIND_SHUNT: SwitchedShunts(grid),
        api.ACTION_KIND_TAP: TapChangers(grid),
        api.ACTION_KIND_PHASE_SHIFT: PhaseShifters(grid),
    }
    return Rules(
        options=options,
        distances=Distances(grid),
        unit=unit_mw / grid.base_mva,
        price=min(options.price, _STRICT_PRICE),
        weights=_WEIGHTS if options.weights is None else options.weights / options.weights.min(),
        most_generators=most("most_generators", _MAX_GENERATORS),
        most_controls=most("most_controls", _MAX_CONTROLS),
        least_move=given.least_move_mw / unit_mw if given.HasField("least_move_mw") else 1,
        forbidden_kinds=frozenset(given.forbidden_actions),
        forbidden=forbidden,
        movable=movable,
        regulations={kind: one for kind, one in regulations.items() if len(one.devices)},
    )
