"""OpenIPSL's one-machine tests: a bolted fault from 2 to 2.15 s, halfway along one of two lines."""

import csv
import gzip

import numpy as np

from gridward.client import Client
from gridward.messages import columns_of
from tests.dynamics.cases import with_records
from tests.networks import line, network, slack
from tests.support import reference_case

MACHINE = "g 'GENROU' 1  5 0.05 0.7 0.1  4 0  1.41 1.35 0.3 0.6 0.2 0.12  0.1 0.5 /\n"
RECORDS = {
    "SCRX": """g 'GENROU' 1  5 0.07 0.9 0.09  4.28 0  1.84 1.75 0.41 0.6 0.2 0.12  0.11 0.39 /
        g 'SCRX' 1  0.1 1 100 0.005 -10 10 0 0 /""",
    "ESST4B": f"""{MACHINE} g 'ESST4B' 1  0.3 2.97 2.97 1 -0.87 0.01  1 0.2 1 -0.87
        0.1 6.73 0.1 8.41 0.1 0 0 /""",
    "GGOV1": f"""{MACHINE} g 'GGOV1' 1  0 0  0 1 0.05 -0.05 10 2 0 1  1 0.15 0.5 1.5 0.2 0.1 0 0
        3 2 0.67 1 0  0.1 -0.1 0  0.1 10 0.1 0 0 4 5 99 -99 /""",
}
# By the last part of a column's name: our channel, and our number for its 1.
CHANNELS = {
    "Vt": ("vm_pu:g", 1),
    "w": ("speed_pu:g:1", 1),
    "delta": ("angle_deg:g:1", 180 / np.pi),
    "P": ("p_mw:g:1", 100),
    "Q": ("q_mvar:g:1", 100),
    "XADIFD": ("ifd_pu:g:1", 1),
    "PMECH": ("pm_mw:g:1", 100),
    "EFD": ("efd_pu:g:1", 1),
}
FAULT = {"line": "branch:l:i:1", "on_s": 2, "off_s": 2.15, "x_pu": 1e-9}


def one_machine(records, folder):
    ties = [line(*ends, 0.2, r_pu=0.001) for ends in ("gl", "li", "li")]
    generators = [{"bus": "g", "p_mw": 40}, slack("i", x_source_pu=0.2)]
    case = network(
        "gli", lines=ties, generators=generators, loads=[{"bus": "l", "p_mw": 50, "q_mvar": 10}]
    )
    return with_records(case, f"{records}\ni 'GENCLS' 1 0 0 /\nl 'ZIPLOAD' 1 0 100 0 0 /", folder)


def compared(name, folder):
    """Each column's channel, times, our values and theirs. The events' instants are left out."""
    with gzip.open(reference_case(f"modelica-runs/{name}.csv.gz"), "rt") as file:
        header, *rows = csv.reader(file)
    table = dict(zip(header, np.array(rows, float).T, strict=False))
    times = table.pop("time")
    wanted = {key: CHANNELS[part] for key in table if (part := key.partition(".")[2]) in CHANNELS}
    channels = [channel for channel, _ in wanted.values()]
    scenario = {"until_s": 10, "step_s": 0.002, "faults": [FAULT], "channels": channels}
    run = Client().simulate(network=one_machine(RECORDS[name], folder), scenario=scenario)
    ours, kept = columns_of(run.series), ~np.isin(times.round(4), [2, 2.15])
    for key, (channel, scale) in wanted.items():
        own = np.interp(times, ours["time_s"], ours[channel]) / scale - (key == "gENROU.w")
        yield channel, times[kept], own[kept], table[key][kept]
