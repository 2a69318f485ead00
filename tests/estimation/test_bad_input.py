"""Measurements as real exports have them: with gaps, flags, rows of units, and wrong generators or
signs."""

from pathlib import Path

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.measurements import read_measurements

FAILURES = Path(__file__).parent / "failures"
RIGHT = (FAILURES / "ammeter-in-ka" / "right.csv").read_text("utf-8")


def estimate(tmp_path, text):
    network = read_network(FAILURES / "ammeter-in-ka" / "case.m")
    (path := tmp_path / "readings.csv").write_text(text)
    return Client().estimate(
        network=network, measurements=read_measurements(path, notes=network.notes)
    )


def test_an_ammeter_in_ka_is_named_and_i_ka_is_a_quantity(tmp_path):
    wrong = (FAILURES / "ammeter-in-ka" / "readings.csv").read_text("utf-8")
    (bad,) = estimate(tmp_path, wrong).bad_measurements
    assert bad.origin.endswith("row 18") and bad.likely_value == pytest.approx(243.9, abs=0.1)
    assert estimate(tmp_path, wrong.replace("i_a", "i_ka")).chi_square < 0.01


def test_a_power_a_thousand_times_too_small_is_named_though_its_percent_sigma_is_too(tmp_path):
    result = estimate(tmp_path, RIGHT.replace("25.183,0.5", "0.025183,1%"))
    assert [bad.id for bad in result.bad_measurements] == ["p_mw:2:3"]


def test_injections_with_the_loads_sign_are_said_to_have_it(tmp_path):
    wrong = (FAILURES / "injection-signs" / "readings.csv").read_text("utf-8")
    with pytest.raises(
        InvalidInputError, match="row 8: the injections seem to have the load's sign"
    ):
        estimate(tmp_path, wrong)
    unchecked = "\n".join(wrong.splitlines()[:2] + wrong.splitlines()[7:])
    assert any(
        "seem to have the load's sign" in note for note in estimate(tmp_path, unchecked).notes
    )


@pytest.mark.parametrize("gap", [",0.5", "NaN,0.5", "n/a,n/a", "#N/A,", "-,0.5"])
def test_a_reading_with_no_value_is_left_out_and_counted(gap, tmp_path):
    result = estimate(tmp_path, RIGHT.replace("25.183,0.5", gap))
    assert result.observable and result.chi_square < 0.01
    assert "readings.csv: measurements that are left out: 1 with no value." in result.notes


def test_a_reading_that_is_flagged_bad_is_left_out_and_counted(tmp_path):
    header, *rows = RIGHT.replace("25.183", "999").splitlines()
    flagged = [f"{row},{'Bad_CommFailure' if '999,' in row else 'Good'}" for row in rows]
    text = "\n".join([f"{header},Quality", *flagged])
    result = estimate(tmp_path, text)
    assert result.chi_square < 0.01 and not result.bad_measurements
    assert "readings.csv: measurements that are left out: 1 flagged bad." in result.notes
    with pytest.raises(InvalidInputError, match='row 2: quality is "7"'):
        estimate(tmp_path, text.replace("Good", "7", 1))


@pytest.mark.parametrize("units", [",,,pu/MW,pu/MW", "[-],[-],[-],[MW],[%]", "unit,,,,"])
def test_a_row_of_units_is_recognised(units, tmp_path):
    result = estimate(tmp_path, RIGHT.replace("\n", f"\n{units}\n", 1))
    assert len(result.measurements) == 17 and result.chi_square < 0.01


@pytest.mark.parametrize("units", [",,-,-", "-,-,kW,kW", "[-],[-],[pu],[pu]"])
def test_a_row_of_units_or_of_dashes_is_passed_over(tmp_path, units):
    (path := tmp_path / "meters.csv").write_text(f"quantity,bus,value,sigma\n{units}\np_kw,a,5,1\n")
    assert [(one.bus, one.value) for one in read_measurements(path)] == [("a", 5)]
