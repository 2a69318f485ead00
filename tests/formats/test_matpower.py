import re

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from gridward.formats import read_network, write_network
from gridward.loadflow import solve_ac
from gridward.network import element_names, grid_of
from tests.formats.samples import THREE_BUS, solved
from tests.support import EXAMPLES, matpower_case, peer, reference_case

LARGER_THAN_15000_BUSES = ("case_ACTIVSg25k", "case_ACTIVSg70k", "case_SyntheticUSA")


def pypower_input(path):
    """The case by a route that shares nothing with our reader: its statements done by hand."""
    text = re.sub(r"%.*", "", path.read_text(errors="replace"))

    def value(word):
        top, _, bottom = word.partition("/")
        return float(top) / {"": 1, "3": 3, "sqrt(3)": 3**0.5}[bottom]

    case = {"version": "2", "baseMVA": value(re.search(r"mpc.baseMVA = (.*?);", text)[1])}
    for name, body in re.findall(r"mpc\.(bus|gen|branch|dcline) = \[([^\]]*)\]", text):
        rows = [row.split() for row in re.split(r"[;\n]", body) if row.strip()]
        case[name] = np.array(
            [list(map(value, row)) for row in rows] if "/" in body else rows, float
        )
    bus = case["bus"]
    if "(Vbase^2 / Sbase)" in text:
        case["branch"][:, 2:4] /= bus[0, 9] ** 2 / case["baseMVA"]
    if "[PD, QD]) / 1e3" in text:
        bus[:, 2:4] /= 1e3
    if "pf = 0.85" in text:
        bus[:, 2:4] = np.outer(bus[:, 2], [0.85, (1 - 0.85**2) ** 0.5])
    for start, end, _, p_from, p_to, q_from, q_to, *_ in case.pop("dcline", []):
        bus[bus[:, 0] == start, 2:4] += p_from, -q_from
        bus[bus[:, 0] == end, 2:4] -= p_to, q_to
    return case


def pypower_voltages(path):
    api = peer("pypower.api")
    with np.errstate(all="ignore"):
        result, converged = api.runpf(pypower_input(path), api.ppoption(VERBOSE=0, OUT_ALL=0))
    return result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8])) if converged else None


@pytest.mark.filterwarnings("ignore")
def test_every_packaged_case_loads_and_agrees_with_pypower():
    errors, unsolved = {}, []
    for path in sorted(matpower_case("case9").parent.glob("case*.m")):
        if path.stem not in LARGER_THAN_15000_BUSES:
            grid = grid_of(read_network(path))
            if (expected := pypower_voltages(path)) is None:
                unsolved.append(path.stem)
            else:
                errors[path.stem] = abs(solve_ac(grid).voltage - expected).max()
    assert len(errors) >= 74, unsolved
    assert {name: error for name, error in errors.items() if error > 1e-6} == {}


def test_the_33_bus_feeder_loses_its_published_202_7_kw():
    point = solved(matpower_case("case33bw"))
    losses_kw = (point.flow_from + point.flow_to).real.sum() * point.grid.base_mva * 1e3
    assert losses_kw == pytest.approx(202.7, abs=0.05)


def with_code(tmp_path, code):
    (tmp_path / "case.m").write_text(THREE_BUS + code)
    return read_network(tmp_path / "case.m")


@pytest.mark.parametrize(
    ("code", "p_mw"),
    [
        ("mpc.bus(2, 3) = -2^2 + 3 * (1 + 1) / 4;", -2.5),
        ("mpc.bus(2, 3) = 2^-1^2;", 0.25),
        ("x = [1 -2 - 3, 4]; mpc.bus(2, 3) = x(1, 2);", -5),
        ("define_constants\nmpc.bus(:, PD) = mpc.bus(:, PD) ... half\n .* 0.5", 50),
        ("mpc.bus(2:end, [3 4]) = 7;", 7),
        ("mpc.bus(mpc.bus(:, 2) == 1, 3) = 8;", 8),
        ("k = find(mpc.bus(:, 3) > 0 & ~isinf(mpc.bus(:, 4)));\nmpc.bus(k, 3) = 9;", 9),
        ("if 0\n if 1\n plot(x(end))\n end\nelse\n mpc.bus(2, 3) = 6;\nend", 6),
        ("if 1, mpc.bus(2, 3) = 5; else, mpc.bus(2, 3) = 6; end", 5),
        ("if 0\n x = 1;\nelseif 2 > 1\n x = 2;\nelse\n x = 3;\nend\nmpc.bus(2, 3) = x;", 2),
        ("%{\nmpc.bus(2, 3) = 1;\n%}\nnote = '50% off'; % it's a comment", 100),
        ("return\nmpc.bus(2, 3) = 1;", 100),
    ],
)
def test_statements_after_the_matrices_mean_what_they_do_in_matlab(tmp_path, code, p_mw):
    assert with_code(tmp_path, code).loads[0].p_mw == p_mw


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc = scale_load(2, mpc);", '"scale_load" is code'),
        ("for k = 1:3\nend", '"for" is code'),
        ("disp('hello')", '"disp" is code'),
        ("mpc = 3;", "replaced"),
        ("mpc.bus(9, 3) = 1;", "from 1 to 3"),
        ("mpc.bus = mpc.bus';", "not understood"),
        ("x = mpc.bus * mpc.bus;", "between matrices"),
        ("x = " + "(" * 100, "levels of brackets"),
        ("x = [1 1];" + "x = [x x];" * 40, "limit"),
    ],
)
def test_other_code_is_refused_at_its_line(tmp_path, code, message):
    line = THREE_BUS.count("\n") + 1
    with pytest.raises(InvalidInputError, match=f"line {line}: .*{message}"):
        with_code(tmp_path, code)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.branch(2, 2) = 7;", 'line 22: bus "7" is not among'),
        ("mpc.bus(2, 3) = NaN;", "line 9: PD is NaN"),
        ("mpc.bus(3, 2) = 5;", "line 10: BUS_TYPE is 5"),
    ],
)
def test_a_bad_value_is_reported_at_its_row(tmp_path, code, message):
    with pytest.raises(InvalidInputError, match=message):
        with_code(tmp_path, code)


def test_parallel_branches_count_in_file_order_across_lines_and_transformers(tmp_path):
    network = with_code(tmp_path, "mpc.branch(1, 9) = 1.1; mpc.branch(2, [1 2]) = [2 1];")
    assert element_names(network, "branch") == ("branch:2:1:2", "branch:3:2:1", "branch:1:2:1")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["feeder-22kv", "radial-115kv", "npcc/npcc.raw"])
def test_pypower_solves_a_written_case_to_the_voltages_of_the_original(tmp_path, name):
    write_network(read_network(reference_case(name)), tmp_path / "out.m")
    expected = solved(reference_case(name)).voltage
    assert abs(pypower_voltages(tmp_path / "out.m") - expected).max() < 2e-5


def test_a_matpower_case_survives_writing(tmp_path):
    network = read_network(matpower_case("case118"))
    assert write_network(network, tmp_path / "case118.m") == []
    network.ClearField("notes")
    assert read_network(tmp_path / "case118.m") == network


def test_the_writer_says_what_matpower_cannot_hold(tmp_path):
    notes = " ".join(write_network(read_network(EXAMPLES / "feeder-22kv"), tmp_path / "out.m"))
    for loss in ("Bus ids", "Switches", "Sources", "frequency_hz", "lines.length_km"):
        assert loss in notes
