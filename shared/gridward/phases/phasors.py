"""A circuit's sinusoidal steady state, and its impedance as seen from a terminal."""

import numpy as np
from scipy import sparse

from gridward.arrays import Complexes
from gridward.errors import NoSolutionError
from gridward.phases.circuit import Circuit
from gridward.sparse import SingularError, SparseLU


class Phasors:
    def __init__(self, circuit: Circuit) -> None:
        resistance, inductance, elastance = circuit.impedances()
        s, self._emf, self.incidence = 1j * circuit.omega, circuit.emfs(), circuit.incidence()
        entries = [(port, port, complex(g)) for port, g in circuit.poles.items()]
        for wave in circuit.waves:
            y = wave.admittance(circuit.omega)
            entries += [(wave.ports[i], wave.ports[j], y[i, j]) for i in (0, 1) for j in (0, 1)]
        rows, columns, values = np.array(entries, complex).reshape(-1, 3).T
        others = sparse.csr_array(
            (values, (rows.real.astype(int), columns.real.astype(int))), shape=(circuit.ports,) * 2
        )
        try:
            self._admittance = (
                circuit.by_ports(np.linalg.inv(resistance + s * inductance + elastance / s))
                + others
            )
            self._lu = SparseLU(circuit.nodal(self.incidence, self._admittance))
        except (SingularError, np.linalg.LinAlgError):
            cause = "an impedance is zero, or it resonates at exactly its nominal frequency"
            raise NoSolutionError(f"The three-phase network has no solution: {cause}.") from None
        self.voltage: Complexes = self._lu.solve(self.incidence.T @ (self._admittance @ self._emf))
        """By node."""

    def currents(self, voltage: Complexes) -> Complexes:
        """Into each port, at these node voltages."""
        return np.asarray(self._admittance @ (self.incidence @ voltage - self._emf))

    def impedance_to(self, terminal: int) -> Complexes:
        """Each node's voltage for a unit current into each of the terminal's three nodes."""
        unit = np.zeros((len(self.voltage), 3), complex)
        unit[3 * terminal : 3 * terminal + 3] = np.eye(3)
        return self._lu.solve(unit)
