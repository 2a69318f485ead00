"""Agreement with PSS/E, OpenIPSL and ANDES, to the errors that the manual states."""

import csv
import re

import numpy as np
import pytest

from benchmarks.andes_run import andes_fault
from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.psse.dyr import dyr_text
from gridward.messages import columns_of
from gridward.v1.common_pb2 import SWING_EQUATION_POWER
from tests.dynamics import modelica_runs, psse_runs
from tests.dynamics.cases import allowed_pct, files, pct_of_swing, raw_in, with_records
from tests.support import CASES, gridward, peer, reference_case

client = Client()


def speed_error(ours, times, theirs):
    """In percent of the reference's largest swing."""
    worst = max(
        abs(np.interp(times, ours["time_s"], ours[f"speed_pu:{unit}"]) - speed).max()
        for unit, speed in theirs.items()
    )
    return 100 * worst / max(abs(speed - 1).max() for speed in theirs.values())


def faulted(raw, dyr, bus, off_s=1.1, until_s=10):
    """As ANDES runs it: with the textbook's swing equation, and from no reactive limits."""
    scenario = {"until_s": until_s, "faults": [{"bus": str(bus), "on_s": 1, "off_s": off_s}]}
    scenario["swing_equation"] = SWING_EQUATION_POWER
    network = read_network(raw, dyr)
    for generator in network.generators:
        generator.ClearField("q_min_mvar")
        generator.ClearField("q_max_mvar")
    return columns_of(client.simulate(network=network, scenario=scenario).series)


def test_every_smaller_reference_case_stays_at_rest_for_20_seconds():
    pairs = [(raw_in(dyr.parent), dyr) for dyr in sorted(reference_case(".").rglob("*.dyr"))]
    assert len(pairs) >= 38
    for raw, dyr in (pair for pair in pairs if "texas" not in str(pair[0])):
        run = client.simulate(
            network=read_network(raw, dyr), scenario={"until_s": 20, "sample_s": 0.1}
        )
        for name, values in columns_of(run.series).items():
            if name.startswith(("speed_pu", "vm_pu")):
                assert np.ptp(values) < 1e-6, (dyr.relative_to(CASES), name)


def too_far(comparisons, row):
    errors = {channel: pct_of_swing(ours, theirs) for channel, _, ours, theirs in comparisons}
    assert errors
    return {channel: pct for channel, pct in errors.items() if pct > allowed_pct(row)}


@pytest.mark.parametrize("run", psse_runs.TRAJECTORIES, ids=lambda run: f"{run.table}-{run.dyr}")
def test_each_trajectory_of_psse_is_matched(run, tmp_path):
    assert too_far(psse_runs.compared(run, tmp_path), run.row) == {}


