"""What a model is: a class whose fields are its parameters, in the order of its DYR record."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from functools import cache
from typing import Annotated, ClassVar, NamedTuple, get_type_hints

from gridward.devices.blocks import Device
from gridward.devices.signals import Reference as Reference
from gridward.devices.signals import Signal
from gridward.errors import did_you_mean
from gridward.v1.network_pb2 import DynamicModel


class Role(Enum):
    """An element has at most one model in each role, but any number of relays.

    They start up in this order.
    """

    MACHINE = "machine or converter"
    COMPENSATOR = "current compensator"
    OVER_EXCITATION = "over-excitation limiter"
    UNDER_EXCITATION = "under-excitation limiter"
    EXCITER = "exciter"
    GOVERNOR = "governor"
    STABILISER = "stabiliser"
    INVERTER_CONTROL = "inverter control"
    TORQUE_CONTROL = "torque control"
    DRIVE_TRAIN = "drive train"
    AERODYNAMICS = "aerodynamic model"
    PITCH_CONTROL = "pitch control"
    PLANT_CONTROL = "plant control"
    GENERATOR_RELAY = "generator relay"
    LOAD = "load model"
    LOAD_RELAY = "load relay"
    TAP_CHANGER = "tap changer"

    @property
    def kind(self) -> str:
        """The kind of element that it belongs to."""
        if self in (Role.LOAD, Role.LOAD_RELAY):
            return "load"
        return "branch" if self is Role.TAP_CHANGER else "gen"

    @property
    def is_relay(self) -> bool:
        return self in (Role.GENERATOR_RELAY, Role.LOAD_RELAY)


class Rule(NamedTuple):
    allows: Callable[[float], bool]
    demand: str
    whole: bool = False


def one_of(first: int, last: int) -> Rule:
    """The rule for a code or a count."""
    return Rule(lambda x: x in range(first, last + 1), f"a whole number, {first} to {last}", True)


Number = Annotated[Signal, Rule(lambda x: True, "a number")]
Positive = Annotated[Signal, Rule(lambda x: x > 0, "above 0")]
NotNegative = Annotated[Signal, Rule(lambda x: x >= 0, "0 or more")]
Seconds = NotNegative
"""A time constant. At 0 its block is algebraic."""
Percent = Annotated[Signal, Rule(lambda x: 0 <= x <= 100, "from 0 to 100")]
Fraction = Annotated[Signal, Rule(lambda x: 0 <= x <= 1, "from 0 to 1")]
Flag = Annotated[Signal, one_of(0, 1)]


class Model:
    """The class's name is the model's name. Per-unit values are on the device's own base."""

    role: ClassVar[Role]

    def equations(self, d: Device) -> None:
        """Say how the device behaves, and where each of its states starts."""
        raise NotImplementedError


@cache
def _fields(model: type) -> Mapping[str, Rule | None]:
    hints = get_type_hints(model, include_extras=True)
    return {
        name: None if hint is Reference else hint.__metadata__[0]
        for name, hint in hints.items()
        if hint is Reference or hasattr(hint, "__metadata__")
    }


def fields_of(model: type) -> Mapping[str, Rule | None]:
    """Each field of a model in order, with its rule; None for a `Reference`."""
    return _fields(model)


def parameter_errors(model: type[Model], given: DynamicModel) -> Iterator[str]:
    """What is wrong with one device's parameters."""
    fields, numbers = fields_of(model), dict(given.parameters)
    for name, rule in fields.items():
        if rule is None:
            continue
        value = numbers.pop(name, None)
        if value is None:
            yield f'{given.model} lacks its parameter "{name}".'
        elif not rule.allows(value):
            yield f"{name} of {given.model} is {value:g}; it must be {rule.demand}."
    for name in numbers:
        yield f'{given.model} has no parameter "{name}".{did_you_mean(name, fields)}'
    for name in given.references:
        if name not in fields or fields[name]:
            yield f'{given.model} has no reference "{name}".{did_you_mean(name, fields)}'
