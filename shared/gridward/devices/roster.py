"""Which model runs on which element, with the stand-ins for elements that have none."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from gridward.devices.model import Model, Role, faults_in
from gridward.devices.models import MODELS
from gridward.devices.models.load import ImpedanceLoad
from gridward.devices.models.machine import InfiniteBus, NegativeLoad
from gridward.errors import InvalidInputError, Problem, did_you_mean, listed, refuse
from gridward.loadflow import OperatingPoint
from gridward.messages import has_dynamics
from gridward.network.elements import dynamics_by_element
from gridward.v1.dynamics_pb2 import UnmodelledGenerator
from gridward.v1.network_pb2 import DynamicModel

Member = tuple[int, DynamicModel]
"""An element's row in the grid, and its model's parameters."""

_NO_PARAMETERS = DynamicModel()


@dataclass
class Roster:
    members: dict[type[Model], list[Member]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)
    unmodelled: list[UnmodelledGenerator] = field(default_factory=list)


def roster_of(point: OperatingPoint, load_model: DynamicModel | None) -> Roster:
    """Elements that are out or dead at the start run no model, but loads may be connected later."""
    grid, network, roster = point.grid, point.grid.network, Roster()
    if not has_dynamics(network):
        raise InvalidInputError("network", "it has no dynamic models. Add some with --dyr FILE.")
    modelled = dynamics_by_element(network)
    refuse(
        Problem(name, cause)
        for name, models in modelled.items()
        for cause in _faults(name.partition(":")[0], models)
    )
    units, loads = grid.generators, grid.loads

    def enrol(row: int, models: Sequence[DynamicModel]) -> None:
        for given in models:
            roster.members[MODELS[given.model]].append((row, given))

    stand_ins: dict[type[Model], list[str]] = {InfiniteBus: [], NegativeLoad: []}
    for row, running in enumerate(units.in_service & point.energised[units.bus]):
        if running and row < len(network.generators) and network.generators[row].dynamics:
            enrol(row, network.generators[row].dynamics)
        elif running:
            stand_in = InfiniteBus if units.slack[row] else NegativeLoad
            roster.members[stand_in].append((row, _NO_PARAMETERS))
            stand_ins[stand_in].append(units.names[row])
            if row < len(network.generators):
                p_mw, infinite = point.generation[row].real * grid.base_mva, bool(units.slack[row])
                roster.unmodelled.append(
                    UnmodelledGenerator(element=units.names[row], p_mw=p_mw, infinite_bus=infinite)
                )
    roster.unmodelled.sort(key=lambda generator: -abs(generator.p_mw))
    if names := listed(stand_ins[InfiniteBus]):
        roster.notes.append(f"Sources, and slack units with no model, are infinite buses: {names}.")
    if names := listed(stand_ins[NegativeLoad]):
        roster.notes.append(f"Units with no model are negative constant-impedance loads: {names}.")

    waiting = []
    for row, running in enumerate(loads.in_service & point.energised[loads.bus]):
        own = network.loads[row].dynamics
        if own and running:
            enrol(row, own)
        elif load_model:
            enrol(row, [load_model])
        else:
            roster.members[ImpedanceLoad].append((row, _NO_PARAMETERS))
        if own and not running:
            waiting.append(loads.names[row])
    if waiting:
        roster.notes.append(f"Loads that start disconnected lose their model: {listed(waiting)}.")
    for row, transformer in enumerate(network.transformers, len(network.lines)):
        enrol(row, transformer.dynamics)
    return roster


def _faults(kind: str, models: Sequence[DynamicModel]) -> Iterator[str]:
    taken: dict[Role, str] = {}
    for given in models:
        if not (model := MODELS.get(given.model)):
            yield f'"{given.model}" is not a known model.{did_you_mean(given.model, MODELS)}'
            return
        if model.role.kind != kind:
            yield f"{given.model} is a model for a {model.role.kind} element."
        elif model.role in taken:
            yield f"it has {taken[model.role]} and {given.model}; keep one {model.role.value}."
        taken[model.role] = given.model
        yield from faults_in(model, given)
    if kind == "gen" and Role.MACHINE not in taken:
        yield f"it has {listed(taken.values())}, but no machine or converter model."
