"""Capacitors, their controls, and reactors."""

import numpy as np

from gridward.arrays import Complexes
from gridward.formats.dss.circuit import Circuit, is_out, open_conductors
from gridward.formats.dss.transformers import conductor_read
from gridward.formats.dss.values import Definition
from gridward.phases.sequences import from_sequences, triangle
from gridward.v1 import feeder_pb2 as api

_SIGNALS = {
    "c": api.CAPACITOR_SIGNAL_CURRENT,
    "v": api.CAPACITOR_SIGNAL_VOLTAGE,
    "k": api.CAPACITOR_SIGNAL_KVAR,
    "p": api.CAPACITOR_SIGNAL_POWER_FACTOR,
    "t": api.CAPACITOR_SIGNAL_HOUR,
}


def _legs(circuit: Circuit, given: Definition) -> tuple[api.Legs, str]:
    """And the bus at their far ends, which is another for an element in series."""
    phases, delta = given.whole("phases", 3), "conn" in given.last and given.last["conn"].is_delta()
    legs = circuit.legs(given.needed("bus1"), phases, delta, given.positive("kv", 12.47))
    far = legs.bus
    if not delta:
        legs.to_nodes[:] = [0] * phases
        if "bus2" in given.last:
            far, legs.to_nodes[:] = circuit.terminal(given.last["bus2"], phases, phases)
    if not any(legs.to_nodes):
        far = legs.bus
    circuit.terminals[given.id] = [legs.bus, far]
    return legs, far


def _add_series(
    circuit: Circuit, given: Definition, legs: api.Legs, far: str, ohm: Complexes
) -> None:
    circuit.element(
        "lines",
        given,
        from_bus=legs.bus,
        to_bus=far,
        from_nodes=legs.from_nodes,
        to_nodes=legs.to_nodes,
        r_ohm=triangle(ohm.real),
        x_ohm=triangle(ohm.imag),
        rating_a=given.number("normamps", 0),
        emergency_rating_a=given.number("emergamps", 0),
        open_from=open_conductors(given, 1, len(ohm)),
        open_to=open_conductors(given, 2, len(ohm)),
        out_of_service=not given.enabled,
    )


def add_capacitor(circuit: Circuit, given: Definition) -> None:
    given.lacks("cmatrix", "harm")
    legs, far = _legs(circuit, given)
    phases = len(legs.from_nodes)
    count = given.last["numsteps"].whole(1, 1000) if "numsteps" in given.last else 1
    per_siemens = 1e3 * phases * legs.kv**2
    if (form := given.latest("kvar", "cuf")) == "cuf":
        omega = 2e-6 * np.pi * circuit.frequency_hz
        steps = [omega * per_siemens * size for size in given.last["cuf"].numbers()]
    else:
        steps = given.last["kvar"].numbers() if form else [1200.0]
    if len(steps) == 1 and given.latest("numsteps", form) == "numsteps":
        steps = [steps[0] / count] * count
    if len(steps) < count:
        raise given.error(f"has {count} steps, and needs a size for each.")
    reactors = given.last["xl"].numbers() if "xl" in given.last else []
    sizes = zip(steps[:count], reactors + [0.0] * count, strict=False)
    steps = [kvar / (1 - ohm * kvar / per_siemens) for kvar, ohm in sizes]
    if "r" in given.last and any(given.last["r"].numbers()):
        circuit.remark("The resistance of these capacitors is left out", given.id)
    if len(set(steps)) > 1:
        circuit.remark(
            "These have their steps as listed, where OpenDSS makes all like the first", given.id
        )
    states = given.last["states"].numbers() if "states" in given.last else []
    closed = [bool(state) for state in (states + [1] * count)[:count]]
    steps = [steps[k] for k in sorted(range(count), key=lambda k: not closed[k])]
    if far != legs.bus:
        if (kvar := sum(steps[: sum(closed)])) <= 0:
            raise given.error("is in series, and needs a closed step.")
        _add_series(
            circuit, given, legs, far, np.eye(phases, dtype=complex) * (-1j * per_siemens / kvar)
        )
        return
    circuit.element(
        "capacitors",
        given,
        legs=legs,
        steps_kvar=steps,
        closed_steps=0 if given.enabled and is_out(given) else sum(closed),
        out_of_service=not given.enabled,
    )


def add_reactor(circuit: Circuit, given: Definition) -> None:
    given.lacks("parallel", "z2")
    legs, far = _legs(circuit, given)
    phases, omega = len(legs.from_nodes), 2 * np.pi * circuit.frequency_hz

    def pair(name: str) -> complex:
        if len(parts := given.needed(name).numbers()) != 2:
            raise given.last[name].error("but it needs a resistance and a reactance.")
        return complex(*parts)

    form = given.latest("kvar", "x", "z", "lmh", "rmatrix", "xmatrix", "z1")
    if form.endswith("matrix"):
        ohm = given.needed("rmatrix").matrix(phases) + 1j * given.needed("xmatrix").matrix(phases)
    elif form == "z1":
        zero = pair("z0" if "z0" in given.last and phases > 1 else "z1")
        ohm = from_sequences(pair("z1"), zero, phases)
    else:
        reactance = 1e3 * phases * legs.kv**2 / given.positive("kvar", 100)
        if form in ("x", "lmh"):
            reactance = given.number(form, 0) * (omega / 1e3 if form == "lmh" else 1)
        one = pair("z") if form == "z" else complex(given.number("r", 0), reactance)
        if beside := given.number("rp", 0):
            one = one * beside / (one + beside)
        ohm = np.eye(phases) * one
    _add_series(circuit, given, legs, far, np.asarray(ohm, np.complex128))


def add_capacitor_control(circuit: Circuit, given: Definition) -> None:
    given.lacks("usermodel", "vbus", "controlsignal")
    bank = circuit.script.find("capacitor", given.needed("capacitor"))
    if (signal := _SIGNALS.get(given.word("type", "current")[:1])) is None:
        raise given.last["type"].error("but it must be current, voltage, kvar, pf or time.")
    timed = signal == api.CAPACITOR_SIGNAL_HOUR
    element = bank if timed else circuit.script.named(given.needed("element"))
    buses, terminal = (
        circuit.terminals.get(element.id, []),
        1 if timed else given.whole("terminal", 1),
    )
    if terminal > len(buses):
        raise given.error("must read a terminal of a line, a transformer or a capacitor.")
    volts, on, off = given.positive("ptratio", 60), 300.0, 200.0
    by_current = signal == api.CAPACITOR_SIGNAL_CURRENT
    ratio = given.positive("ctratio", 60) if by_current else 1
    ratio *= volts if signal == api.CAPACITOR_SIGNAL_VOLTAGE else 1
    if signal == api.CAPACITOR_SIGNAL_POWER_FACTOR:  # A negative one is leading.
        on, off = (given.number(*one) % 2 for one in (("onsetting", 0.95), ("offsetting", -0.95)))
    else:
        on, off = given.number("onsetting", on) * ratio, given.number("offsetting", off) * ratio
    overrides = volts * given.flag("voltoverride")
    circuit.element(
        "capacitor_controls",
        given,
        capacitor=bank.id,
        element=element.id,
        bus=buses[terminal - 1],
        conductor=conductor_read(given, "ctphase" if by_current else "ptphase"),
        signal=signal,
        on=on,
        off=off,
        override_min_v=given.number("vmin", 115) * overrides,
        override_max_v=given.number("vmax", 126) * overrides,
        on_delay_s=given.number("delay", 15),
        off_delay_s=given.number("delayoff", 15),
        locked=not given.enabled or circuit.option("controlmode") == "off",
    )
