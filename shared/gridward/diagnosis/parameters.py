"""Parameters of dynamic models that are allowed, but unlikely to be what was meant."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from gridward.devices.model import Role
from gridward.devices.models import MODELS
from gridward.diagnosis.finding import Finding
from gridward.network import Grid
from gridward.v1.network_pb2 import DynamicModel, Generator

# Wide enough for any real equipment, so that what lies outside is a typo or on the wrong base.
_USUAL: Mapping[Role, Mapping[str, tuple[float, float]]] = {
    Role.MACHINE: {
        "h": (0.5, 15),
        "d": (0, 10),
        "xd": (0.4, 3),
        "xq": (0.25, 3),
        "xdp": (0.08, 0.8),
        "xdpp": (0.05, 0.6),
        "tdop": (1, 15),
        "tdopp": (0.005, 0.2),
        "tqop": (0.1, 5),
        "tqopp": (0.005, 0.5),
        "s10": (0, 0.5),
        "s12": (0, 1.5),
    },
    Role.EXCITER: {"tr": (0, 0.5), "ka": (0.5, 3000), "te": (0, 3), "kf": (0, 1)},
    Role.GOVERNOR: {
        "r": (0.01, 0.2),
        "r_permanent": (0.01, 0.2),
        "k": (5, 100),
        "tw": (0.3, 5),
        "kturb": (0.5, 3),
        "wfnl": (0, 0.5),
    },
    Role.STABILISER: dict.fromkeys(("lsmax", "vstmax", "hlim"), (0, 0.3)),
}
_FALLING = (
    ("xd", "xdp", "xdpp", "xl"),
    ("xd", "xq", "xqp", "xdpp"),
    ("tdop", "tdopp"),
    ("tqop", "tqopp"),
)
_OVERLOAD = 1.1


def parameter_findings(grid: Grid) -> Iterator[Finding]:
    """Of the generators that are in service."""
    generators = grid.generators
    running = [
        (f"{generators.names[row]} {given.model}", generator, given)
        for row, generator in enumerate(grid.network.generators)
        for given in generator.dynamics
        if generators.in_service[row] and given.model in MODELS
    ]
    checks = (
        ("unusual_parameters", _unusual, "Check these against their data sheets and their base."),
        (
            "parameters_out_of_order",
            _out_of_order,
            "These are not in the order that a machine has.",
        ),
        ("machine_base", _misfits, "These models do not fit their generator in the power flow."),
    )
    for kind, check, text in checks:
        found = (
            f"{at}: {why}" for at, generator, given in running for why in check(generator, given)
        )
        yield Finding(kind, text, tuple(found))


def _unusual(_: Generator, given: DynamicModel) -> Iterator[str]:
    for name, (low, high) in _USUAL.get(MODELS[given.model].role, {}).items():
        # A zero turns a block off, or makes an infinite bus.
        if (value := given.parameters.get(name)) and not low <= value <= high:
            yield f"{name} is {value:g}, where {low:g} to {high:g} is usual"


def _out_of_order(_: Generator, given: DynamicModel) -> Iterator[str]:
    numbers = given.parameters
    for names in _FALLING:
        for larger, smaller in pairwise(name for name in names if name in numbers):
            if 0 < numbers[larger] < numbers[smaller]:
                yield f"{larger} of {numbers[larger]:g} is below {smaller} of {numbers[smaller]:g}"


def _misfits(generator: Generator, given: DynamicModel) -> Iterator[str]:
    if MODELS[given.model].role is not Role.MACHINE or given.parameters.get("h") == 0:
        return
    if 0 < generator.base_mva * _OVERLOAD < (mva := abs(complex(generator.p_mw, generator.q_mvar))):
        yield f"it gives {mva:.4g} MVA on a base of {generator.base_mva:g}"
    xdpp = given.parameters.get("xdpp")
    if xdpp and generator.x_source_pu and abs(xdpp / generator.x_source_pu - 1) > 0.05:
        yield f"xdpp of {xdpp:g} is used, but its source reactance is {generator.x_source_pu:g}"
