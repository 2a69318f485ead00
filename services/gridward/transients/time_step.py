"""A time step that suits a circuit's fastest ringing and its shortest line."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from gridward.phases.circuit import Circuit
from gridward.phases.sequences import POSITIVE
from gridward.transients.layout import Layout

_STEPS_A_RING, _FEWEST_STEPS_A_RING = 100, 20
_STEPS_A_CROSSING = 5
_CHOICES_S = (50e-6, 20e-6, 10e-6, 5e-6, 2e-6, 1e-6)
SHORTEST_CHOICE_S = _CHOICES_S[-1]


def ringing_from_above(circuit: Circuit) -> float:
    """In Hz, of a balanced circuit: each capacitor against its neighbour, and against the
    inductances at its bus as if their far ends were earthed. Breakers count as closed."""
    taps = circuit.incidence()
    terminals = [
        np.unique(taps.indices[taps.indptr[p] : taps.indptr[p + 3]] // 3)
        for p in range(0, circuit.ports, 3)
    ]
    joined = {
        int(ends[-1]): int(ends[0])
        for port in list(circuit.poles)[::3]
        if len(ends := terminals[port // 3]) > 1
    }
    stiffness: dict[int, float] = defaultdict(float)
    capacitors = defaultdict(list)
    _, inductances, elastances = abs(circuit.impedances() @ POSITIVE @ POSITIVE.conj()) / 3
    for block, inductance, elastance in zip(circuit.blocks, inductances, elastances, strict=True):
        for terminal in terminals[block.first_port // 3].tolist():
            if elastance:
                capacitors[joined.get(terminal, terminal)].append((elastance, inductance))
            elif inductance:
                stiffness[joined.get(terminal, terminal)] += 1 / inductance
    squares = [0.0]
    for terminal, found in capacitors.items():
        bare = sum(1 / elastance for elastance, inductance in found if not inductance)
        found = [pair for pair in found if pair[1]] + ([(1 / bare, 0)] if bare else [])
        if stiffness[terminal]:
            squares += [s / (inductance + 1 / stiffness[terminal]) for s, inductance in found]
        squares += [(s1 + s2) / (l1 + l2) for (s1, l1), (s2, l2) in combinations(found, 2)]
    return float(np.sqrt(max(squares)) / (2 * np.pi))


def _choice(longest_s: float) -> float:
    return next((step for step in _CHOICES_S if step <= longest_s), SHORTEST_CHOICE_S)


def suitable_step(model: Layout, as_waves: bool) -> float:
    """`model` has every line in the form that it would best have."""
    crossing = min(model.travel_s.values(), default=np.inf) if as_waves else np.inf
    return _choice(
        min(1 / (_STEPS_A_RING * max(model.fastest_ringing_hz, 1)), crossing / _STEPS_A_CROSSING)
    )


def step_warnings(model: Layout, step_s: float, as_waves: bool) -> list[str]:
    warnings, hertz = [], model.fastest_ringing_hz
    if hertz * step_s * _FEWEST_STEPS_A_RING > 1:
        enough = min(_choice(1 / (_STEPS_A_RING * hertz)), 1 / (_FEWEST_STEPS_A_RING * hertz))
        warnings.append(
            f"The step is too long for ringing at up to {hertz:,.0f} Hz. "
            f"A step of {enough:.2g} s would do."
        )
    if as_waves and model.travel_s:
        name = min(model.travel_s, key=model.travel_s.__getitem__)
        if (travel := model.travel_s[name]) < step_s:
            warnings.append(
                f"Waves cross {name} within one step, so such lines are pi sections. "
                f"A step of {travel / _STEPS_A_CROSSING:.2g} s would do."
            )
    return warnings
