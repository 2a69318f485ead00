"""The files that a script names, found as Windows would find them."""

import os
from pathlib import Path

from gridward.errors import InvalidInputError
from gridward.formats.text import read_bytes


def read_beside(folder: Path, name: str, place: str) -> tuple[Path, bytes]:
    """A file's path and bytes. Either slash parts folders, and letter case does not matter."""
    path = Path(os.path.normpath(folder / name.replace("\\", "/")))
    try:
        try:
            path.open("rb").close()  # Where reading is confined, this refuses before any search.
        except FileNotFoundError:
            path = _in_any_case(path)
        except (OSError, ValueError):
            pass  # Reading it says why.
        return path, read_bytes(path)
    except InvalidInputError as error:
        raise InvalidInputError(place, f'"{name}": {error.problems[0].cause}') from None


def _in_any_case(path: Path) -> Path:
    if path.exists() or path.parent == path:
        return path
    folder = _in_any_case(path.parent)
    try:
        beside = sorted(folder.iterdir())
    except OSError:
        return path
    wanted = path.name.lower()
    alike = (
        one for name in (wanted, f"{wanted}.dss") for one in beside if one.name.lower() == name
    )
    return next(alike, folder / path.name)
