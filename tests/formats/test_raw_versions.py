"""The oldest and newest RAW versions, and files that PSS/E takes though they are a little wrong."""

from pathlib import Path

import pytest

from gridward.formats import read_network
from tests.formats.samples import RAW_23, raw_text, solved

DATA = Path(__file__).parent / "data"
AS_MATPOWER = """function mpc = same
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 2 0; 2 1 50 10 0 18 1 1 0 115 1 2 0
           3 2 20 5 0 0 1 1 0 115 1 2 0];
mpc.gen = [1 0 0 999 -999 1.02 100 1 200 0; 3 30 0 99 -99 1.01 100 1 50 0];
mpc.branch = [1 2 0.002 0.08 0.04 0 0 0 0.975 0 1; 2 3 0.01 0.1 0.02 0 0 0 0 0 1];
"""


def saved(folder, text, name="case.raw"):
    (folder / name).write_text(text)
    return folder / name


def test_version_23_solves_as_the_same_grid_does_in_matpowers_format(tmp_path):
    point = solved(saved(tmp_path, RAW_23))
    assert point.voltage == pytest.approx(solved(saved(tmp_path, AS_MATPOWER, "same.m")).voltage)
    taps = point.grid.network.transformers[0].tap_changer
    assert (taps.positions, taps.regulated_bus, taps.vm_max_pu) == (17, "2", 1.03)


@pytest.mark.parametrize("share", ["", "100.0,"])
def test_a_switched_shunt_of_version_29_may_lack_its_share(tmp_path, share):
    text = raw_text(29, branch="1,2,'1',0,0.1", switched=f"2,1,1.05,0.95,0,{share}'',15,3,5")
    (shunt,) = read_network(saved(tmp_path, text)).shunts
    assert (shunt.q_mvar, shunt.switching.steps, shunt.switching.step_mvar) == (15, [3], [5])


def test_version_36_has_rating_sets_bypasses_and_droop(tmp_path):
    text = raw_text(
        36,
        droop="'D',1,1,0,-50,50,0.99,1.01,0.95,1.05",
        generator="1,'1'" + "," * 29 + "'D','Unit'",
        rating_set="'R','A set',300,330,360",
        branch="1,2,'1',0,-0.05,0,'SC'" + ",0" * 16 + ",1,1",
        switch="1,2,'S',0.001,'R',0,1,1,2,'Breaker'",
        switched="2,'1',1,0,1,1.05,0.95,0,0,100,'',10,'Bank',1,4,5",
    )
    network = read_network(saved(tmp_path, text))
    bypassed, breaker = network.lines
    assert (bypassed.x_pu, bypassed.out_of_service) == (0, False)
    assert (breaker.rating_mva, breaker.out_of_service) == (300, True)
    assert (network.shunts[0].q_mvar, network.shunts[0].switching.steps) == (10, [4])
    assert any("droop is left out" in note for note in network.notes)


@pytest.mark.parametrize(
    "device", ["'G','M',1,2,2,1,1\n0,1,2\n0.5,1.5\n0\n'A'", "'G','M',1,2,0,1,0,0,1,1,2\n0.5"]
)
def test_a_gne_device_is_left_out_with_a_note(tmp_path, device):
    text = raw_text(branch="1,2,'1',0,0.1", gne=device, motor="2,'1',1,1,2,1,1,1,1,1,5,0,1,2")
    network = read_network(saved(tmp_path, text))
    assert "GNE devices are left out: G." in network.notes
    assert network.loads[0].p_mw == 2


def test_a_whole_case_marked_as_changes_is_read_with_a_note():
    network = read_network(DATA / "ic-1.raw")
    assert [unit.p_mw for unit in network.generators] == [90, -90]
    assert network.notes[0].startswith("IC is 1")


def test_a_generator_whose_regulated_bus_is_missing_holds_its_own():
    point = solved(DATA / "ireg.raw")
    assert point.vm[1] == pytest.approx(1.01)
    assert "hold their own: gen:2:1" in point.grid.network.notes[0]


def test_a_transformer_of_no_impedance_is_a_tie():
    point = solved(DATA / "zero-x.raw")
    assert point.voltage == pytest.approx([1, 1], abs=1e-7)
    assert "are ties" in point.grid.network.notes[0]


def test_a_dc_line_runs_at_the_voltage_that_its_rectifier_can_reach(tmp_path):
    """1.35 x 230 kV x 0.3 / 0.9 is 103.5 kV, so 50 MW is 483 A, which loses 2.33 MW in 10 ohms."""
    dc = "'L',1,10,50,500\n1,1,20,0,0,0,230,0.3,0.9,1.1,0.9\n2,1,20,15,0,0,115,1.4,1"
    (link,) = read_network(saved(tmp_path, raw_text(dc=dc))).hvdc_links
    assert (link.p_mw, link.loss_mw) == pytest.approx((50, 2.332), abs=1e-3)
