"""A linear model for NumPy (.npz) or MATLAB (.mat)."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from gridward.errors import InvalidInputError
from gridward.v1.oscillation_pb2 import StateSpaceResult


def require_matrix_file(path: Path) -> Path:
    if path.suffix not in (".npz", ".mat"):
        raise InvalidInputError(str(path), "give it the ending .npz or .mat.")
    return path


def write_state_space(path: Path, model: StateSpaceResult) -> None:
    """The matrices A, B, C and D, and the names in states, inputs and outputs."""
    x, u, y = len(model.states), len(model.inputs), len(model.outputs)
    shapes = {"A": (x, x), "B": (x, u), "C": (y, x), "D": (y, u)}
    arrays: dict[str, Any] = {
        name: np.reshape(getattr(model, name.lower()), shape) for name, shape in shapes.items()
    }
    for_numpy = require_matrix_file(path).suffix == ".npz"
    for names in ("states", "inputs", "outputs"):
        arrays[names] = np.array(getattr(model, names), str if for_numpy else object)
    if for_numpy:
        np.savez_compressed(path, **arrays)
    else:
        savemat(path, arrays)
