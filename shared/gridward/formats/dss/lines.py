"""Lines, by their own values, by a LineCode or by a LineGeometry. A later property overrides."""

from copy import copy
from dataclasses import dataclass, field

import numpy as np

from gridward.arrays import Complexes, Reals
from gridward.formats.dss.circuit import Circuit, open_conductors, without
from gridward.formats.dss.geometry import Layout
from gridward.formats.dss.values import METRES, Definition, Value
from gridward.phases.sequences import from_sequences, triangle

_DEFAULTS = {"r1": 0.058, "x1": 0.1206, "r0": 0.1784, "x0": 0.4047, "c1": 3.4, "c0": 1.6}
"""Ohms and nanofarads in a thousand feet."""
_SWITCH = {"r1": 1.0, "x1": 1.0, "r0": 1.0, "x0": 1.0, "c1": 1.1, "c0": 1.0}
_OWN = {*_DEFAULTS, "b1", "b0", "rmatrix", "xmatrix", "cmatrix"}


@dataclass
class _Constants:
    """Of one unit of length. A matrix, where there is one, stands in for the sequence values."""

    hz: float
    phases: int = 3
    sequences: dict[str, float] = field(default_factory=lambda: _DEFAULTS)
    matrices: dict[str, Reals] = field(default_factory=dict)
    metres: float = 0
    """The unit; 0 if it is that of the line's length."""
    amperes: tuple[float, float] = (0, 0)
    is_code: bool = False

    def take(self, value: Value) -> None:
        name = value.name
        if name in ("phases", "nphases"):
            if (phases := value.whole()) != self.phases and self.matrices:
                raise value.error(f"but its matrices are of {self.phases} conductors.")
            self.phases = phases
        elif name.endswith("matrix"):
            self.matrices = self.full() | {name[0]: value.matrix(self.phases)}
        elif name in _OWN:
            number = value.number() * (1e3 / (2 * np.pi * self.hz) if name[0] == "b" else 1)
            self.sequences, self.matrices = self.sequences | {name.replace("b", "c"): number}, {}
        elif name == "normamps":
            self.amperes = max(value.number(), 0), self.amperes[1]
        elif name == "emergamps":
            self.amperes = self.amperes[0], max(value.number(), 0)
        elif name == "basefreq":
            self.hz = value.positive()

    def full(self) -> dict[str, Reals]:
        """A line of one phase has its positive-sequence values."""
        zero, given = "1" if self.phases == 1 and not self.is_code else "0", self.sequences
        return self.matrices or {
            part: from_sequences(given[f"{part}1"], given[part + zero], self.phases).real
            for part in "rxc"
        }


class LineReader:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.hz = circuit, circuit.frequency_hz
        self._codes: dict[str, _Constants] = {}
        self._geometries: dict[tuple[str, str, float], _Constants] = {}

    def add(self, given: Definition) -> None:
        circuit, own, length, metres = self.circuit, _Constants(self.hz), 1.0, 0.0
        for value in given.values:
            if value.name == "linecode":
                own = copy(self._code(value))
            elif value.name in ("geometry", "spacing"):
                own = copy(self._geometry(given, value))
            elif value.name == "length":
                length = value.positive()
            elif value.name == "units":
                metres = value.metres()
            elif value.name == "switch" and value.flag():
                own.sequences, own.matrices, own.metres, length, metres = _SWITCH, {}, 0, 0.001, 0
            else:
                own.take(value)
                own.metres *= value.name not in _OWN
        stated = given.latest("linecode", "geometry", "spacing", "switch")
        if not (stated or given.latest(*_OWN)):
            circuit.remark("These lines have no impedance, and take OpenDSS's default", given.id)
        size, units = own.phases, length * (metres / own.metres if metres and own.metres else 1)
        matrices = own.full()
        charging = 2e-3 * np.pi * self.hz * units * matrices["c"]
        if not (stated or own.matrices or given.latest("c1", "c0", "b1", "b0")) and metres:
            charging *= metres / METRES["kft"]
        ends = [circuit.terminal(given.needed(name), size, size) for name in ("bus1", "bus2")]
        circuit.terminals[given.id] = [bus for bus, _ in ends]
        is_switch = given.flag("switch")
        circuit.element(
            "lines",
            given,
            from_bus=ends[0][0],
            to_bus=ends[1][0],
            from_nodes=ends[0][1],
            to_nodes=ends[1][1],
            r_ohm=triangle(matrices["r"] * units),
            x_ohm=triangle(matrices["x"] * (units * self.hz / own.hz)),
            b_us=triangle(charging) if charging.any() else (),
            length_km=length * (metres or own.metres) / 1e3,
            rating_a=own.amperes[0],
            emergency_rating_a=own.amperes[1],
            switch=is_switch,
            open_from=open_conductors(given, 1, size),
            open_to=open_conductors(given, 2, size),
            out_of_service=not given.enabled,
        )

    def _code(self, name: Value) -> _Constants:
        if name.word not in self._codes:
            given, code = self.circuit.script.find("linecode", name), _Constants(self.hz)
            code.is_code, neutral = True, 0
            for value in given.values:
                if value.name == "units":
                    code.metres = value.metres()
                elif value.name == "neutral":
                    neutral = value.whole(1, code.phases)
                elif value.name == "kron" and value.flag() and code.matrices and code.phases > 1:
                    kept = [k for k in range(code.phases) if k + 1 != (neutral or code.phases)]
                    series = without(code.matrices["r"] + 1j * code.matrices["x"], kept)
                    code.matrices = _parts(series, code.matrices["c"][np.ix_(kept, kept)])
                    code.phases, neutral = len(kept), 0
                else:
                    code.take(value)
            code.is_code = False
            self._codes[name.word] = code
        return self._codes[name.word]

    def _geometry(self, line: Definition, name: Value) -> _Constants:
        script = self.circuit.script
        given = script.find("linegeometry", name) if name.name == "geometry" else line
        model = line.word("earthmodel", self.circuit.option("earthmodel", "deri"))
        if model[:1] not in ("c", "d", "f"):
            raise line.error(f'has the earth model "{model}". Use Carson, FullCarson or Deri.')
        if (key := (given.id, model, line.positive("rho", 100))) not in self._geometries:
            layout = Layout(script, given)
            series, farads = layout.constants(self.hz, *key[1:])
            matrices = _parts(series, 1e9 * farads)
            self._geometries[key] = _Constants(
                self.hz, len(series), _DEFAULTS, matrices, 1, layout.amperes
            )
        return self._geometries[key]


def _parts(series: Complexes, nanofarads: Reals) -> dict[str, Reals]:
    return {"r": series.real, "x": series.imag, "c": nanofarads}
