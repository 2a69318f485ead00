"""MATPOWER cases in MAT-files, which SciPy writes here."""

import numpy as np
import pytest
from scipy.io import savemat

from gridward.errors import InvalidInputError
from gridward.formats import read_network
from tests.formats.samples import solved
from tests.support import matpower_case, peer


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("struct", ["mpc", "case", None])
def test_a_mat_file_solves_as_its_m_file_does(tmp_path, struct, compressed):
    case = peer("pypower.api").case14()
    case["bus_name"] = np.array([f"Bus {k}" for k in range(14)], object)
    case["order"] = {"state": "e"}
    savemat(tmp_path / "case.mat", {struct: case} if struct else case, do_compression=compressed)
    point = solved(tmp_path / "case.mat")
    assert point.voltage == pytest.approx(solved(matpower_case("case14")).voltage)
    assert point.grid.network.buses[13].name == "Bus 13"
    assert point.grid.network.generators[1].cost.coefficients == [0, 20, 0.25]


def test_a_fault_is_located_by_its_row(tmp_path):
    case = peer("pypower.api").case14()
    case["branch"][2, 1] = 99
    savemat(tmp_path / "case.mat", {"mpc": case})
    with pytest.raises(InvalidInputError, match=r'mpc\.branch row 3: bus "99"'):
        read_network(tmp_path / "case.mat")


def test_a_file_of_version_7_3_is_refused_with_the_cure(tmp_path):
    (tmp_path / "case.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InvalidInputError, match="save -v7"):
        read_network(tmp_path / "case.mat")
