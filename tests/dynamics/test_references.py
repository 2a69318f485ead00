"""Agreement with PSS/E and ANDES."""

import csv
import re

import numpy as np
import pytest

from benchmarks.andes_run import andes_fault
from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.dyr import dyr_text
from gridward.messages import columns_of
from tests.dynamics.psse_runs import RUNS, errors
from tests.support import CASES, gridward, peer, reference_case

client = Client()


def files(name):
    folder = reference_case(name)
    return next(folder.glob("*.raw")), next(folder.glob("*.dyr"))


def speed_error(ours, times, theirs):
    """Over the reference's largest swing."""
    worst = max(
        abs(np.interp(times, ours["time_s"], ours[f"speed_pu:{unit}"]) - speed).max()
        for unit, speed in theirs.items()
    )
    return worst / max(abs(speed - 1).max() for speed in theirs.values())


def faulted(raw, dyr, bus, off_s=1.1, until_s=10):
    scenario = {"until_s": until_s, "faults": [{"bus": str(bus), "on_s": 1, "off_s": off_s}]}
    return columns_of(client.simulate(network=read_network(raw, dyr), scenario=scenario).series)


def test_every_reference_case_stays_at_rest_for_20_seconds():
    pairs = [
        (raw, dyr)
        for dyr in sorted(reference_case(".").rglob("*.dyr"))
        for raw in dyr.parent.glob("*.raw")
    ]
    assert len(pairs) >= 28
    for raw, dyr in pairs:
        run = client.simulate(
            network=read_network(raw, dyr), scenario={"until_s": 20, "sample_s": 0.1}
        )
        for name, values in columns_of(run.series).items():
            if name.startswith(("speed_pu", "vm_pu")):
                assert np.ptp(values) < 1e-6, (dyr.relative_to(CASES), name)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.table}-{run.dyr}")
def test_each_trajectory_of_psse_is_matched(run):
    assert {
        column.channel: error for column, error in errors(run).items() if error > column.tolerance
    } == {}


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
    assert speed_error(ours, speeds.pop("t"), speeds) < 0.03
    times = voltages.pop("t")
    settled = ~np.isin(times.round(6), [1, 1.1])
    for at, vm in voltages.items():
        assert np.interp(times, ours["time_s"], ours[f"vm_pu:{at}"])[settled] == pytest.approx(
            vm[settled], abs=0.01
        )


def mended_for_andes(raw, dyr, path):
    """ANDES 2.0.0 takes four parameters as if they were on the system's base, although they are on
    the machine's: ESST3A's KI and XL, and IEEEG1's valve rates. Converting them undoes that."""
    network = read_network(raw, dyr)
    powers = {"ESST3A": {"ki": -1, "xl": -1}, "IEEEG1": {"uo": 1, "uc": 1}}
    for unit in network.generators:
        for model in unit.dynamics:
            for name, power in powers.get(model.model, {}).items():
                model.parameters[name] *= (unit.base_mva / network.base_mva) ** power
    path.write_text(dyr_text(network))
    return path


@pytest.mark.parametrize(("name", "bus"), [("ieee14", 9), ("wecc-179", 2)])
def test_a_fault_swings_as_it_does_in_andes(tmp_path, name, bus):
    peer("andes")
    raw, dyr = files(name)
    mended = mended_for_andes(raw, dyr, tmp_path / "mended.dyr")
    theirs = andes_fault(raw, mended, bus, 1.1, 5, 1 / 120)
    assert speed_error(faulted(raw, dyr, bus, 1.1, 5), theirs.times, theirs.speeds) < 0.03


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
    assert (
        speed_error(faulted(raw, tmp_path / "ours.dyr", 8, 1.05, 3), theirs.times, theirs.speeds)
        < 0.03
    )
