import cmath
from math import pi, sqrt

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.psse import split_fields
from gridward.loadflow import solve_ac
from gridward.network import element_names, grid_of
from tests.formats.samples import EVERY_RAW_SECTION, raw_text, solved
from tests.support import gridward, matpower_case, reference_case


@pytest.fixture
def read(tmp_path):
    def network_of(text):
        (tmp_path / "case.RAW").write_text(text)
        return read_network(tmp_path / "case.RAW")

    return network_of


@pytest.mark.parametrize(
    ("name", "q_limits"),
    [
        ("kundur/kundur.raw", False),
        ("npcc/npcc.raw", False),
        ("wecc-179/wecc.raw", False),
        ("wecc-240/240busWECC_2018_PSS32_fixed_shunts.raw", False),
        ("ieee14/ieee14.raw", True),
        ("psse-runs/GENROU/ThreeBusMulti.raw", False),
        ("psse-runs/Test01/OMIB.raw", False),
        ("psse-runs/EXST1/TVC_System_32.raw", False),
    ],
)
def test_a_solved_case_solves_back_to_its_stored_voltages(name, q_limits):
    point = solved(reference_case(name), q_limits=q_limits)
    assert abs(point.voltage - point.grid.buses.voltage).max() < 1e-4


def test_a_version_30_case_with_dc_lines_and_facts_solves_back_to_its_voltage_magnitudes():
    point = solved(matpower_case("case9").parents[1] / "lib/t/t_psse_case3.raw", q_limits=True)
    assert abs(point.vm - abs(point.grid.buses.voltage)).max() < 0.01


@pytest.mark.parametrize(
    ("line", "fields", "ended"),
    [
        ("1,'A, B/C ' , 2.5 / it's over", ["1", "A, B/C", "2.5"], True),
        ('1  "X Y"\t2', ["1", "X Y", "2"], False),
        ("1,, ,'',4,", ["1", "", "", "", "4"], False),
        ("1 '' 'O'HARE' 'D''ARC'", ["1", "", "O'HARE", "D'ARC"], False),
        ("@! I, 'NAME", [], False),
    ],
)
def test_fields_are_split_as_psse_splits_them(line, fields, ended):
    assert split_fields(line, "") == (fields, ended)


def in_version(version):
    rates = "90,95,99" + ",0" * 9 * (version >= 34)
    node = "0," * (version == 35)
    bus = "0,0,7,8,1.02,-3" if version == 30 else "7,8,1,1.02,-3"
    switched = {30: "1,1,1,0,100,''", 31: "1,1,1,0,100,''", 35: "'1',1,0,1,1,1,0,0,100,''"}
    return raw_text(
        version,
        bus=f"1,'A',230,3\n2,'B',115,1\n3,'C, D/E',115,2,{bus}",
        load="2,'L',1,1,1,50,10,5,1,4,-2",
        generator=f"1\n3,'G',20,1,30,-30,1.01,2,{node}50,0,0.2,0,0,1,1,60,40,5",
        branch=f"2,-3,'C',0.01,0.1,0.02,{'NAME,' * (version >= 34)}{rates},0.1,0.2,0.3,0.4,0",
        transformer=f"1,2,0,'T'\n0,0.1\n1.05,0,10,{rates},0,0,{node}1,1,1,1,3,4\n1",
        table="4,0.95,1,0,1.15,2,0,0,0,0" if version >= 34 else "4,0.95,1,1.15,2",
        switched=f"2,{switched.get(version, '1,0,1,1,1,0,100,X')},12.5,2,10",
    )


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_gives_the_same_network(read, version):
    network = read(in_version(version))
    bus, unit, line = network.buses[2], network.generators[1], network.lines[0]
    assert (bus.name, bus.area, bus.zone, bus.vm_pu, bus.va_deg) == ("C, D/E", "7", "8", 1.02, -3)
    assert (unit.regulated_bus, unit.base_mva, unit.x_source_pu) == ("2", 50, 0.2)
    assert (unit.q_share_pct, unit.p_max_mw, unit.p_min_mw) == (60, 40, 5)
    assert (line.to_bus, line.emergency_rating_mva, line.b_to_pu) == ("3", 99, 0.4)
    assert line.out_of_service
    assert network.transformers[0].x_pu == pytest.approx(0.15)
    assert (network.loads[0].q_current_mvar, network.loads[0].q_impedance_mvar) == (1, 2)
    assert network.shunts[0].q_mvar == 12.5


