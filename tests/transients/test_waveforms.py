import numpy as np
import pytest

from benchmarks.spice import control, cosine, run_spice
from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.messages import columns_of
from gridward.v1 import transients_pb2 as api
from gridward.v1.network_pb2 import Connection
from tests.networks import line, network
from tests.support import EXAMPLES, program, reference_case
from tests.transients.test_faults import feeder

client = Client()
OHM, CREST_KV, OMEGA = 115**2 / 100, 115 * np.sqrt(2 / 3), 100 * np.pi
TURNS = dict(zip("abc", np.exp(-2j * np.pi / 3 * np.arange(3)), strict=True))


def radial():
    return read_network(EXAMPLES / "radial-115kv")


def run(case, **scenario):
    result = client.waveform(network=case, scenario=scenario)
    return result, {name: np.array(values) for name, values in columns_of(result.series).items()}


@pytest.mark.parametrize(
    ("bank", "after", "in_band", "peak_kv", "peak_a"),
    [
        ("full", 1.09338, False, [134.26, 128.23, 132.78], [443.2, 325.6, 289.4]),
        ("half", 1.03356, True, [139.90, 97.98, 118.04], [269.0, 187.1, 178.8]),
    ],
)
def test_closing_a_bank_on_the_radial_line_gives_the_exact_solution(
    bank, after, in_band, peak_kv, peak_a
):
    result, _ = run(
        read_network(reference_case("radial-115kv")),
        until_s=0.3,
        closes=[{"element": bank, "at_s": 0.02}],
    )
    (bus,), (breaker,) = result.assessment.buses, result.breakers
    assert (bus.rms_before_pu, bus.rms_after_pu, bus.in_band) == pytest.approx(
        (0.97948, after, in_band), abs=1e-5
    )
    assert (list(bus.peak_kv), list(breaker.peak_a)) == (
        pytest.approx(peak_kv, rel=0.005),
        pytest.approx(peak_a, rel=0.005),
    )


def assert_like_spice(ours, bus, table):
    for phase, theirs in zip("abc", table.T[1:], strict=False):
        error = ours[f"v_kv:{bus}:{phase}"] - np.interp(ours["time_s"], table[:, 0], theirs)
        assert abs(error[1:]).max() < 0.01 * CREST_KV


@pytest.mark.parametrize("back_to_back", [False, True])
def test_energising_a_bank_agrees_with_ngspice(back_to_back):
    program("ngspice")
    case, source, load = radial(), 21.2 + 65.2j, 115**2 / 12
    case.shunts[1].out_of_service = not back_to_back
    bank = 1 / (0.1 + 0.5e-3j * OMEGA + 1 / (2.674e-6j * OMEGA)) * back_to_back
    elements = [control("close", 0.004)]
    for p, turn in TURNS.items():
        v = CREST_KV * turn / (1 + source * (1 / load + bank))
        elements += [
            *(
                cosine(f"V{p}", f"e{p}", "0", CREST_KV * turn, 50),
                f"RS{p} e{p} f{p} 21.2",
                f"RL{p} {p} 0 {load}",
            ),
            f"LS{p} f{p} {p} {65.2 / OMEGA} IC={(v * (1 / load + bank)).real}",
            *(
                f"S{p} {p} g{p} close 0 pole",
                f"R1{p} g{p} h{p} 0.1",
                f"L1{p} h{p} i{p} 0.5m",
                f"C1{p} i{p} 0 5.348u",
            ),
        ]
        elements += [
            *(f"R2{p} {p} j{p} 0.1", f"L2{p} j{p} k{p} 0.5m IC={(v * bank).real}"),
            f"C2{p} k{p} 0 2.674u IC={(v * bank / (2.674e-6j * OMEGA)).real}",
        ] * back_to_back
    result, ours = run(
        case,
        until_s=0.05,
        step_s=5e-7 if back_to_back else 0,
        closes=[{"element": "full", "at_s": 0.004}],
    )
    table = run_spice(elements, 5e-7, 0.05, ["v(a)", "v(b)", "v(c)", "i(l1a)"])
    ours = {name: values[abs(ours["time_s"] - 0.004) > 2e-6] for name, values in ours.items()}
    assert_like_spice(ours, "substation", table)
    assert result.breakers[0].peak_a[0] == pytest.approx(1000 * abs(table[:, 4]).max(), rel=0.01)
    series_c, series_l = (
        (1 / (1 / 5.348e-6 + 1 / 2.674e-6), 1e-3) if back_to_back else (5.348e-6, 65.2 / OMEGA)
    )
    assert result.breakers[0].ringing_hz == pytest.approx(
        1 / (2 * np.pi * np.sqrt(series_l * series_c)), rel=0.02
    )


