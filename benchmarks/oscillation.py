"""The sparse search beside dense LAPACK, on varied copies of the NPCC system."""

import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, dynamic_case, peak_megabytes, speedup
from benchmarks.tiling import tiled
from gridward.devices import LinearModel, linearise
from gridward.formats import read_network
from gridward.network import grid_of
from gridward.oscillation.band import band_of
from gridward.oscillation.modes import find_modes
from gridward.v1 import oscillation_pb2 as api

_COPIES = 27
_BAND = band_of(api.ModeBand(damping_below_pct=5))


def _model() -> LinearModel:
    return linearise(grid_of(tiled(read_network(*dynamic_case("npcc")), _COPIES, "73")))


def sparse_search() -> api.ModesResult:
    return find_modes(_model(), _BAND, api.MODE_METHOD_SPARSE)


def figures() -> Iterator[Figure]:
    """Ours includes the linearisation and every mode's shape. LAPACK's is eigenvalues alone."""
    matrix = _model().state_space()[0]
    with threadpool_limits(1):
        started = time.perf_counter()
        found = sparse_search()
        between = time.perf_counter()
        values = np.linalg.eigvals(matrix)
        ended = time.perf_counter()
    ours = sorted((complex(mode.real, mode.imag) for mode in found.modes), key=np.imag)
    np.testing.assert_allclose(ours, sorted(values[_BAND.holds(values)], key=np.imag), atol=1e-6)
    what = f"All {len(ours)} modes damped below 5%, of {found.states:,} states"
    yield speedup(what, between - started, "LAPACK", ended - between, 5)
    megabytes = peak_megabytes(sparse_search)
    yield Figure(
        "Memory for that search", f"{megabytes:.0f} MB", "", "target 1,000 MB", megabytes < 1000
    )
