"""Generate the Python stubs beside the .proto files, or check that they are fresh.

python -m tools.stubs [--check] [NAME...]
"""

import argparse
import filecmp
import os
import sys
import tempfile
from importlib import resources
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).resolve().parents[1] / "proto"
PACKAGE = Path("gridward/v1")


def run_protoc(*arguments: str) -> None:
    """With the plugins of this Python's environment."""
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    includes = f"-I{ROOT}", f"-I{resources.files('grpc_tools') / '_proto'}"
    if protoc.main(["protoc", *includes, *arguments]):
        sys.exit("The .proto files do not compile.")


def generate(sources: list[Path], into: Path) -> None:
    """Write messages and their types for every file, and client stubs for those with a service."""
    for source in sources:
        outputs = [f"--python_out={into}", f"--mypy_out=quiet:{into}"]
        if "\nservice " in source.read_text(encoding="utf-8"):
            outputs.append(f"--grpc_python_out={into}")
        run_protoc(*outputs, str(source))


def stale(sources: list[Path]) -> list[str]:
    """The stubs that differ from what their .proto file gives now."""
    with tempfile.TemporaryDirectory() as scratch:
        generate(sources, Path(scratch))
        names = [path.name for path in (scratch / PACKAGE).iterdir()]
        _, differ, missing = filecmp.cmpfiles(scratch / PACKAGE, ROOT / PACKAGE, names, False)
    return sorted(differ + missing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="files without .proto; all by default")
    parser.add_argument("--check", action="store_true")
    options = parser.parse_args()
    folder = ROOT / PACKAGE
    sources = [folder / f"{name}.proto" for name in options.names] or list(folder.glob("*.proto"))
    if not options.check:
        generate(sources, ROOT)
    elif names := stale(sources):
        sys.exit(f"Run `make stubs`. Out of date: {', '.join(names)}")


if __name__ == "__main__":
    main()
