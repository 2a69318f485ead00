"""A RAW file that we write solves elsewhere as it does here."""

import json

import numpy as np
import pytest

from gridward.formats import read_network, write_network
from gridward.formats.psse.raw.labels import Labels
from gridward.loadflow import network_at, solve_ac
from gridward.network import element_names, grid_of
from gridward.network.state import state_of
from tests.formats.powsybl_peer import balancing
from tests.formats.raw_peers import by_andes, by_powsybl
from tests.formats.samples import EVERY_RAW_SECTION, solved
from tests.networks import line, network
from tests.support import EXAMPLES, gridward, matpower_case, peer, reference_case

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("case", "tools"),
    [
        (lambda: matpower_case("case300"), [by_powsybl, by_andes]),
        (lambda: EXAMPLES / "feeder-22kv", [by_powsybl, by_andes]),
        (lambda: reference_case("cgmes/Mini.zip"), [by_powsybl, by_andes]),
        (lambda: reference_case("cgmes/Micro.zip"), [by_powsybl]),  # ANDES ignores IREG.
        (lambda: reference_case("texas-2000/ACTIVSg2000.RAW"), [by_powsybl]),
    ],
    ids=["case300", "feeder", "Mini", "Micro", "texas"],
)
def test_other_tools_solve_it_to_our_voltages(tmp_path, case, tools):
    peer("pypowsybl")
    grid = grid_of(read_network(case()))
    point = solve_ac(grid, q_limits=True)
    write_network(network_at(point), tmp_path / "out.raw")
    numbers, slack = np.array(Labels(grid).buses, str), grid.generators.bus[balancing(grid)][0]
    shown = point.energised & ~grid.buses.star_point
    ours = point.voltage[shown] * np.exp(-1j * point.va[slack])
    for tool in tools:
        theirs = tool(tmp_path / "out.raw", numbers[slack])
        assert abs(ours - [theirs[number] for number in numbers[shown]]).max() < 1e-5


def test_every_kind_of_device_solves_alike_when_it_is_read_back(tmp_path):
    (tmp_path / "in.raw").write_text(EVERY_RAW_SECTION)
    done = gridward("convert", tmp_path / "in.raw", tmp_path / "out.raw")
    assert "HVDC link becomes two generators" in done.stderr
    first, second = solved(tmp_path / "in.raw"), solved(tmp_path / "out.raw")
    assert second.voltage == pytest.approx(first.voltage, abs=1e-7)
    assert second.grid.buses.ids == first.grid.buses.ids


def test_a_psse_case_keeps_its_names_ratings_and_controls(tmp_path):
    given = read_network(reference_case("savnw/savnw.RAW"))
    write_network(given, tmp_path / "out.raw")
    back = read_network(tmp_path / "out.raw")
    for table in ("lines", "transformers", "generators", "loads", "shunts", "areas"):
        for one, other in zip(getattr(given, table), getattr(back, table), strict=True):
            assert flat(other) == pytest.approx(flat(one))


def flat(message, prefix=""):
    values = {}
    for field, value in message.ListFields():
        inner = flat(value, field.name) if field.message_type else {prefix + field.name: value}
        values |= inner
    return {name: value for name, value in values.items() if value}


def test_the_state_that_travels_with_a_network_is_written(tmp_path):
    case = read_network(matpower_case("case14"))
    point = solve_ac(grid := grid_of(case))
    case.state.CopyFrom(state_of(grid, point.voltage, point.generation, point.q_limit))
    write_network(case, tmp_path / "out.raw")
    assert grid_of(read_network(tmp_path / "out.raw")).buses.voltage == pytest.approx(point.voltage)


def test_taps_on_the_to_winding_become_those_of_winding_1(tmp_path):
    taps = {"ratio_min": 0.8, "ratio_max": 1.25, "positions": 10, "on_to_winding": True}
    unit = {"from_bus": "a", "to_bus": "b", "x_pu": 0.1, "ratio": 1.25, "shift_deg": 30}
    case = network(
        "ab",
        sources=[{"bus": "a"}],
        loads=[{"bus": "b", "p_mw": 40, "q_mvar": 10}],
        transformers=[unit | {"tap_changer": taps}],
    )
    write_network(case, tmp_path / "out.raw")
    point = solved(tmp_path / "out.raw")
    assert point.voltage == pytest.approx(solve_ac(grid_of(case)).voltage)
    (back,) = point.grid.network.transformers
    assert (back.from_bus, back.ratio, back.tap_changer.ratio_min) == ("2", 0.8, 0.8)


def test_names_and_ids_that_do_not_fit_cannot_break_a_record(tmp_path):
    odd = "O'Hare, /\nQ"
    lines = [line(odd, "7", circuit=circuit) for circuit in ("north", "1", "a'")]
    case = network([odd, "7"], sources=[{"bus": "7"}], lines=lines)
    case.name = "x\n0\nQ"
    changes = write_network(case, tmp_path / "out.raw")
    names = element_names(read_network(tmp_path / "out.raw"), "branch")
    assert names == ("branch:1:7:2", "branch:1:7:1", "branch:1:7:3")
    assert any("two characters" in change for change in changes)


def test_an_estimated_case_is_written_so_that_its_power_flow_gives_the_estimate(tmp_path):
    files = (EXAMPLES / "two-area" / name for name in ("two_area.raw", "readings.csv"))
    result = json.loads(gridward("estimate", *files, "--out", tmp_path / "a.raw", "--json").stdout)
    assert solved(tmp_path / "a.raw").vm == pytest.approx([bus["vm_pu"] for bus in result["buses"]])
