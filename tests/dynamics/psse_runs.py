"""Trajectories that PSS/E made: what was simulated, the columns, and their tolerances."""

from typing import NamedTuple

import numpy as np

from gridward.client import Client
from gridward.formats import read_network
from gridward.messages import columns_of
from tests.support import reference_case

RADIAN = 180 / np.pi


class Column(NamedTuple):
    channel: str
    tolerance: float
    """In pu or radians."""
    unit: float = 1
    """The file's number for 1 pu or 1 radian."""
    our_unit: float | None = None
    offset: float = 0


def angle(tolerance=0.02):
    return Column("angle_deg:102:1", tolerance, RADIAN)


def vm(bus, tolerance):
    return Column(f"vm_pu:{bus}", tolerance)


def efd(unit, tolerance):
    return Column(f"efd_pu:{unit}:1", tolerance)


def speed(unit, tolerance):
    return Column(f"speed_pu:{unit}:1", tolerance, offset=1)


class Run(NamedTuple):
    table: str
    dyr: str
    columns: list[Column]
    raw: str = "ThreeBusMulti.raw"
    trip: str = "branch:101:102:1"
    load_mix: dict | None = None
    norm: float = np.inf


FLOWS = [
    Column(f"flow_{unit}:{ends}:1", 0.01, 100)
    for ends in ("101:103", "103:101")
    for unit in ("mw", "mvar")
]
SEXS = [vm(102, 0.01), *FLOWS, efd(102, 0.01), Column("pm_mw:102:1", 0.01, our_unit=100)]
LOADS = [c for bus in (102, 103) for c in (vm(bus, 0.05), Column(f"va_deg:{bus}", 0.05, RADIAN))]
POWERS = [Column(f"{power}:103:1", 0.01, our_unit=100) for power in ("p_mw", "q_mvar")] + [
    vm(103, 0.01)
]
# That project does not check this run's field voltage. It is held to what the allowed error in
# voltage makes of it, through the regulator's transient gain KA TC / TB.
EXST1_GAIN = 200 * 10 / 20
PHASOR = [Column("va_deg:103", 0.01, RADIAN), vm(103, 0.01)]


def renewable(table, dyr, columns):
    return Run(
        f"RENA/TEST_RENA_{table}",
        f"ThreeBus_REN_A_{dyr}",
        columns,
        "ThreeBusRenewable.raw",
        "branch:101:103",
        norm=2,
    )


RUNS = [
    Run("Test01/Test01_delta", "OMIB", [angle(0.002)], "OMIB.raw"),
    *(
        Run(f"GENROU/TEST_GENROU{kind}", f"ThreeBus_GENROU{kind}", [angle()])
        for kind in ("", "_NO_SAT", "_HIGH_SAT")
    ),
    Run("GENSAL/TEST_GENSAL", "ThreeBus_GENSAL", [angle()]),
    *(
        Run(f"AC1A/TEST_ESAC1A{kind}", f"ThreeBus_ESAC1A{kind}", [angle(0.01), vm(102, 0.01)])
        for kind in ("", "_SAT")
    ),
    Run("TGOV1/TEST_TGOV1", "ThreeBus_TGOV1", [angle(0.01), efd(102, 0.01)]),
    Run("GAST/GAST_TEST", "ThreeBus_GAST", [angle(0.01), efd(102, 0.01)]),
    Run("SEXS/SEXS_RESULTS", "ThreeBus_SEXS", SEXS),
    Run("SEXS/SEXS_RESULTS_NoTE", "ThreeBus_SEXS_noTE", SEXS),
    Run("IEEEST/IEEEST_SEXS_RESULTS_NOFILT", "ThreeBus_IEEEST", [efd(102, 0.01), vm(102, 0.01)]),
    Run(
        "IEEEST/IEEEST_SEXS_RESULTS_FILT",
        "ThreeBus_IEEEST_with_filter",
        [efd(102, 0.01), vm(102, 0.01)],
    ),
    Run("HYGOV/HYGOV_RESULTS", "ThreeBus_HYGOV", [vm(102, 0.001), angle(0.01), speed(102, 0.001)]),
    Run(
        "LOAD/constantpower",
        "ThreeBus_GENROU",
        LOADS,
        load_mix={"p_power_pct": 100, "q_power_pct": 100},
    ),
    Run(
        "LOAD/constantcurrent",
        "ThreeBus_GENROU",
        LOADS,
        load_mix={"p_current_pct": 100, "q_current_pct": 100},
    ),
    Run(
        "EXST1/results_PSSe",
        "TVC_System",
        [*(vm(bus, 0.001) for bus in "1234"), speed(2, 0.001), efd(2, 0.001 * EXST1_GAIN)],
        "TVC_System_32.raw",
        "branch:1:4:1",
    ),
    renewable("DEFAULT_FLAGS", "DEFAULT_FLAG", POWERS),
    renewable("FREQ_FLAG", "FREQ_FLAG", POWERS),
    renewable("NOFREQ_REF_FLAG", "NOFREQFLAG_with_REF_FLAG", PHASOR),
    renewable("NOFREQ_REF_FLAG", "NOFREQFLAG_with_REF_FLAG_no_V_FLAG", PHASOR),
    renewable("NOFREQ_REF_FLAG_Q_FLAG", "NOFREQFLAG_with_REF_FLAG_Q_FLAG", PHASOR),
]


def errors(run):
    """Each column's error, in pu or radians. The event's instant has two values, so is left out."""
    path = reference_case(f"psse-runs/{run.table}.csv")
    lines = [
        line for line in path.read_text(encoding="utf-8-sig").splitlines() if line[:1].isdigit()
    ]
    table = np.loadtxt(lines, delimiter=",")
    sample = np.round(table[:, 0] / 0.005).astype(int)
    scenario = {
        "until_s": sample[-1] * 0.005,
        "step_s": 0.005,
        "trips": [{"element": run.trip, "at_s": 1}],
        "channels": [column.channel for column in run.columns],
        "load_mix": run.load_mix,
    }
    network = read_network(path.with_name(run.raw), path.with_name(f"{run.dyr}.dyr"))
    ours = columns_of(Client().simulate(network=network, scenario=scenario).series)
    found = {}
    for theirs, column in zip(table.T[1:], run.columns, strict=True):
        own = (
            np.array(ours[column.channel])[sample] / (column.our_unit or column.unit)
            - column.offset
        )
        found[column] = np.linalg.norm((own - theirs / column.unit)[sample != 200], run.norm)
    return found
