"""The built wheel, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

from tests.support import ROOT


def test_the_wheel_alone_runs_the_example_study(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"gridward/v1/network.proto", "gridward/gateway/jobs.lua"} <= set(wheel.namelist())
        assert {"gridward/web/static/console.js", "gridward/web/static/index.html"} <= set(
            wheel.namelist()
        )
        wheel.extractall(tmp_path / "site")
    for root in (
        "shared",
        "services",
    ):  # The checkout's compiled kernels, to save compiling them again.
        for cached in (ROOT / root).rglob("__pycache__/*.nb[ic]"):
            copy = tmp_path / "site" / cached.relative_to(ROOT / root)
            copy.parent.mkdir(exist_ok=True, parents=True)
            shutil.copyfile(cached, copy)

    def gridward(*arguments):
        """With -S, Python does not read the .pth file that puts the checkout on its path."""
        path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
        command = [sys.executable, "-S", "-m", "gridward.cli", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})

    gridward("example", "two-area")
    result = json.loads(
        gridward("study", "two-area/study.yaml", "--json", "--report", "report.html")
    )
    assert "Hz mode damped" in result["findings"][1]["message"]
    assert "Not secure" in (tmp_path / "report.html").read_text()
