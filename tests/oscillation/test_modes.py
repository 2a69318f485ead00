import json

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.oscillation.service import HANDLERS
from gridward.v1 import oscillation_pb2 as api
from gridward.v1.common_pb2 import SWING_EQUATION_POWER
from tests.networks import line, two_buses
from tests.oscillation.systems import nine_bus, one_machine, small_producer, with_dynamics
from tests.remedial.splitting import in_parts
from tests.support import EXAMPLES, gridward, reference_case

client = Client()
DENSE, SPARSE = api.MODE_METHOD_DENSE, api.MODE_METHOD_SPARSE
CLASSICAL, AESOPS = api.MODE_METHOD_CLASSICAL, api.MODE_METHOD_AESOPS


def values(modes):
    return np.array(sorted((complex(mode.real, mode.imag) for mode in modes), key=np.imag))


def one_machine_mode(xl, d=2):
    terminal = np.exp(1j * np.arcsin(0.8 * xl))
    emf = terminal + 0.3 * (terminal - 1) / xl
    alpha = d / (4 * 3.5)
    return complex(-alpha, np.sqrt(100 * np.pi * emf.real / (2 * 3.5 * (0.3 + xl)) - alpha**2))


@pytest.mark.parametrize("method", [DENSE, SPARSE, AESOPS, CLASSICAL])
def test_one_machine_on_an_infinite_bus_has_the_closed_form_mode(method):
    (mode,) = client.modes(network=one_machine(), method=method).modes
    expected = one_machine_mode(0.2, d=0 if method == CLASSICAL else 2)
    assert complex(mode.real, mode.imag) == pytest.approx(expected, abs=1e-6)
    assert (mode.kind, list(mode.group), list(mode.against)) == (
        api.MODE_KIND_LOCAL,
        ["gen:g:1"],
        [],
    )
    assert [state.share_pct for state in mode.participation] == pytest.approx([50, 50])


@pytest.mark.parametrize("method", [DENSE, CLASSICAL])
def test_the_undamped_nine_bus_system_has_the_textbook_frequencies_and_is_not_unstable(method):
    result = client.modes(network=nine_bus(), method=method)
    assert values(result.modes) == pytest.approx([8.6898j, 13.3602j], abs=5e-5)
    assert not result.other_unstable


@pytest.mark.parametrize("method", [DENSE, SPARSE, AESOPS])
def test_the_damped_nine_bus_system_has_the_reference_modes(method):
    found = values(client.modes(network=nine_bus(d=2), method=method).modes)
    assert found == pytest.approx([-0.06929 + 8.68933j, -0.14919 + 13.35914j], abs=1e-5)


def test_the_search_reaches_a_mode_in_a_few_steps_and_a_start_that_fails_invents_none():
    starts = [{"machine": f"gen:{bus}", "frequency_hz": hertz} for bus in "123" for hertz in (1, 2)]
    failed, *reached = client.modes(network=nine_bus(d=2), starts=starts).searches
    assert all(search.HasField("found_hz") and search.steps <= 13 for search in reached)
    assert failed.failure
    lost = client.modes(network=nine_bus(d=2), starts=[{"machine": "gen:1", "frequency_hz": 0.2}])
    assert (len(lost.modes), lost.searches[0].failure) == (0, "it drifted to a real root")


@pytest.mark.parametrize("name", ["kundur", "npcc"])
def test_every_mode_in_the_band_is_that_of_the_reference(name):
    table = np.loadtxt(
        reference_case(name) / "expected" / "eigenvalues.csv", delimiter=",", skiprows=1
    )
    expected = [complex(*row[:2]) for row in table if row[1] > 0 and 0.1 <= row[2] <= 2.5]
    result = client.modes(network=with_dynamics(name), swing_equation=SWING_EQUATION_POWER)
    assert values(result.modes) == pytest.approx(sorted(expected, key=np.imag), rel=1.8e-6)
    unstable = table[table[:, 0] > 1e-4, 0]
    assert [mode.real for mode in result.other_unstable] == pytest.approx(unstable, rel=1e-3)


def test_kundurs_areas_swing_against_each_other_and_each_has_a_local_mode():
    textbook = client.modes(network=with_dynamics("kundur"), swing_equation=SWING_EQUATION_POWER)
    tie, west, east, *controls = textbook.modes
    published = [0.6469, 3.43, 1.1078, 8.66, 1.1414, 8.86]
    found = [(round(m.frequency_hz, 4), round(m.damping_pct, 2)) for m in (tie, west, east)]
    assert np.ravel(found).tolist() == published
    areas = {frozenset({"gen:1:1", "gen:2:1"}), frozenset({"gen:3:1", "gen:4:1"})}
    assert {frozenset(tie.group), frozenset(tie.against)} == areas
    assert {frozenset({mode.group[0], mode.against[0]}) for mode in (west, east)} == areas
    assert (tie.kind, west.kind, east.kind) == (
        api.MODE_KIND_INTER_AREA,
        api.MODE_KIND_LOCAL,
        api.MODE_KIND_LOCAL,
    )
    assert {mode.kind for mode in controls} == {api.MODE_KIND_CONTROL}