@pytest.mark.parametrize(
    ("version", "header"), [(30, "0 100 / PSS/E-30.3"), (33, "0, 100"), (34, "0, 100")]
)
def test_a_short_header_is_enough(read, version, header):
    text = in_version(version)
    short, full = read(header + text[text.index("\n") :]).lines, read(text).lines
    for line in full:
        line.rated_by_current = False  # Only the full header says so.
    assert short == full


# One transformer in every code: 50 MVA, 220/110 kV, set to 231/112.2 kV, between 230 and 115 kV.
WINDINGS = {
    1: f"{231 / 230},220,20\n{112.2 / 115},110",
    2: "231,220,20\n112.2,110",
    3: "1.05,220,20\n1.02,110",
}
IMPEDANCES = {1: "0.012,0.16,50", 2: "0.006,0.08,50", 3: f"300000,{abs(0.006 + 0.08j)},50"}
SIEMENS = complex(40e3, -sqrt(0.5e6**2 - 40e3**2)) / 220e3**2
MAGNETISING = {1: f"{SIEMENS.real * 529},{SIEMENS.imag * 529}", 2: "40000,0.01"}


@pytest.mark.parametrize("cw", WINDINGS)
@pytest.mark.parametrize("cz", IMPEDANCES)
@pytest.mark.parametrize("cm", MAGNETISING)
def test_every_transformer_code_gives_the_same_circuit_in_ohms(read, cw, cz, cm):
    transformer = f"1,2,0,'1',{cw},{cz},{cm},{MAGNETISING[cm]}\n{IMPEDANCES[cz]}\n{WINDINGS[cw]}"
    point = solve_ac(grid_of(read(raw_text(transformer=transformer, shunt="2,'1',1,40,0"))))
    load_ohm, series_ohm = 115**2 / 40, (0.006 + 0.08j) * 112.2**2 / 50
    open_kv = 230 * 112.2 / 231 * cmath.rect(1, -20 * pi / 180)
    assert point.voltage[1] * 115 == pytest.approx(open_kv * load_ohm / (load_ohm + series_ohm))
    drawn = abs(open_kv) ** 2 / (load_ohm + series_ohm) + 230**2 * SIEMENS
    assert point.generation[0] * 100 == pytest.approx(drawn.conjugate())


def test_a_transformer_may_be_listed_from_its_low_voltage_side(read):
    records = ("1,2,0,'1',2\n0.01,0.1\n240,0,5\n112", "2,1,0,'1',2\n0.01,0.1\n112,0,-5\n240")
    first, second = (
        solve_ac(grid_of(read(raw_text(transformer=record, load="2,'1',1,1,1,80,30")))).voltage
        for record in records
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("status", "bus", "x_pu"), [(1, 2, 0.1), (1, 3, 0.25), (2, 3, 0.25), (3, 2, 0.1), (2, 2, None)]
)
def test_a_three_winding_transformer_has_its_measured_impedances(read, status, bus, x_pu):
    text = raw_text(
        bus="1,'A',230,3\n2,'B',115\n3,'C',13.8",
        shunt=f"{bus},'1',1,0,-100",
        transformer=f"1,2,3,'1',1,2,1,0,0,2,'T',{status}\n0,0.2,200,0,0.075,50,0,0.125,50\n1\n1\n1",
    )
    expected = 1 / (1 + x_pu) if x_pu else 0
    assert solve_ac(grid_of(read(text))).vm[bus - 1] == pytest.approx(expected, abs=1e-5)


