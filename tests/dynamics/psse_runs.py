"""Trajectories that PSS/E made: what was simulated, and what each column holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridward.client import Client
from gridward.formats import read_network
from gridward.messages import columns_of
from tests.dynamics.cases import raw_in, with_records
from tests.support import reference_case


class Column(NamedTuple):
    channel: str
    scale: float = 1
    """Our number for the file's 1."""
    offset: float = 0
    unsettled: int = 0
    """How many samples after the event are left out, besides that of its instant."""


class Trajectory(NamedTuple):
    row: str
    """Of the manual's table of errors."""
    table: str
    dyr: str
    columns: list[Column]
    events: dict
    records: str = ""
    """Those that the DYR file lacks, from the tests of the project that published the run."""
    step_s: float = 0.005
    edit: Callable = lambda network: None


def vm(bus):
    return Column(f"vm_pu:{bus}")


def efd(bus):
    return Column(f"efd_pu:{bus}:1")


def speed(bus, offset=1):
    return Column(f"speed_pu:{bus}:1", offset=offset)


def trip(branch, at_s=1):
    return {"trips": [{"element": f"branch:{branch}", "at_s": at_s}]}


def vref_step(by_pu):
    return {"setpoint_steps": [{"element": "gen:1", "at_s": 1, "setpoint": "vref", "by_pu": by_pu}]}


ANGLE = Column("angle_deg:102:1")
FLOWS = [Column(f"flow_{q}:{at}:1") for at in ("101:103", "103:101") for q in ("mw", "mvar")]
SEXS = [vm(102), *FLOWS, efd(102)]  # The last column, the turbine's power, is constant.
LOADS = [column for bus in (102, 103) for column in (vm(bus), Column(f"va_deg:{bus}"))]
POWERS = [*(Column(f"{power}:103:1", 100, unsettled=8) for power in ("p_mw", "q_mvar")), vm(103)]
PHASOR = [Column("va_deg:103"), vm(103)]
FOUR_BUSES = [*map(vm, "1234"), speed(2), efd(2)]

ESST1A = """2 'ESST1A' 1  1 1 0.01 5 -5  14.142135623731 20 14.142135623731 20  200 0.1
    6.3 2.1 6 0  0.5 0.01 0.01  0.01 2.8 /"""
PSS2 = """1 'GENROU' 1 7 999 0.4 999 4 0 2.2 2.2 0.3 0.3 0.3 0.2 0 0 /
    1 'SEXS' 1 1 1 120 0.4 -10 10 /
    1 '{}' 1  1 0 3 0 5 1  1.5 1.5 0 1.5 0 1.5  0.1875 1 0.5 0.1
    2 0.59451 0.0447 0.59451 0.0447 {} 0.1 -0.1 /"""
DERA1 = """102 'DERA1' 1  1 {} 0 1 1 1  0.02 0.02 -99 99 5 0 0.02 0.02  20 0 -0.0006 0.0006 99 -99
    1.1 0 0.5 -0.5 0.02 0.1 10 1.2  0.44 0.49 1.2 1.15 0.16 0.16 0.16 0.16 0.7
    0 120 99 99  0.02 99 0.02 0.8 1 -1 /"""


def three_bus(row, table, dyr, columns, **events):
    return Trajectory(row, table, f"ThreeBus_{dyr}", columns, trip("101:102:1") | events)


def renewable(table, dyr, columns):
    names = f"RENA/TEST_RENA_{table}", f"ThreeBus_REN_A_{dyr}"
    row = "REGCA1, REECB1, REPCA1" + (" on voltage" if columns is PHASOR else "")
    return Trajectory(row, *names, columns, trip("101:103"))


def dual_input(model, more):
    columns, records = [Column("p_mw:1:1", 100), vm(1), speed(1, 0)], PSS2.format(model, more)
    table = f"{model}/results_PSSe"
    return Trajectory(model, table, "../PSS2A/OMIB_GENCLS", columns, vref_step(0.0253784), records)


def add_compensator(network):
    network.generators.add(bus="3", base_mva=500, vm_setpoint_pu=1.015)