def long_line():
    """300 km, dead, before a source of 30 ohms."""
    data = {"r_pu": 9 / OHM, "b_pu": 1.1e-3 * OHM, "x0_pu": 96 / OHM, "out_of_service": True}
    return network(
        "ab",
        sources=[{"bus": "a", "r_pu": 20 / OHM, "x_pu": 30 / OHM, "x0_pu": 30 / OHM}],
        lines=[line("a", "b", 96 / OHM, **data)],
    )


def test_energising_a_long_line_agrees_with_ngspices_distributed_line():
    program("ngspice")
    elements = [
        *(
            control("close", 1e-3),
            cosine("V1", "e", "0", CREST_KV, 50),
            "RS e f 20",
            f"LS f g {30 / OMEGA}",
            "RG g 0 1e7",
        ),
        *("S1 g h close 0 pole", "O1 h 0 a 0 wire", "RE a 0 1e8"),
        f".model wire LTRA R=9 L={96 / OMEGA} C={1.1e-3 / OMEGA} LEN=1",
    ]
    _, ours = run(
        long_line(), until_s=0.02, step_s=1e-6, closes=[{"element": "branch:a:b", "at_s": 1e-3}]
    )
    arrival_s = ours["time_s"][np.argmax(abs(ours["v_kv:b:a"]) > 0.001 * CREST_KV)]
    assert arrival_s == pytest.approx(1e-3 + np.sqrt(96 * 1.1e-3) / OMEGA, abs=2e-6)
    # Each of the line's five sections interpolates, and so may let a trace through a step early.
    assert abs(ours["v_kv:b:a"][ours["time_s"] < arrival_s - 6e-6]).max() < 1e-6
    assert_like_spice(ours, "b", run_spice(elements, 2e-6, 0.02, ["v(a)"]))


def test_an_earth_fault_and_its_clearing_at_a_current_zero_agree_with_ngspice():
    program("ngspice")
    case = radial()
    case.sources[0].x0_pu, case.shunts[1].out_of_service = (65.2 + 3 * 40) / OHM, False
    case.shunts[1].series_l_mh = 0
    bank, load = complex(case.shunts[1].p_mw, case.shunts[1].q_mvar) / 115**2, 115**2 / 12

    def spice(off_s):
        elements = [
            control("on", 0.01, off_s),
            f"LN n 0 {40 / OMEGA}",
            "S1 a x on 0 pole",
            "VF x y 0",
            "RF y 0 20",
        ]
        for p, turn in TURNS.items():
            v = CREST_KV * turn / (1 + (21.2 + 65.2j) * (1 / load + bank))
            elements += [
                *(
                    cosine(f"V{p}", f"e{p}", "n", CREST_KV * turn, 50),
                    f"RS{p} e{p} f{p} 21.2",
                    f"RL{p} {p} 0 {load}",
                ),
                f"LS{p} f{p} {p} {65.2 / OMEGA} IC={(v * (1 / load + bank)).real}",
                *(f"R2{p} {p} k{p} 0.1", f"C2{p} k{p} 0 {bank.imag / OMEGA} IC={v.real}"),
            ]
        return run_spice(elements, 1e-6, 0.08, ["v(a)", "v(b)", "v(c)", "i(vf)"])

    held = spice(1)
    zero_s = held[1:, 0][(held[1:, 0] > 0.04) & (held[1:, 4] * held[:-1, 4] < 0)][0]
    fault = {
        "bus": "substation",
        "type": api.FAULT_TYPE_PHASE_TO_EARTH,
        "on_s": 0.01,
        "off_s": 0.04,
        "r_ohm": 20,
    }
    result, ours = run(case, until_s=0.08, step_s=2e-6, faults=[fault])
    assert result.breakers[0].opened_s == pytest.approx([zero_s], abs=3e-6)
    assert_like_spice(ours, "substation", spice(zero_s))


@pytest.mark.parametrize("kind", [api.FAULT_TYPE_PHASE_TO_EARTH, api.FAULT_TYPE_TWO_PHASE_TO_EARTH])
@pytest.mark.parametrize("pi_lines", [True, False])
def test_the_settled_waveform_is_the_phasor_solution(kind, pi_lines):
    case = feeder("Dyn11")
    case.loads.add(bus="e", p_mw=8)
    fault = {"bus": "e", "type": kind, "r_ohm": 2}
    steady = client.short_circuit(network=case, **fault)
    _, ours = run(
        case, until_s=0.4, step_s=2e-5, pi_lines=pi_lines, faults=[{**fault, "on_s": 0.02}]
    )
    last = slice(-1000, None)
    for bus, row in zip(case.buses, steady.buses, strict=True):
        for p in "abc":
            phasor = 2 * np.mean(
                ours[f"v_kv:{bus.id}:{p}"][last] * np.exp(-1j * OMEGA * ours["time_s"][last])
            )
            expected = getattr(row, f"v{p}_pu") * np.exp(
                1j * np.radians(getattr(row, f"angle_{p}_deg"))
            )
            assert phasor / (bus.nominal_kv * np.sqrt(2 / 3)) == pytest.approx(expected, abs=1e-3)