def test_no_trajectory_of_psse_is_left_out():
    folder = reference_case("psse-runs")
    tables = {path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.csv")}
    assert tables == {run.table for run in psse_runs.TRAJECTORIES}


@pytest.mark.parametrize("name", modelica_runs.RECORDS)
def test_each_trajectory_of_openipsl_is_matched(name, tmp_path):
    assert too_far(modelica_runs.compared(name, tmp_path), name) == {}


def test_gensae_has_the_rotor_angles_of_psse(tmp_path):
    """These few are from the run that PowerSimulationsDynamics.jl publishes for it."""
    case = read_network(*files("psse-runs/GENSAL"))
    with_records(case, "102 'GENSAE' 1 5 0.05 0.2 5 0 1 0.75 0.4 0.25 0.1 0.11 0.62 /", tmp_path)
    scenario = {"until_s": 20, "step_s": 0.005, **psse_runs.trip("101:102:1")}
    ours = columns_of(client.simulate(network=case, scenario=scenario).series)
    times, angles = np.array(
        [(0.5, 33.491), (1.3, 32.66), (1.7, 33.452), (2.5, 33.492), (5, 33.885), (19, 34.133)]
    ).T
    own = np.interp(times, ours["time_s"], ours["angle_deg:102:1"])
    assert pct_of_swing(own, angles) < allowed_pct("GENSAE")


@pytest.mark.parametrize(("name", "bus"), [("kundur", 8), ("npcc", 2)])
def test_the_command_gives_speeds_and_voltages_close_to_the_reference(tmp_path, name, bus):
    raw, dyr = files(name)
    done = gridward(
        "simulate",
        raw,
        "--dyr",
        dyr,
        "--fault",
        f"{bus},1,1.1",
        "--until",
        10,
        "--swing-equation",
        "power",
        "--csv",
        tmp_path / "out.csv",
    )
    assert done.stdout.startswith("Stable")

    def table(path):
        with path.open() as file:
            header, *rows = csv.reader(file)
        return dict(zip(header, np.array(rows, float).T, strict=True))

    ours, speeds, voltages = (
        table(tmp_path / "out.csv"),
        *(table(raw.parent / "expected" / f"{q}_pu.csv") for q in ("speed", "vm")),
    )
    assert speed_error(ours, speeds.pop("t"), speeds) < allowed_pct("Kundur and NPCC")
    times = voltages.pop("t")
    settled = ~np.isin(times.round(6), [1, 1.1])
    for at, vm in voltages.items():
        assert np.interp(times, ours["time_s"], ours[f"vm_pu:{at}"])[settled] == pytest.approx(
            vm[settled], abs=0.002
        )


def fixed_for_andes(raw, dyr, path):
    """ANDES 2.0.0 takes five parameters as if they were on the system's base, although they are on
    the machine's: ESST3A's KI and XL, IEEEG1's valve rates and IEESGO's K1. This undoes that."""
    network = read_network(raw, dyr)
    powers = {"ESST3A": {"ki": -1, "xl": -1}, "IEEEG1": {"uo": 1, "uc": 1}, "IEESGO": {"k1": 1}}
    for unit in network.generators:
        for model in unit.dynamics:
            for name, power in powers.get(model.model, {}).items():
                model.parameters[name] *= (unit.base_mva / network.base_mva) ** power
    path.write_text(dyr_text(network))
    return path


@pytest.mark.parametrize(
    ("name", "bus", "row"), [("ieee14", 9, "IEEE 14"), ("wecc-179", 2, "WECC 179")]
)
def test_a_fault_swings_as_it_does_in_andes(tmp_path, name, bus, row):
    peer("andes")
    raw, dyr = files(name)
    fixed = fixed_for_andes(raw, dyr, tmp_path / "fixed.dyr")
    theirs = andes_fault(raw, fixed, bus, 1.1, 5, 1 / 120)
    assert speed_error(faulted(raw, dyr, bus, 1.1, 5), theirs.times, theirs.speeds) < allowed_pct(
        row
    )


DC_EXCITER = "5 -5 1 0.4 0.06 1 0 2.3 0.1 3.1 0.33"
# Ours, and what ANDES is given. It cannot run ESDC1A, which is IEEEX1 while no limit is met, and
# it reads the fields of ESST1A in an order of its own.
OTHER_EXCITERS = [
    (f"'IEEET1' 1 0.02 20 0.05 {DC_EXCITER}",) * 2,
    (
        f"'ESDC1A' 1 0.02 10 0.05 0.5 0.2 {DC_EXCITER}",
        f"'IEEEX1' 1 0.02 10 0.05 0.5 0.2 {DC_EXCITER}",
    ),
    (
        "'ESST1A' 1  1 1 0.02 1 -1  1 10 0.5 0.6  150 0.02  7 -6  7 -6  0.05 0.002 1  0 5",
        "'ESST1A' 1  1 1 0.02 1 -1  10 1 0.6 0.5  7 -6  150 0.02  5 0  7 -6  0.002 1 0.05",
    ),
]


@pytest.mark.parametrize("records", OTHER_EXCITERS, ids=lambda records: records[0][1:7])
def test_the_exciters_that_no_case_has_act_as_they_do_in_andes(tmp_path, records):
    peer("andes")
    raw, dyr = files("kundur")
    for name, record in zip(("ours.dyr", "theirs.dyr"), records, strict=True):
        (tmp_path / name).write_text(re.sub(r"'EXDC2 ' 1[^/]*", f"{record} ", dyr.read_text()))
    theirs = andes_fault(raw, tmp_path / "theirs.dyr", 8, 1.05, 3, 1 / 120)
    assert speed_error(
        faulted(raw, tmp_path / "ours.dyr", 8, 1.05, 3), theirs.times, theirs.speeds
    ) < allowed_pct("IEEET1, ESDC1A, ESST1A")


def test_ieesgo_acts_as_it_does_in_andes(tmp_path):
    peer("andes")
    raw, dyr = files("kundur")
    governed = re.sub(
        r"'TGOV1'[^/]*", "'IEESGO' 1 0.2 0.1 0.15 0.3 8 0.4 20 0.7 0.43 9 0 ", dyr.read_text()
    )
    (tmp_path / "more.dyr").write_text(governed)
    fixed = fixed_for_andes(raw, tmp_path / "more.dyr", tmp_path / "fixed.dyr")
    theirs = andes_fault(raw, fixed, 8, 1.05, 4, 1 / 120)
    ours = faulted(raw, tmp_path / "more.dyr", 8, 1.05, 4)
    assert speed_error(ours, theirs.times, theirs.speeds) < allowed_pct("IEESGO")
