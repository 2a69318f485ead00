import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.comtrade import read_comtrade
from gridward.formats.study import read_study
from gridward.formats.tables.customers import read_customers
from gridward.messages import columns_of, series_of
from gridward.v1 import transients_pb2 as api
from gridward.voltage.iti import within_iti
from tests.support import EXAMPLES, gridward, peer

client = Client()
LOOP, RADIAL_OUTAGE = EXAMPLES / "loop-115kv", "branch:west:hub + branch:west:town"
TIME = np.arange(0, 1, 1e-4)


def recorded(level, start_s, end_s, **limits):
    """Phase a of a 22 kV bus goes to a level for a while."""
    size = np.where((start_s <= TIME) & (end_s > TIME), level, 1) * 22 * np.sqrt(2 / 3)
    series = series_of({"time_s": TIME, "v_kv:x:a": size * np.sin(100 * np.pi * TIME)})
    return client.assess_recording(
        series=series, nominal_kv={"": 22}, frequency_hz=50, limits=limits
    ).assessment


@pytest.mark.parametrize(
    ("level", "seconds", "kind", "rides"),
    [
        (1.15, 0.2, "SWELL", True),
        (1.15, 0.6, "SWELL", False),
        (0.75, 0.2, "SAG", True),
        (0.6, 0.2, "SAG", False),
    ],
)
def test_an_event_has_its_magnitude_and_duration_and_its_place_on_the_iti_curve(
    level, seconds, kind, rides
):
    (event,) = recorded(level, 0.1, 0.1 + seconds).events
    assert (event.kind, event.within_iti) == (
        api.VoltageEventKind.Value(f"VOLTAGE_EVENT_KIND_{kind}"),
        rides,
    )
    assert event.magnitude_pu == pytest.approx(level, abs=1e-4)
    assert event.duration_s == pytest.approx(seconds, abs=0.0101)


def test_the_iti_curve_has_its_published_corners():
    for seconds, low, high in [
        (1e-3, 0, 2),
        (3e-3, 0, 1.4),
        (0.02, 0, 1.2),
        (0.5, 0.7, 1.2),
        (10, 0.8, 1.1),
        (60, 0.9, 1.1),
    ]:
        assert [within_iti(pu, seconds) for pu in (low - 0.01, low, high - 1e-9, high + 0.01)] == [
            False,
            True,
            True,
            False,
        ]


def test_a_customer_trips_only_if_the_swell_outlasts_its_delay():
    stages = [
        {"customer": str(delay), "bus": "x", "over_pu": 1.1, "delay_s": delay}
        for delay in (0.1, 0.3)
    ]
    quick, slow = recorded(1.15, 0.1, 0.3, customers=stages).customers
    assert (quick.trips, quick.trip_s, slow.trips) == (True, pytest.approx(0.22), False)


@pytest.mark.parametrize(
    ("bank", "outages", "fine"),
    [
        ("whole", [], True),
        ("first", [], True),
        ("whole", [RADIAL_OUTAGE], False),
        ("first", [RADIAL_OUTAGE], True),
    ],
)
def test_the_24_mvar_step_swells_only_on_the_radial_line_and_12_mvar_never(bank, outages, fine):
    limits = {"customers": read_customers(LOOP / "protection" / "customers.csv")}
    scenario = {
        "until_s": 0.3,
        "closes": [{"element": bank, "at_s": 0.02}],
        "outages": outages,
        "limits": limits,
        "sample_s": 0.01,
    }
    judged = client.waveform(network=read_network(LOOP), scenario=scenario).assessment
    assert all(bus.in_band for bus in judged.buses) == fine
    assert (
        any(event.ongoing and event.kind == api.VOLTAGE_EVENT_KIND_SWELL for event in judged.events)
        != fine
    )
    assert {row.customer for row in judged.customers if row.trips} == (
        set() if fine else {"Steelworks", "Solar plant"}
    )


