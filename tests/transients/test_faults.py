import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.v1 import transients_pb2 as api
from gridward.v1.network_pb2 import Connection, Network
from tests.networks import line, network
from tests.support import EXAMPLES, gridward, peer

client = Client()
SLG, LL = api.FAULT_TYPE_PHASE_TO_EARTH, api.FAULT_TYPE_TWO_PHASE
LLG, THREE = api.FAULT_TYPE_TWO_PHASE_TO_EARTH, api.FAULT_TYPE_THREE_PHASE
BASE_KA = 100 / (115 * np.sqrt(3))


def behind(**source):
    return network("a", sources=[{"bus": "a", "x_pu": 0.1, **source}])


@pytest.mark.parametrize(
    ("source", "healthy_pu"),
    [
        ({"x0_pu": 0.1}, 1),
        ({"x0_pu": 0.3}, np.sqrt(39) / 5),
        ({"x0_pu": 0.15, "xn_pu": 0.05}, np.sqrt(39) / 5),
        ({"connection": Connection.CONNECTION_WYE}, np.sqrt(3)),
    ],
    ids=["k=1", "k=3", "neutral reactor", "unearthed"],
)
def test_the_healthy_phases_swell_as_the_earthing_says(source, healthy_pu):
    result = client.short_circuit(network=behind(**source), bus="a", type=SLG)
    (bus,) = result.buses
    assert (bus.va_pu, bus.vb_pu, bus.vc_pu) == pytest.approx((0, healthy_pu, healthy_pu), abs=1e-6)
    assert result.earth_fault_factor == pytest.approx(healthy_pu)


def test_an_earth_faults_sequence_networks_are_in_series():
    result = client.short_circuit(network=behind(x0_pu=0.3), bus="a", type=SLG)
    assert result.currents_ka == pytest.approx([3 / 0.5 * BASE_KA, 0, 0])
    assert (result.buses[0].v0_pu, result.buses[0].v1_pu, result.buses[0].v2_pu) == pytest.approx(
        (0.6, 0.8, 0.2)
    )


def test_a_machine_feeds_a_fault_through_its_reactance_on_its_own_base():
    case = network("a", generators=[{"bus": "a", "base_mva": 50, "x_source_pu": 0.2}])
    assert client.short_circuit(network=case, bus="a", type=THREE).currents_ka == pytest.approx(
        [2.5 * BASE_KA] * 3
    )


def test_missing_zero_sequence_data_is_refused_by_element_unless_defaults_are_asked_for():
    case = network("ab", sources=[{"bus": "a", "x_pu": 0.1}], lines=[line("a", "b")])
    with pytest.raises(InvalidInputError, match=r"(?s)branch:a:b:1: .*x0_pu.*source:a:1"):
        client.short_circuit(network=case, bus="b", type=SLG)
    assumed = client.short_circuit(network=case, bus="b", type=SLG, assume_missing=True)
    assert assumed.currents_ka[0] == pytest.approx(3 / 0.8 * BASE_KA)
    assert "Z0 = 3 Z1" in assumed.notes[0]
    assert client.short_circuit(network=case, bus="b", type=LL).currents_ka[1] == pytest.approx(
        np.sqrt(3) / 0.4 * BASE_KA
    )


def test_a_sweep_shows_which_places_sag_and_swell_a_customer():
    lines = [line("a", "near", 0.01, x0_pu=0.03), line("a", "far", 5, x0_pu=15)]
    case = network(
        ["a", "near", "far"], sources=[{"bus": "a", "x_pu": 0.1, "x0_pu": 0.3}], lines=lines
    )
    places = client.sag_sweep(network=case, watched_bus="a", type=SLG).places
    assert [(place.bus, place.sag, place.swell) for place in places] == [
        ("a", True, True),
        ("near", True, True),
        ("far", False, False),
    ]
    assert [place.lowest_pu for place in places] == pytest.approx([0, 1 / 11, 50 / 51], abs=1e-5)


