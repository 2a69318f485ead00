"""A page as one HTML file that needs nothing else."""

import hashlib
from collections.abc import Iterable
from importlib import metadata, resources
from itertools import count
from os import PathLike
from pathlib import Path

from google.protobuf.message import Message

from gridward.report.page import page_of
from gridward.report.plots import svg_of

_MOST_ROWS = 60


def write_report(
    result: Message, path: str | PathLike[str], inputs: Iterable[str | PathLike[str]] = ()
) -> None:
    """Write any result's report. It ends with the SHA-256 of each file in `inputs`."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    source = (resources.files(__package__) / "report.html.j2").read_text(encoding="utf-8")
    numbers = count()
    text = environment.from_string(source).render(
        page=page_of(result),
        svg=lambda plot: svg_of(plot, next(numbers)),
        most_rows=_MOST_ROWS,
        inputs=_hashes(map(Path, inputs)),
        version=metadata.version("gridward"),
    )
    Path(path).write_text(text, encoding="utf-8")


def _hashes(inputs: Iterable[Path]) -> list[tuple[str, str]]:
    """Files by their own names, without the folders of the author's machine."""
    found = []
    for path in dict.fromkeys(inputs):
        files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
        for file in filter(Path.is_file, files):
            name = f"{path.resolve().name}/{file.name}" if path.is_dir() else file.name
            found.append((name, hashlib.sha256(file.read_bytes()).hexdigest()))
    return found
