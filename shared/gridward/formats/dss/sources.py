"""Voltage sources, whose impedance is given in ohms, in per unit, or by their fault levels."""

from math import pi, sin, sqrt

from gridward.formats.dss.circuit import Circuit, is_out
from gridward.formats.dss.values import Definition
from gridward.phases.sequences import from_sequences, triangle

_IN_OHMS = ("r1", "x1", "r0", "x0", "z1", "z0", "puz1", "puz0")


def add_source(circuit: Circuit, given: Definition) -> None:
    given.lacks("z2", "puz2", "yearly", "daily", "duty")
    earthed = "bus2" not in given.last or set(given.word("bus2").split(".")[1:]) == {"0"}
    if given.word("model").startswith("i") or not earthed:
        raise given.error("must be a Thevenin source between its bus and the earth.")
    phases, kv = given.whole("phases", 3), given.positive("basekv", 115)
    if "bus1" not in given.last and given.name == "source":
        circuit.buses.setdefault("sourcebus", given.place)
        bus, nodes = "sourcebus", list(range(1, phases + 1))
    else:
        bus, nodes = circuit.terminal(given.needed("bus1"), phases, phases)
    to_earth = kv if phases == 1 else kv / (2 * sin(pi / phases))
    circuit.source_kv[bus] = to_earth * sqrt(3)
    turn = {"n": 360, "z": 0}.get(given.word("sequence")[:1], -360) / phases
    impedance = from_sequences(*_impedances(given, kv, phases), phases)
    circuit.element(
        "sources",
        given,
        bus=bus,
        nodes=nodes,
        kv=[to_earth * given.positive("pu", 1)] * phases,
        va_deg=[given.number("angle", 0) + k * turn for k in range(phases)],
        r_ohm=triangle(impedance.real),
        x_ohm=triangle(impedance.imag),
        out_of_service=is_out(given),
    )


def _impedances(given: Definition, kv: float, phases: int) -> tuple[complex, complex]:
    """Of positive and zero sequence."""
    form = given.latest("mvasc3", "mvasc1", "isc3", "isc1", *_IN_OHMS)
    if form in _IN_OHMS:
        ohm = {"r1": 1.65, "x1": 6.6, "r0": 1.9, "x0": 5.7}
        for value in given.values:
            if value.name in ohm:
                ohm[value.name] = value.number()
            elif value.name in _IN_OHMS:
                if len(parts := value.numbers()) != 2:
                    raise value.error("but it needs a resistance and a reactance.")
                base = kv**2 / given.positive("basemva", 100) if value.name[0] == "p" else 1
                for sequence in value.name[-1] if given.latest("z0", "puz0", "r0", "x0") else "10":
                    ohm[f"r{sequence}"], ohm[f"x{sequence}"] = parts[0] * base, parts[1] * base
        positive = complex(ohm["r1"], ohm["x1"])
        return positive, positive if phases == 1 else complex(ohm["r0"], ohm["x0"])
    three, one = given.positive("mvasc3", 2000), given.positive("mvasc1", 2100)
    if form.startswith("isc"):
        three = sqrt(3) * kv * given.positive("isc3", 10_000) / 1e3
        one = (sqrt(3) if phases > 1 else 1) * kv * given.positive("isc1", 10_500) / 1e3
    first, zeroth = complex(1, given.number("x1r1", 4)), complex(1, given.number("x0r0", 3))
    positive, along = kv**2 / three * first / abs(first), zeroth / abs(zeroth)
    # An earth fault's level gives the size of 2 Z1 + Z0, and the ratio gives Z0's direction.
    twice, size = 2 * positive / along, 3 * kv**2 / one
    if size < abs(twice.imag):
        raise given.error(
            f"has an earth-fault level of {one:g} MVA, which no impedance gives beside "
            f"{three:g} MVA for three phases."
        )
    return positive, along * (sqrt(size**2 - twice.imag**2) - twice.real)
