"""Kernels, and their machine code on disk."""

import subprocess
import sys

SCRIPT = """
from collections import namedtuple
from gridward.compiled import kernel
NAME = namedtuple("NAME", "a b")
@kernel
def total(pair):
    return pair.a + pair.b
print(total(NAME(1, 2)))
"""


def test_a_cache_of_an_earlier_release_with_other_names_is_replaced(tmp_path):
    for name in ("Before", "Afterwards"):
        (tmp_path / "solver.py").write_text(SCRIPT.replace("NAME", name))
        run = [sys.executable, "-B", "-c", "import solver"]
        assert subprocess.check_output(run, cwd=tmp_path, text=True) == "3\n"
        assert list(tmp_path.glob("__pycache__/*.nbi"))
