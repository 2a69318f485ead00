"""A fault in ANDES, for the benchmark and for the tests that compare with it."""

import re
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Reals


class AndesRun(NamedTuple):
    times: Reals
    speeds: dict[str, Reals]
    """By "BUS:ID"."""
    seconds: float
    """For its initialisation and simulation, without reading files or the power flow."""


def andes_fault(
    raw: Path, dyr: Path, bus: int, off_s: float, until_s: float, step_s: float, numba: bool = False
) -> AndesRun:
    """A fault of j0.0001 pu from 1 s, with constant-impedance loads."""
    import andes

    andes.config_logger(stream_level=50)
    with tempfile.TemporaryDirectory() as folder:
        eventless = Path(folder) / "case.dyr"
        eventless.write_text(re.sub(r".*'Toggle'.*", "", dyr.read_text("utf-8")), "utf-8")
        system: Any = andes.load(
            str(raw), addfile=str(eventless), setup=False, no_output=True, default_config=True
        )
    system.runtime.numba = int(numba)
    system.add("Fault", {"bus": bus, "tf": 1.0, "tc": off_s, "xf": 1e-4})
    system.setup()
    system.PFlow.run()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.no_tqdm, settings.criteria = until_s, step_s, 1, 0
    started = time.perf_counter()
    if not system.TDS.run():
        raise RuntimeError("ANDES did not reach the end")
    seconds, speeds = time.perf_counter() - started, {}
    for model in (system.GENROU, system.GENCLS):
        for generator, at, column in zip(model.gen.v, model.bus.v, model.omega.a, strict=True):
            label = str(system.StaticGen.get("subidx", generator)).strip().removesuffix(".0")
            speeds[f"{at}:{label}"] = system.dae.ts.x[:, column]
    return AndesRun(np.array(system.dae.ts.t), speeds, seconds)
