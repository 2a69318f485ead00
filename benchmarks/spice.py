"""Run a netlist in ngspice, for the benchmark and for the tests that compare with it."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridward.arrays import Reals


def run_spice(
    elements: Sequence[str], step_s: float, until_s: float, probes: Sequence[str]
) -> Reals:
    """Rows of the time and each probe, from the elements' own initial conditions.

    A switch of the model "pole" is closed while its control voltage is above a half.
    """
    with tempfile.TemporaryDirectory() as folder:
        netlist, raw = Path(folder) / "case.cir", Path(folder) / "case.raw"
        lines = [
            *("case", *elements, ".model pole SW(VT=0.5 RON=1e-4 ROFF=1e9)"),
            *(f".save {' '.join(probes)}", f".tran {step_s} {until_s} 0 {step_s} uic", ".end"),
        ]
        netlist.write_text("\n".join(lines), encoding="ascii")
        subprocess.run(["ngspice", "-b", "-r", raw, netlist], capture_output=True, check=True)
        header, _, data = raw.read_bytes().partition(b"Binary:\n")
    names = [line.split()[1] for line in header.decode().partition("Variables:\n")[2].splitlines()]
    table = np.frombuffer(data).reshape(-1, len(names))
    return table[:, [0, *(names.index(probe.lower()) for probe in probes)]]


def cosine(name: str, node: str, earth: str, phasor: complex, hertz: float) -> str:
    """A source of `Re(phasor exp(jwt))`."""
    return (
        f"{name} {node} {earth} SIN(0 {abs(phasor)} {hertz} 0 0 {np.angle(phasor, deg=True) + 90})"
    )


def control(node: str, on_s: float, off_s: float = 1e3) -> str:
    return f"V{node} {node} 0 PWL(0 0 {on_s} 0 {on_s + 1e-8} 1 {off_s} 1 {off_s + 1e-8} 0)"