def test_undisturbed_waves_stay_on_the_sources_cosine():
    case = long_line()
    case.lines[0].out_of_service = False
    _, ours = run(case, until_s=0.04)
    assert ours["v_kv:b:a"][400:] == pytest.approx(ours["v_kv:b:a"][:-400], abs=1e-4 * CREST_KV)
    _, ours = run(network("a", sources=[{"bus": "a"}]), until_s=0.02)
    assert ours["v_kv:a:a"] == pytest.approx(CREST_KV * np.cos(OMEGA * ours["time_s"]))


def test_each_pole_can_close_at_its_own_voltage_zero():
    result, _ = run(
        radial(), until_s=0.1, closes=[{"element": "half", "at_s": 0.02, "at_voltage_zero": True}]
    )
    lag = np.angle(1 + (21.2 + 65.2j) * 12 / 115**2)
    zeros = np.sort((np.pi / 2 + lag + 2 * np.pi / 3 * np.arange(3)) % np.pi) / OMEGA
    assert result.breakers[0].closed_s == pytest.approx(0.02 + zeros, abs=result.step_s)
    assert result.assessment.buses[0].peak_pu < 1.25


def test_a_pre_insertion_resistor_sets_the_first_inrush():
    case = radial()
    case.sources[0].r_pu = case.sources[0].x_pu = case.shunts[0].series_l_mh = 0
    result, _ = run(
        case,
        until_s=0.025,
        step_s=1e-6,
        closes=[{"element": "full", "at_s": 0.02, "resistor_ohm": 100}],
    )
    assert result.breakers[0].peak_a[0] == pytest.approx(1000 * CREST_KV / 100.1, rel=0.005)


def test_a_delta_bank_that_is_opened_floats_without_a_singular_matrix():
    case = radial()
    case.shunts[1].out_of_service, case.shunts[1].connection = False, Connection.CONNECTION_DELTA
    result, ours = run(case, until_s=0.3, opens=[{"element": "half", "at_s": 0.02}])
    assert len(result.breakers[0].opened_s) >= 2
    assert abs(ours["i_a:shunt:substation:half:a"][-100:]).max() < 1e-3
    assert result.assessment.buses[0].rms_after_pu == pytest.approx(0.97948, abs=1e-4)


def test_the_worst_closing_of_a_lossless_bank_doubles_the_crest():
    case = network(
        "a",
        sources=[{"bus": "a", "x_pu": 0.01}],
        shunts=[{"bus": "a", "id": "c", "q_mvar": 10, "out_of_service": True}],
    )
    result = client.closing_sweep(
        network=case, scenario={"until_s": 0.05, "closes": [{"element": "c", "at_s": 0.0217}]}
    )
    assert (
        result.worst.assessment.buses[0].peak_pu
        == max(trial.peak_pu for trial in result.trials)
        == pytest.approx(2, abs=0.01)
    )
    assert min(trial.peak_pu for trial in result.trials) == pytest.approx(
        1 + np.sqrt(3) / 2, abs=0.01
    )


def test_a_step_that_is_too_long_gets_a_warning_with_one_that_would_do():
    case, closing = radial(), {"element": "full", "at_s": 0.02}
    case.shunts[1].out_of_service = False
    (warning,) = run(case, until_s=0.04, step_s=1e-4, closes=[closing])[0].notes
    assert "ringing at up to 3,770 Hz. A step of 2e-06 s would do." in warning
    assert not run(case, until_s=0.04, step_s=2e-6, closes=[closing])[0].notes
    notes = run(read_network(EXAMPLES / "loop-115kv"), until_s=0.04, step_s=5e-5)[0].notes
    assert any("Waves cross branch:hub:steelworks:1 within one step" in note for note in notes)


def test_bad_switching_is_refused_by_name():
    with pytest.raises(InvalidInputError, match=r'called "ful"\. Did you mean "full"'):
        run(radial(), until_s=0.1, closes=[{"element": "ful"}])
    with pytest.raises(InvalidInputError, match="recorded values is more than the limit"):
        run(radial(), until_s=1e6)
    case = radial()
    case.sources[0].ClearField("x0_pu")
    with pytest.raises(InvalidInputError, match=r"source:substation:1.*x0_pu"):
        run(case, until_s=0.1, closes=[{"element": "full", "pole_delays_s": [0, 0.001, 0.002]}])