def test_the_largest_step_is_the_one_that_just_reaches_the_band():
    """|1 + Z (G + jB)| = 1 / 1.07 is a quadratic in B."""
    z, g = 21.2 + 65.2j, 12 / 115**2
    b = min(np.roots([abs(z) ** 2, -2 * z.imag, abs(1 + z * g) ** 2 - 1.07**-2]))
    advice = client.bank_advice(network=read_network(EXAMPLES / "radial-115kv"))
    assert [bank.largest_step_mvar for bank in advice.banks] == pytest.approx(
        [b * 115**2] * 2, rel=1e-3
    )
    assert [bank.steps for bank in advice.banks] == [2, 1]
    assert [row.after_pu for row in advice.closings] == pytest.approx([1.09338, 1.03356], abs=1e-5)
    assert (advice.orders[0].close, advice.orders[0].leave_open) == (
        ["shunt:substation:half"],
        ["shunt:substation:full"],
    )


def test_a_study_finds_the_swell_and_the_cure():
    (finding,) = client.run(read_study(LOOP / "study.yaml")).findings
    assert "branch:west:town:1 out, closing shunt:hub:whole lifts" in finding.message
    assert finding.action.startswith("Split shunt:hub:whole into 2 steps of 12 Mvar")


def test_an_independent_reader_opens_our_comtrade_and_we_assess_it_as_the_simulation(tmp_path):
    options = (
        "--close",
        "full,0.02",
        "--until",
        0.2,
        "--comtrade",
        "run.cfg",
        "--csv",
        "run.csv",
        "--json",
    )
    simulated = json.loads(
        gridward("transient", EXAMPLES / "radial-115kv", *options, cwd=tmp_path).stdout
    )
    table = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert (
        (tmp_path / "run.csv")
        .read_text()
        .startswith("time_s,v_kv:substation:a,v_kv:substation:b,v_kv:substation:c,")
    )
    theirs = peer("comtrade").load(str(tmp_path / "run.cfg"))
    assert (theirs.frequency, theirs.analog_phases[:3]) == (50, ["A", "B", "C"])
    assert np.column_stack([theirs.time, *theirs.analog]) == pytest.approx(table, abs=0.005)
    again = json.loads(
        gridward("assess", "run.cfg", "--nominal-kv", 115, "--json", cwd=tmp_path).stdout
    )
    for field in ("rms_after_pu", "peak_pu"):
        assert again["assessment"]["buses"][0][field] == pytest.approx(
            simulated["assessment"]["buses"][0][field], abs=1e-4
        )


@pytest.mark.parametrize(
    ("kind", "dtype"), [("BINARY", "<i2"), ("BINARY32", "<i4"), ("FLOAT32", "<f4")]
)
def test_a_relays_binary_record_in_secondary_volts_reads_as_primary_kv(tmp_path, kind, dtype):
    lines = [
        *("Feeder 1,relay,2013", "3,2A,1D", "1,VA,,,V,0.01,0.5,0,-32767,32767,22000,110,S"),
        *("2,IA,A,,A,1,0,0,-32767,32767,400,1,S", "1,TRIP,,,0", "50", "1", "1000,3"),
        *["18/12/2026,10:00:00.000000"] * 2,
        *(kind, "1"),
    ]
    (tmp_path / "r.cfg").write_text("\n".join(lines))
    rows = np.zeros(3, [("n", "<u4"), ("t", "<u4"), ("v", dtype), ("i", dtype), ("d", "<u2")])
    rows["v"] = [100, -200, 9000]
    (tmp_path / "r.dat").write_bytes(rows.tobytes())
    recording = read_comtrade(tmp_path / "r.cfg")
    assert columns_of(recording.series) == {
        "time_s": pytest.approx([0, 0.001, 0.002]),
        "v_kv:recording:a": pytest.approx([0.3, -0.3, 18.1]),
    }
    assert recording.notes[0].endswith("not used: IA.")
    (tmp_path / "r.dat").write_bytes(rows.tobytes()[:-3])
    with pytest.raises(InvalidInputError, match=r"r\.dat"):
        read_comtrade(tmp_path / "r.cfg")
    (tmp_path / "r.cfg").write_text("\n".join(lines).replace("0.01", "x"))
    with pytest.raises(InvalidInputError, match=r"r\.cfg, line 3"):
        read_comtrade(tmp_path / "r.cfg")
