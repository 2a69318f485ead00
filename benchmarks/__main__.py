"""python -m benchmarks [NAME...]: run the benchmarks beside their peers, all by default."""

import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import print_figures


def main() -> None:
    folder = Path(__file__).parent
    if len(sys.argv) == 2:
        figures = importlib.import_module(f"benchmarks.{sys.argv[1]}").figures
        sys.exit(not print_figures(figures()))
    modules = [module.name for module in pkgutil.iter_modules([str(folder)])]
    known = [m for m in modules if "\ndef figures(" in (folder / f"{m}.py").read_text("utf-8")]
    print("| Benchmark | Gridward | Peer | Outcome |\n|---|---|---|---|", flush=True)
    # Each has a process of its own, so that none inherits another's memory or threads.
    runs = [[sys.executable, "-m", "benchmarks", name] for name in sys.argv[1:] or known]
    sys.exit(max(abs(subprocess.call(run, cwd=folder.parent)) for run in runs))


if __name__ == "__main__":
    main()
