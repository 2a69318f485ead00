"""Readers fill in the regulators, links and areas that a format has, and writers keep them."""

import numpy as np
import pytest

from gridward.formats import read_network, write_network
from gridward.formats.psse.records import _plain_fields, split_fields
from gridward.loadflow import network_at, solve_ac
from gridward.network import grid_of
from tests.formats.samples import THREE_BUS, raw_text, solved
from tests.support import peer

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def read(tmp_path):
    def of(text, name="case.raw"):
        (tmp_path / name).write_text(text)
        return read_network(tmp_path / name)

    return of


def test_a_raw_tap_range_in_kv_becomes_ratios(read):
    winding = "230,0,0,0,0,0,1,-2,253,207,1.02,0.99,17"
    network = read(raw_text(transformer=f"1,2,0,'1',2\n0,0.1\n{winding}\n120.75"))
    taps = grid_of(network).taps
    assert taps.settings(0) == pytest.approx(np.linspace(0.9, 1.1, 17) / 1.05)
    assert (taps.bus[0], taps.band_min[0], taps.band_max[0], taps.in_service[0]) == (
        1,
        0.99,
        1.02,
        1,
    )


def test_a_raw_phase_shifter_with_a_negative_code_is_locked(read):
    network = read(raw_text(transformer="1,2,0,'1'\n0,0.1\n1,0,5,0,0,0,-3,0,30,-20,55,45\n1"))
    shifter = network.transformers[0].phase_shifter
    assert (shifter.shift_min_deg, shifter.p_max_mw, shifter.locked) == (-20, 55, True)


@pytest.mark.parametrize(
    ("version", "record", "mvar"),
    [
        (33, "2,1,0,1,1.05,0.95,0,100,'',0,1,-8,2,5,1,20", [-8, 0, 5, 10, 30]),
        (33, "2,1,1,1,1.05,0.95,0,100,'',0,1,-8,1,5", [-8, -3, 0, 5]),
        (35, "2,'1',1,0,1,1.05,0.95,0,0,100,'',0,0,1,-8,1,2,5", [0, 5, 10]),
        (30, "2,1,1.05,0.95,0,100,'',0,2,5", [0, 5, 10]),
    ],
)
def test_a_raw_switched_shunt_takes_the_sums_of_its_blocks(read, version, record, mvar):
    shunts = grid_of(read(raw_text(version, switched=record))).switched_shunts
    assert shunts.settings(0) * 100 == pytest.approx(mvar)


def test_only_a_raw_area_with_a_slack_bus_has_a_schedule(read):
    first, second = read(raw_text(area="1,1,50,2,'NORTH'\n2,0,0,1,'SOUTH'")).areas
    assert (first.name, first.slack_bus, first.export_mw, first.tolerance_mw) == (
        "NORTH",
        "1",
        50,
        2,
    )
    assert not second.HasField("export_mw")


def test_a_raw_substation_places_its_buses(read):
    text = raw_text(35).replace("\nQ\n", "\n7,'S',30.5,-97.25,0.1\n1,'N',2,1\n0\n0\n0\n0\nQ\n")
    first, second = read(text).buses
    assert (second.x_coordinate, second.y_coordinate) == (-97.25, 30.5)
    assert not first.HasField("x_coordinate")


@pytest.mark.parametrize("name", ["n.json", "tables", "n.m"])
def test_links_are_written_and_solve_the_same(read, tmp_path, name):
    dc = "'L',1,5,20,200\n1,1,20,5,0,5,230,0.7,1\n2,1,20,15,0,5,115,1.4,1"
    vsc = "'V',1,1\n1,1,2,200,1,100,1\n2,2,1,10,1.01,100,1"
    point = solve_ac(grid_of(read(raw_text(branch="1,2,'1',0.01,0.1", dc=dc, vsc=vsc))))
    write_network(network_at(point), tmp_path / name)
    assert [link.p_mw for link in read_network(tmp_path / name).hvdc_links] == pytest.approx(
        [20, 10.4], abs=0.2
    )
    assert solved(tmp_path / name).voltage == pytest.approx(point.voltage, abs=1e-7)


def test_a_long_matrix_names_the_line_of_a_bad_row(read):
    rows = [f"{k} 1 0 0 0 0 1 1 0 230 1 1.1 0.9;" for k in range(10, 90)]
    rows[50] = "\n% a comment\n" + rows[50].replace(" 1 ", " 7 ", 1)
    text = THREE_BUS + "mpc.bus = [\n" + "\n".join(rows) + "\n];\n"
    line = text[: text.index("60 7")].count("\n") + 1
    with pytest.raises(Exception, match=f"line {line}: BUS_TYPE is 7"):
        read(text, "case.m")


def test_the_quick_way_to_split_a_record_agrees_with_the_full_one():
    random, taken = np.random.default_rng(0), 0
    for _ in range(5000):
        line = "".join(random.choice(["1", "a", ",", ",", " ", "'", "'b c'", "''", "\t"], 5))
        if (quick := _plain_fields(line)) is not None:
            taken += 1
            assert quick == split_fields(line + "/", "")[0], line
    assert taken > 100


def test_pandapower_compensators_and_coordinates_are_read(tmp_path):
    pp = peer("pandapower")
    net = pp.create_empty_network()
    a, b, c = (pp.create_bus(net, 110, geodata=(k, 50.5)) for k in range(3))
    pp.create_ext_grid(net, a)
    for bus in (b, c):
        pp.create_line_from_parameters(net, a, bus, 30, 0.1, 0.4, 10, 1)
        pp.create_load(net, bus, 40, 15)
    pp.create_svc(net, b, 100, -200, 1.01, 145)
    pp.create_svc(net, c, 100, -200, 1.01, 130, controllable=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runpp(net, numba=False, max_iteration=50)
    assert solved(tmp_path / "net.json").vm == pytest.approx(net.res_bus.vm_pu.values, abs=1e-6)
    bus = read_network(tmp_path / "net.json").buses[2]
    assert (bus.x_coordinate, bus.y_coordinate) == (2, 50.5)
