"""What `check` finds in a feeder."""

import json

import pytest

from gridward.diagnosis import diagnose
from gridward.formats import read_network
from tests.feeders.opendss import ORCHARD
from tests.support import gridward

# 0.1 pu on 100 MVA, so the line carries at most 500 MW at unity power factor.
OVERLOADED = """
New Circuit.stiff bus1=a basekv=100 R1=0 X1=1e-6 R0=0 X0=1e-6
New Line.ab bus1=a bus2=b R1=0 X1=10 R0=0 X0=10 C1=0 C0=0 length=1 units=none
New Load.works bus1=b kv=100 kw=1000000 pf=1 vminpu=0 vlowpu=0
Set VoltageBases=[100]
CalcVoltageBases
"""


def found(tmp_path, text):
    (tmp_path / "feeder.dss").write_text(text)
    return {one.kind: one for one in diagnose(read_network(tmp_path / "feeder.dss"))}


def test_the_example_is_sound():
    shown = json.loads(gridward("check", ORCHARD, "--json").stdout)
    assert (shown["solves"], shown["findings"], shown["counts"]["regulators"]) == (True, [], 3)


@pytest.mark.parametrize(
    ("edit", "kind", "first"),
    [
        ("edit load.lane bus1=lane.2", "dead_loads", "load.lane"),
        ("open line.school-cottages 1", "dead_loads", "load.cottages"),
        ("edit load.lane kv=12.47", "odd_rated_voltage", "load.lane"),
        ("edit load.heating kv=0.12", "odd_rated_voltage", "load.heating"),
        ("edit line.service normamps=20", "overload", "line.service"),
        ("edit regcontrol.reg2 vreg=140", "control_at_limit", "transformer.reg2"),
        ("edit vsource.source enabled=no", "no_supply", "network"),
    ],
)
def test_a_slip_is_found_at_its_element(tmp_path, edit, kind, first):
    assert found(tmp_path, f'redirect "{ORCHARD}"\n{edit}')[kind].elements[0] == first


def test_a_load_beyond_the_nose_is_told_how_much_would_solve(tmp_path):
    diverges = found(tmp_path, OVERLOADED)["diverges"]
    share = float(diverges.text.partition("about ")[2].partition("%")[0])
    assert (diverges.severity, diverges.elements[0]) == ("error", "bus:b")
    assert share == pytest.approx(50, abs=1)
