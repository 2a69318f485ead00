"""OpenDSS as the reference, on our own scripts and on the public feeders."""

from collections import defaultdict
from functools import cache

import numpy as np

from gridward.formats import read_network
from gridward.v1.estimation_pb2 import Measurement
from tests.support import EXAMPLES, peer, reference_case

ORCHARD = EXAMPLES / "orchard-road" / "feeder.dss"
PUBLIC = {
    "13": "13Bus/IEEE13Nodeckt.dss",
    "34": "34Bus/ieee34Mod1.dss",
    "34-2": "34Bus/ieee34Mod2.dss",
    "37": "37Bus/ieee37.dss",
    "123": "123Bus/IEEE123Master.dss",
    "123-switches": "123Bus/IEEE123Switches.dss",
    "4-delta-wye": "4Bus-DY-Bal/4Bus-DY-Bal.DSS",
    "4-open-delta": "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss",
    "8500": "8500-Node/Master.dss",
    "8500-unbalanced": "8500-Node/Master-unbal.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "european-lv": "LVTestCase/Master.dss",
}


def public_path(name):
    return reference_case("feeders") / PUBLIC[name]


@cache
def public(name):
    """Tests must not change it."""
    return read_network(public_path(name))


def solved(path, *commands):
    """The engine, after these commands and a tight solve."""
    dss = peer("opendssdirect")
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    settings = "set maxiterations=300 maxcontroliter=200 tolerance=1e-9"
    reset = "clear", "new circuit.reset", "set defaultbasefrequency=60 earthmodel=deri", "clear"
    start = *reset, f'redirect "{path}"'
    for command in (*start, settings, *commands, "solve"):
        dss.Text.Command(command)
    return dss


def phasors(pairs):
    return np.array(pairs, float).view(complex)


def voltages(dss):
    """In pu, by bus and phase."""
    angles = np.angle(phasors(dss.Circuit.AllBusVolts()))
    values = np.array(dss.Circuit.AllBusMagPu()) * np.exp(1j * angles)
    nodes = (name.split(".") for name in dss.Circuit.AllNodeNames())
    return {(bus, int(n)): v for (bus, n), v in zip(nodes, values, strict=True) if int(n) <= 3}


def held_as(result):
    """Commands that hold OpenDSS's regulators and banks where a power flow of ours left them."""
    yield "set controlmode=off"
    for control in result.controls:
        if control.element.startswith("transformer"):
            yield f"edit {control.element} wdg=2 tap={control.after}"
        else:
            yield f"edit {control.element} states=[{int(control.after > 0)}]"


def differences(result, dss):
    """The largest in magnitude and in degrees, over all of OpenDSS's nodes."""
    ours = {(o.bus, o.phase): o.vm_pu * np.exp(1j * np.radians(o.va_deg)) for o in result.phases}
    theirs = voltages(dss)
    assert ours.keys() == theirs.keys()
    a, b = np.array([(ours[node], value) for node, value in theirs.items()]).T
    live = abs(b) > 0.01
    return abs(abs(a) - abs(b)).max(), abs(np.angle(a[live] / b[live], deg=True)).max()


def readings(dss, every=1, power_sigma=0.01, load_sigma=0.1):
    """What OpenDSS gives: each load's power, and every so many buses' voltages and lines' flows."""
    found, drawn = [], defaultdict(complex)
    by_node = voltages(dss)
    for bus in dss.Circuit.AllBusNames()[::every]:
        for phase in (1, 2, 3):
            if vm := abs(by_node.get((bus, phase), 0)):
                found.append(reading("vm_pu", bus, phase, vm, 0.002))
    for k, _ in enumerate(dss.Lines):
        bus, to = (name.split(".")[0] for name in dss.CktElement.BusNames())
        nodes = dss.CktElement.NodeOrder()[: dss.CktElement.NumPhases()]
        for node, kva in zip(nodes, phasors(dss.CktElement.Powers()), strict=False):
            if k % every == 0:
                where = {"to": to, "circuit": dss.Lines.Name()}
                found += pair(bus, node, kva, power_sigma * abs(kva) + 0.1, **where)
    for _ in dss.Loads:
        bus = dss.CktElement.BusNames()[0].split(".")[0]
        powers = phasors(dss.CktElement.Powers())
        for node, kva in zip(dss.CktElement.NodeOrder(), powers, strict=True):
            drawn[bus, node] += kva
    for (bus, node), kva in drawn.items():
        if node:
            found += pair(bus, node, -kva, load_sigma * abs(kva))
    return found


def reading(quantity, bus, phase, value, sigma, **where):
    return Measurement(
        quantity=quantity, bus=bus, phase=str(phase), value=value, sigma=sigma, **where
    )


def pair(bus, phase, kva, sigma, **where):
    parts = {"p_kw": kva.real, "q_kvar": kva.imag}
    return [reading(name, bus, phase, value, sigma, **where) for name, value in parts.items()]


def agree(result, dss, pu=2e-6):
    magnitude, degrees = differences(result, dss)
    assert magnitude < pu
    assert degrees < 100 * pu
    return True
