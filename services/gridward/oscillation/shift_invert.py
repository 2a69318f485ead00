"""Every eigenvalue in a band of frequency and damping, by shift-invert Arnoldi.

One run at a shift finds all the eigenvalues within some distance of it. The band is cut into cells,
and runs are placed until every cell lies within such a disc. A run has a fixed length and reports
how far it has seen. ARPACK instead iterates until a set number converge, which costs most just
where nothing is to be found.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Complexes
from gridward.devices import LinearModel
from gridward.errors import NoSolutionError
from gridward.oscillation.band import UNSTABLE_ABOVE, Band
from gridward.oscillation.pencil import SAME, Eigenpair, Pencil
from gridward.progress import Progress

FASTEST_GROWTH = 10.0
"""In 1/s. The search for unstable eigenvalues ends here."""
MOST_DAMPING = 0.9
_STEPS = 70
_CONVERGED = 1e-8
_MOST_RUNS = 5000


class _Cell(NamedTuple):
    """A rectangle of the complex plane. The largest sorts first."""

    order: float
    left: float
    right: float
    bottom: float
    top: float

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.bottom + self.top) / 2

    @property
    def area(self) -> float:
        return (self.right - self.left) * (self.top - self.bottom)

    def halves(self) -> Iterator["_Cell"]:
        _, left, right, bottom, top = self
        middle = self.centre
        if right - left > top - bottom:
            yield from (
                _cell(left, middle.real, bottom, top),
                _cell(middle.real, right, bottom, top),
            )
        else:
            yield from (
                _cell(left, right, bottom, middle.imag),
                _cell(left, right, middle.imag, top),
            )


def _cell(left: float, right: float, bottom: float, top: float) -> _Cell:
    return _Cell(-max(right - left, top - bottom), left, right, bottom, top)


def band_modes(model: LinearModel, band: Band, progress: Progress) -> list[Eigenpair]:
    pencil = Pencil(model.jacobian, model.differential)
    slope = band.damping_below / np.sqrt(1 - band.damping_below**2)
    cells = [
        _cell(-slope * band.highest, FASTEST_GROWTH, band.lowest, band.highest),
        _cell(UNSTABLE_ABOVE, FASTEST_GROWTH, 0, band.lowest),
    ]
    heapq.heapify(cells)
    whole, covered = sum(cell.area for cell in cells), 0.0
    centres, radii = np.empty(0, complex), np.empty(0)
    pairs: list[Eigenpair] = []
    while cells:
        cell = heapq.heappop(cells)
        middle, size = cell.centre, -cell.order
        offset = abs(centres.real - middle.real) + 1j * abs(centres.imag - middle.imag)
        farthest = abs(offset + complex(cell.right - cell.left, cell.top - cell.bottom) / 2)
        if cell.right < -slope * cell.top or (farthest <= radii).any():
            covered += cell.area
        elif (
            middle.real < -slope * middle.imag - size / 4 or (abs(offset) < radii - size / 16).any()
        ):
            for half in cell.halves():
                heapq.heappush(cells, half)
        else:
            if len(radii) == _MOST_RUNS or size < SAME / 10:
                raise NoSolutionError(
                    f"The sparse search is stuck near {middle:.5g}. Use the dense method."
                )
            progress(
                covered / whole,
                f"Searching near {middle.imag / (2 * np.pi):.2f} Hz; {len(pairs)} found",
            )
            values, radius = _arnoldi(pencil, middle)
            for value in values[band.reports(values + 1j * SAME)].tolist():
                if all(abs(value - pair.value) >= SAME for pair in pairs):
                    pairs += [
                        new
                        for new in pencil.eigenpairs_near(value, 1e-3)
                        if all(abs(new.value - old.value) >= SAME for old in pairs)
                    ]
            centres, radii = np.append(centres, middle), np.append(radii, radius)
            for part in [cell] if radius > size / 8 else cell.halves():
                heapq.heappush(cells, part)
    return [pair for pair in pairs if band.reports(pair.value)]


def _arnoldi(pencil: Pencil, shift: complex) -> tuple[Complexes, float]:
    """The eigenvalues nearest a shift, and the radius within which there are no others."""
    lu, states = pencil.at(shift), pencil.states
    steps, whole = min(_STEPS, len(states)), np.zeros(pencil.size, complex)
    basis, hessenberg = (
        np.empty((steps + 1, len(states)), complex),
        np.zeros((steps + 1, steps), complex),
    )
    basis[0] = pencil.random.normal(size=len(states))
    basis[0] /= np.linalg.norm(basis[0])
    for k in range(steps):
        whole[states] = basis[k]
        vector = lu.solve(whole)[states]
        for _ in range(2):  # Gram-Schmidt keeps the basis orthogonal only if it is done twice.
            along = (basis[: k + 1] @ vector.conj()).conj()
            vector -= along @ basis[: k + 1]
            hessenberg[: k + 1, k] += along
        hessenberg[k + 1, k] = norm = np.linalg.norm(vector)
        if norm < 1e-13 * abs(hessenberg).max():  # Every distinct eigenvalue has been met.
            steps = k + 1
            break
        basis[k + 1] = vector / norm
    theta, vectors = np.linalg.eig(hessenberg[:steps, :steps])
    residual = abs(hessenberg[steps, steps - 1] * vectors[-1])
    unsure = residual > _CONVERGED * abs(theta)
    nearest_unsure = (abs(theta) + residual)[unsure].max(initial=1e-9)
    return shift + 1 / theta[abs(theta) > nearest_unsure], float(0.99 / nearest_unsure)
