"""A MATPOWER case as lightsim2grid's own grid, read without Gridward."""

import re
import warnings
from typing import Any

import numpy as np

from benchmarks.harness import matpower_case


def lightsim_grid(name: str) -> Any:
    from lightsim2grid.network import init_from_matpower

    warnings.filterwarnings("ignore", module="lightsim2grid")

    text, case = matpower_case(name).read_text(encoding="utf-8"), dict[str, Any](baseMVA=100.0)
    for table, rows in re.findall(r"mpc\.(bus|gen|branch) = \[(.*?)\];", text, re.DOTALL):
        case[table] = np.loadtxt(rows.replace(";", "").splitlines(), comments="%")
    return init_from_matpower(case)
