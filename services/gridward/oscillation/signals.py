"""Users' names for inputs, outputs and states: QUANTITY@ELEMENT."""

from gridward.devices import LinearModel, Port, Variable
from gridward.equipment.ids import ElementId, ElementKind
from gridward.errors import InvalidInputError, did_you_mean
from gridward.network import Grid


def port_of(grid: Grid, text: str, place: str) -> Port:
    quantity, at, element = (part.strip() for part in text.partition("@"))
    if not (quantity and at):
        raise InvalidInputError(
            place, f'"{text}" is not of the form QUANTITY@ELEMENT, such as speed@gen:1.'
        )
    named = ElementId.parse(element)
    if named.kind == ElementKind.BUS:
        bus = grid.bus(named.address, place)
        return ElementId.of_bus(grid.buses.ids[bus]).name, quantity
    return grid.element(element, place, ["gen", "source", "load"]).name, quantity


def port_name(port: Port) -> str:
    return f"{port[1]}@{port[0]}"


def variable_name(variable: Variable) -> str:
    return port_name((variable.element, ".".join(filter(None, variable[1:]))))


def state_names(model: LinearModel) -> list[str]:
    pairs = zip(model.variables, model.differential, strict=True)
    return [variable_name(variable) for variable, differential in pairs if differential]


def state_row(model: LinearModel, text: str, place: str) -> int:
    name, names = port_name(port_of(model.point.grid, text, place)), state_names(model)
    if name not in names:
        raise InvalidInputError(place, f'"{text}" is not a state.{did_you_mean(name, names)}')
    return names.index(name)


def speeds(model: LinearModel) -> list[Port]:
    return [(name, "speed") for name in model.machines.names]