def test_with_the_swing_equation_of_psse_wecc_240_has_no_mode_under_5_percent():
    weak = {
        "network": with_dynamics("wecc-240"),
        "band": {"damping_below_pct": 5},
        "method": SPARSE,
    }
    assert len(client.modes(**weak).modes) == 0
    assert len(client.modes(**weak, swing_equation=SWING_EQUATION_POWER).modes) == 3


def test_wecc_179_has_no_unstable_mode_despite_its_zero_time_constants():
    result = client.modes(network=with_dynamics("wecc-179"))
    assert not result.other_unstable
    assert result.modes[0].damping_pct > 0


def test_the_small_producer_as_published_has_its_two_unstable_modes():
    growing = [mode for mode in client.modes(network=small_producer()).modes if mode.real > 0]
    assert values(growing) == pytest.approx([0.484 + 4.297j, 0.065 + 5.605j], abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "kundur",
        "ieee14",
        "npcc",
        "wecc-179",
        "wecc-240",
        "small-producer",
        "six-bus-motor",
        "plant-35",
    ],
)
def test_the_sparse_search_misses_no_weak_mode_and_aesops_finds_only_true_ones(name):
    case = read_network(EXAMPLES / name) if (EXAMPLES / name).exists() else with_dynamics(name)
    dense, sparse, aesops = (
        client.modes(network=case, method=method, band={"damping_below_pct": 15})
        for method in (DENSE, SPARSE, AESOPS)
    )
    assert values(sparse.modes) == pytest.approx(values(dense.modes), abs=1e-6)
    assert values(sparse.other_unstable) == pytest.approx(values(dense.other_unstable), abs=1e-6)
    assert all(abs(values(dense.modes) - value).min() < 1e-6 for value in values(aesops.modes))


@pytest.mark.parametrize("method", [DENSE, SPARSE])
def test_four_like_units_of_one_plant_give_their_repeated_mode_three_times(method):
    case = one_machine(p_mw=20, xdp=0.6, h=6)
    case.generators.extend([case.generators[0]] * 3)
    modes = values(client.modes(network=case, method=method).modes)
    # Against each other they see their own bus as infinite.
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    emf = terminal + 0.6 * (terminal - 1) / 0.2 / 4
    alpha = 2 / (4 * 6)
    beta = np.sqrt(100 * np.pi * (emf / terminal).real / (2 * 6 * 0.6) - alpha**2)
    assert modes[1:] == pytest.approx([complex(-alpha, beta)] * 3)


def test_a_limiter_that_is_reached_at_the_operating_point_is_reported_with_its_device():
    case = small_producer()
    case.generators[1].dynamics[1].parameters["emax"] = 1
    (line,) = client.modes(network=case).limits
    assert "Not at rest" in line
    assert "gen:6:1" in line


def test_a_network_without_dynamics_is_refused():
    with pytest.raises(InvalidInputError, match="no dynamic models"):
        client.modes(network=two_buses())


def test_each_outage_has_the_closed_form_mode_of_the_network_that_is_left():
    case = one_machine(xl=0.4)
    for x in (0.5, 2):
        case.lines.add(**line("g", "i", x))

    outages = ["branch:g:i:3", "branch:g:i:1", "branch:g:i:1 + branch:g:i:2"]
    request = api.OutageDampingRequest(network=case, outages=outages)
    result = client.run(request)
    collapse, *rows = result.outages
    assert "does not converge" in collapse.failure
    expected = [one_machine_mode(1 / (1 / 0.4 + 1 / 0.5)), one_machine_mode(1 / (1 / 0.5 + 1 / 2))]
    assert [complex(row.mode.real, row.mode.imag) for row in rows] == pytest.approx(expected)
    assert in_parts(HANDLERS["OutageDamping"], request, 3) == result


def test_the_command_gives_every_oscillatory_mode(tmp_path):
    folder = reference_case("kundur")
    done = gridward(
        "modes",
        folder / "kundur.raw",
        "--dyr",
        folder / "kundur_full.dyr",
        "--json",
        "--report",
        tmp_path / "r.html",
    )
    assert [round(mode["frequency_hz"], 2) for mode in json.loads(done.stdout)["modes"]] == [
        0.65,
        1.11,
        1.14,
        0.12,
        0.18,
    ]
    assert "Who swings in the 0.65 Hz mode damped 4.2%" in (tmp_path / "r.html").read_text()
