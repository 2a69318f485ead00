"""The examples that come with Gridward."""

from pathlib import Path
from typing import NamedTuple


class Example(NamedTuple):
    folder: Path

    @property
    def title(self) -> str:
        return (self.folder / "README.md").read_text("utf-8").partition("\n")[0].lstrip("# ")

    def files(self) -> dict[Path, Path]:
        """By their paths within it."""
        found = sorted(filter(Path.is_file, self.folder.rglob("*")))
        return {path.relative_to(self.folder): path for path in found}


def examples() -> dict[str, Example]:
    """They are within the package when it is installed, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    root = (package if (package / "examples").is_dir() else package.parents[1]) / "examples"
    return {one.parent.name: Example(one.parent) for one in sorted(root.glob("*/README.md"))}