def test_a_unit_holds_a_remote_bus(read):
    text = raw_text(
        bus="1,'A',230,3\n2,'B',230,1\n3,'C',230,2",
        generator="1\n3,'1',10,0,99,-99,1.03,2",
        branch="1,2,'1',0,0.1\n2,3,'1',0,0.1",
    )
    assert solve_ac(grid_of(read(text))).vm[1] == pytest.approx(1.03)


def test_a_unit_on_a_load_bus_gives_nothing(read):
    network = read(raw_text(generator="1\n2,'1',50,20", load="", branch="1,2,'1',0,0.1"))
    assert solve_ac(grid_of(network)).flow_from[0] == pytest.approx(0)
    assert "gen:2:1" in network.notes[0]


def test_a_case_saved_with_units_at_their_limits_solves_back_and_can_be_kept_so(read, tmp_path):
    """Freed, the generator at bus 2 would have to drag bus 3, next to the slack, to 0.5 pu."""
    text = raw_text(
        bus="1,'A',230,3\n2,'B',230,2,1,1,1,0.9\n3,'C',230,1,1,1,1,0.999",
        generator="1\n2,'1',0,-90,0,-90,0.5,3",
        branch="1,3,'1',0,0.001\n2,3,'1',0,0.099",
        load="",
    )
    read(text)
    assert "--q-limits" in gridward("powerflow", "case.RAW", cwd=tmp_path, code=1).stderr
    gridward("powerflow", "case.RAW", "--q-limits", "--out", "solved.json", cwd=tmp_path)
    assert solved(tmp_path / "solved.json").vm == pytest.approx([1, 0.9, 0.999])


def test_an_open_switching_device_cuts_a_bus_off(read):
    text = raw_text(35, switch="1,2,'@1',0.0001" + ",0" * 12 + ",0,1,1,2,'CB 7'")
    assert read(text).switches[0].name == "CB 7"
    assert list(solve_ac(grid_of(read(text))).energised) == [True, False]


def test_a_dc_line_draws_its_order_and_delivers_it_less_losses(read):
    bridges = "1,2,20,5,0,0,200,1,1\n2,2,20,5,0,0,200,1,1"
    (link,) = read(raw_text(dc=f"'L',1,10,-500,500\n{bridges}")).hvdc_links
    assert (link.p_mw, link.loss_mw, link.line_commutated) == pytest.approx((510, 10, True))
    no_load_kv = 2 * 200 * 3 * sqrt(2) / pi
    assert -link.to_converter.q_mvar == pytest.approx(500 * np.tan(np.arccos(500 / no_load_kv)))


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_blank_title_lines_count_with_any_line_end(read, line_end):
    assert read(raw_text().replace("\n", line_end)) == read(raw_text())


def test_all_that_is_approximated_is_reported(read):
    notes = " ".join(read(EVERY_RAW_SECTION).notes)
    for word in ("DC lines", "VSC", "Multi-terminal", "Induction"):
        assert word in notes


def test_parallel_branches_with_one_circuit_id_are_all_kept(read):
    network = read(raw_text(branch="1,2,'1',0,0.1\n2,1,'1',0,0.2"))
    assert element_names(network, "branch") == ("branch:1:2:1", "branch:2:1:1-2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(load="9,'1',1,1,1,5"), 'line 7: bus "9" is not among'),
        (raw_text(load="2,'1',1,1,1,NaN"), 'line 7: PL is "NaN"'),
        (raw_text(branch="1,2,'1',0.1"), "line 11: .* field X"),
        (raw_text(facts="'F',1,2,4"), "MODE 4, which is not modelled"),
        (
            "0 100\n\n\n1,'A',230,9\n0\n0\n0\n0\nQ",
            "states no version.*older than 29",
        ),
        (raw_text(28), "line 1: this is RAW version 28"),
        (raw_text().partition("0 / END OF GENERATOR")[0], "ends within its generator data"),
        (raw_text().partition("0 / END OF BRANCH")[0], "ends within its branch data"),
    ],
)
def test_a_bad_file_is_refused_at_its_line(read, text, message):
    with pytest.raises(InvalidInputError, match=message):
        read(text)