R_ABC, X_ABC, B_ABC = (
    [1.3, 0.5, 0.4, 1.35, 0.5, 1.3],
    [3.6, 1.7, 1.3, 3.5, 1.5, 3.6],
    [40, -12, -6, 44, -9, 38],
)
WINDINGS = {
    "YN": "conn=wye bus={}.1.2.3.0",
    "Y": "conn=wye bus={}.1.2.3.4",
    "D": "conn=delta bus={}.1.2.3",
}


def feeder(group):
    """A 115 kV source and line, a transformer, and a coupled 22 kV line with a delta bank."""
    high, low = 115**2 / 100, 22**2 / 100
    return Network(
        base_mva=100,
        frequency_hz=50,
        buses=[
            {"id": bus, "nominal_kv": kv}
            for bus, kv in [("s", 115), ("h", 115), ("l", 22), ("e", 22)]
        ],
        sources=[
            {"bus": "s", "r_pu": 1 / high, "x_pu": 8 / high, "r0_pu": 2 / high, "x0_pu": 12 / high}
        ],
        lines=[
            line(
                "s",
                "h",
                12 / high,
                r_pu=3 / high,
                r0_pu=9 / high,
                x0_pu=38 / high,
                b_pu=90e-6 * high,
                b0_pu=55e-6 * high,
            ),
            line("l", "e", 2.1 / low, r_abc_ohm=R_ABC, x_abc_ohm=X_ABC, b_abc_us=B_ABC),
        ],
        transformers=[line("h", "l", 0.4, r_pu=0.02, vector_group=group, rn_to_pu=1.5 / low)],
        shunts=[{"bus": "e", "q_mvar": 2, "connection": Connection.CONNECTION_DELTA}],
    )


def in_opendss(high, low, clock, bus, kind):
    """Phase voltages at each bus in pu, and the fault's currents in kA, through 2 ohms."""
    dss = peer("opendssdirect")

    def matrix(v):
        return f"[{v[0]} | {v[1]} {v[3]} | {v[2]} {v[4]} {v[5]}]"

    faults = {
        SLG: [f"bus1={bus}.1 r=2"],
        LL: [f"bus1={bus}.2 bus2={bus}.3 r=2"],
        LLG: [f"bus1={bus}.2 r=2", f"bus1={bus}.3 bus2={bus}.2 r=1e-6"],
        THREE: [f"bus1={bus}.{phase} r=2" for phase in "123"],
    }[kind]
    second = WINDINGS[low].format("l").replace("3.0", "3.4 rneut=1.5 xneut=0")
    commands = [
        "clear",
        "set defaultbasefrequency=50",
        "new circuit.c bus1=s basekv=115 r1=1 x1=8 r0=2 x0=12",
        "new line.a bus1=s bus2=h r1=3 x1=12 r0=9 x0=38 b1=90 b0=55",
        f"new transformer.t xhl=10 ppm=0.001 leadlag={'lead' if clock == 11 else 'lag'} "
        f"wdg=1 kv=115 kva=25000 %r=0.25 {WINDINGS[high].format('h')} "
        f"wdg=2 kv=22 kva=25000 %r=0.25 {second}",
        f"new line.b bus1=l bus2=e rmatrix={matrix(R_ABC)} xmatrix={matrix(X_ABC)} "
        f"cmatrix={matrix(np.array(B_ABC) * 1e3 / (100 * np.pi))}",
        "new capacitor.k bus1=e kv=22 kvar=2000 conn=delta",
        *(f"new fault.f{k} phases=1 {text}" for k, text in enumerate(faults)),
        "solve",
    ]
    for command in commands:
        dss.Text.Command(command)
    voltages, currents = [], np.zeros(4, complex)
    for name, kv in [("s", 115), ("h", 115), ("l", 22), ("e", 22)]:
        dss.Circuit.SetActiveBus(name)
        voltages += list(np.array(dss.Bus.Voltages()).view(complex)[:3] * np.sqrt(3) / (1000 * kv))
    for k in range(len(faults)):
        dss.Circuit.SetActiveElement(f"fault.f{k}")
        np.add.at(
            currents,
            dss.CktElement.NodeOrder(),
            np.array(dss.CktElement.Currents()).view(complex) / 1000,
        )
    return np.array(voltages), currents[1:]