TRAJECTORIES = [
    Trajectory("GENCLS", "Test01/Test01_delta", "OMIB", [ANGLE], trip("101:102:1")),
    *(
        three_bus(model, f"{model}/TEST_{model}{kind}", model + kind, [ANGLE])
        for model, kinds in (
            ("GENROU", ("", "_NO_SAT", "_HIGH_SAT")),
            ("GENROE", ("", "_HIGH_SAT")),
            ("GENSAL", ("",)),
        )
        for kind in kinds
    ),
    *(
        three_bus("ESAC1A", f"AC1A/TEST_ESAC1A{kind}", f"ESAC1A{kind}", [ANGLE, vm(102)])
        for kind in ("", "_SAT")
    ),
    three_bus("TGOV1", "TGOV1/TEST_TGOV1", "TGOV1", [ANGLE, efd(102)]),
    three_bus("GAST", "GAST/GAST_TEST", "GAST", [ANGLE, efd(102)]),
    three_bus("HYGOV", "HYGOV/HYGOV_RESULTS", "HYGOV", [vm(102), ANGLE, speed(102)]),
    three_bus("SEXS", "SEXS/SEXS_RESULTS", "SEXS", SEXS),
    three_bus("SEXS with TE = 0", "SEXS/SEXS_RESULTS_NoTE", "SEXS_noTE", SEXS),
    *(
        three_bus("IEEEST", f"IEEEST/IEEEST_SEXS_RESULTS_{table}", dyr, [efd(102), vm(102)])
        for table, dyr in (("NOFILT", "IEEEST"), ("FILT", "IEEEST_with_filter"))
    ),
    *(
        three_bus(
            "Constant-power and constant-current loads",
            f"LOAD/constant{kind}",
            "GENROU",
            LOADS,
            load_mix={f"p_{kind}_pct": 100, f"q_{kind}_pct": 100},
        )
        for kind in ("power", "current")
    ),
    Trajectory("EXST1", "EXST1/results_PSSe", "TVC_System", FOUR_BUSES, trip("1:4:1")),
    # Its last column is the exciter's own voltage, before the rectifier, which has no channel.
    Trajectory("EXAC1", "EXAC1/results_PSSe", "TVC_System", FOUR_BUSES[:-1], trip("1:4:1")),
    Trajectory(
        "ESST1A",
        "ESST1A/results_PSSe",
        "TVC_System",
        [vm(2), vm(3), speed(2, 0), efd(2)],
        trip("1:4:1"),
        ESST1A,
    ),
    Trajectory(
        "STAB1",
        "STAB1/results_PSSe",
        "OMIB_SSS",
        [vm(1), speed(1), Column("angle_deg:1:1")],
        vref_step(0.0273247),
        edit=lambda network: setattr(network, "frequency_hz", 60),
    ),
    dual_input("PSS2A", ""),
    dual_input("PSS2B", "1 1 0.00035 -0.00055 0.915 0.895"),
    renewable("DEFAULT_FLAGS", "DEFAULT_FLAG", POWERS),
    renewable("FREQ_FLAG", "FREQ_FLAG", POWERS),
    renewable("NOFREQ_REF_FLAG", "NOFREQFLAG_with_REF_FLAG", PHASOR),
    renewable("NOFREQ_REF_FLAG", "NOFREQFLAG_with_REF_FLAG_no_V_FLAG", PHASOR),
    renewable("NOFREQ_REF_FLAG_Q_FLAG", "NOFREQFLAG_with_REF_FLAG_Q_FLAG", PHASOR),
    *(
        Trajectory(
            "DERA1",
            f"DERA/dera_freqflag{flag}",
            "ThreeBus_DERA",
            [vm(102), Column("va_deg:102")],
            trip("101:102:1", 2) | {"load_mix": {"p_current_pct": 100}},
            DERA1.format(flag),
        )
        for flag in (0, 1)
    ),
    Trajectory(
        "CSVGN1",
        "CSVGN1/results_PSSe",
        "3_BUS_System",
        [*map(vm, "123")],
        {"load_changes": [{"element": "load:2", "at_s": 0.005, "p_mw": -55, "q_mvar": 0}]},
        "3 'CSVGN1' 1  20 0 1 0.154833 1 0.005167  0 1 0 60 /",
        0.0001,
        add_compensator,
    ),
]


def compared(run, folder):
    """Each column's channel, times, our values and theirs. An event's instant is left out."""
    path = reference_case(f"psse-runs/{run.table}.csv")
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    table = np.loadtxt([line for line in lines if line[:1].isdigit()], delimiter=",")
    sample = np.round(table[:, 0] / run.step_s).astype(int)
    at_s = next(iter(run.events.values()))[0]["at_s"]
    after = sample - round(at_s / run.step_s)
    dyr = (path.parent / f"{run.dyr}.dyr").resolve()
    network = read_network(raw_in(dyr.parent), dyr)
    run.edit(network)
    scenario = {
        "until_s": sample[-1] * run.step_s,
        "step_s": run.step_s,
        "channels": [column.channel for column in run.columns],
        **run.events,
    }
    network = with_records(network, run.records, folder) if run.records else network
    ours = columns_of(Client().simulate(network=network, scenario=scenario).series)
    for theirs, (channel, scale, offset, unsettled) in zip(table.T[1:], run.columns, strict=False):
        kept = (after < 0) | (after > unsettled)
        own = np.array(ours[channel])[sample] / scale - offset
        yield channel, table[kept, 0], own[kept], theirs[kept]