@pytest.mark.parametrize("kind", [SLG, LL, LLG, THREE], ids=["slg", "ll", "llg", "3ph"])
@pytest.mark.parametrize(
    ("high", "low", "clock"),
    [
        ("YN", "YN", 0),
        ("YN", "Y", 0),
        ("Y", "YN", 0),
        ("Y", "Y", 0),
        ("YN", "D", 1),
        ("Y", "D", 11),
        ("D", "YN", 11),
        ("D", "YN", 1),
        ("D", "Y", 1),
        ("D", "D", 0),
    ],
)
def test_faults_on_both_sides_of_each_transformer_agree_with_opendss(high, low, clock, kind):
    for bus in "he":
        voltages, currents = in_opendss(high, low, clock, bus, kind)
        result = client.short_circuit(
            network=feeder(f"{high}{low.lower()}{clock}"), bus=bus, type=kind, r_ohm=2
        )
        ours = [
            getattr(row, f"v{p}_pu") * np.exp(1j * np.radians(getattr(row, f"angle_{p}_deg")))
            for row in result.buses
            for p in "abc"
        ]
        assert ours == pytest.approx(voltages, abs=1e-3)
        flowing = result.currents_ka * np.exp(1j * np.radians(result.current_angles_deg))
        assert flowing == pytest.approx(currents, abs=1e-3 * abs(currents).max())


def test_the_command_gives_currents_and_every_buses_voltages():
    result = json.loads(
        gridward(
            "fault", EXAMPLES / "radial-115kv", "--bus", "substation", "--type", "3ph", "--json"
        ).stdout
    )
    assert result["currents_ka"] == pytest.approx([115 / np.sqrt(3) / abs(21.2 + 65.2j)] * 3)
    assert result["buses"][0]["va_pu"] == pytest.approx(0, abs=1e-9)


def test_a_generators_own_step_up_limits_its_fault_current():
    unit = {"bus": "g", "control": 3, "x_source_pu": 0.2, "x_step_up_pu": 0.1, "x0_pu": 0.05}
    case = Network(base_mva=100, buses=[{"id": "g", "nominal_kv": 115}], generators=[unit])
    result = Client().short_circuit(network=case, bus="g", type="FAULT_TYPE_PHASE_TO_EARTH")
    assert result.currents_ka[0] == pytest.approx(3 / 0.7 * 100 / (115 * 3**0.5))


@pytest.mark.parametrize("group", ["Yzn5", "Dzn0", "ZNzn0", "YNzn11"])
def test_an_earthed_zigzag_shunts_zero_sequence_whatever_the_other_winding_is(group):
    unit = {"from_bus": "a", "to_bus": "b", "x_pu": 0.06, "x0_pu": 0.05, "vector_group": group}
    case = network("ab", sources=[{"bus": "a", "x_pu": 0.01, "x0_pu": 0.03}], transformers=[unit])
    result = client.short_circuit(network=case, bus="b", type=SLG)
    assert result.currents_ka[0] == pytest.approx(3 / (2 * 0.07 + 0.05) * BASE_KA)
    assert result.buses[0].v0_pu == pytest.approx(0, abs=1e-9)


def test_an_assumed_clock_number_drives_no_current_round_a_loop():
    ends = {"from_bus": "a", "to_bus": "b", "x_pu": 0.2}
    units = [ends | {"vector_group": group} for group in ("Dyn", "YNyn")]
    case = network("ab", sources=[{"bus": "a", "x_pu": 0.1}], transformers=units)
    result = client.short_circuit(network=case, bus="b", type=THREE)
    assert result.currents_ka[0] == pytest.approx(BASE_KA / 0.2)
    assert any("no clock number" in note for note in result.notes)
