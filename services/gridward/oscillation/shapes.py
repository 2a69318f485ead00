"""Who swings in a mode, against whom, and what kind of mode that makes it."""

import numpy as np

from gridward.arrays import Indices
from gridward.devices import LinearModel
from gridward.oscillation.band import in_numbers
from gridward.oscillation.pencil import Eigenpair
from gridward.oscillation.signals import variable_name
from gridward.v1.oscillation_pb2 import Mode, ModeKind

_SHOWN_MACHINES, _SHOWN_STATES = 50, 10
_SWINGS_FROM = 0.1
"""Of the largest speed: a machine that swings less belongs to neither group."""
_ROTOR_SHARE = 0.3
"""Speeds and angles have at least this share in a rotor mode."""
_INTER_AREA_HZ, _WIDE_INTER_AREA_HZ = 0.8, 1.0


class Describer:
    def __init__(self, model: LinearModel) -> None:
        self._model, self._machines = model, model.machines
        number = {name: k for k, name in enumerate(model.machines.names)}
        self._owner = np.array([number.get(v.element, len(number)) for v in model.variables])

    def mode(self, pair: Eigenpair) -> Mode:
        machines = self._machines
        share = abs(pair.right * pair.left) * self._model.differential
        share *= 100 / share.sum()
        mode = Mode(**in_numbers(pair.value), kind=ModeKind.MODE_KIND_CONTROL)
        for k in np.argsort(-share, kind="stable")[: min(_SHOWN_STATES, np.count_nonzero(share))]:
            mode.participation.add(
                state=variable_name(self._model.variables[k]), share_pct=share[k]
            )
        speed = pair.right[machines.speed]
        if not abs(speed).max(initial=0) > 1e-12 * abs(pair.right).max():
            return mode

        speed = speed / speed[abs(speed).argmax()]
        by_machine = np.bincount(self._owner, share)
        for k in np.argsort(-abs(speed), kind="stable")[:_SHOWN_MACHINES]:
            mode.shape.add(
                element=machines.names[k],
                magnitude=abs(speed[k]),
                angle_deg=np.degrees(np.angle(speed[k])),
                participation_pct=by_machine[k],
            )
        if (
            pair.value.imag
            and share[machines.speed].sum() + share[machines.angle].sum() > 100 * _ROTOR_SHARE
        ):
            order = np.argsort(-machines.inertia_s * abs(speed) ** 2, kind="stable")
            swinging = order[abs(speed[order]) >= _SWINGS_FROM]
            group, against = swinging[speed[swinging].real >= 0], swinging[speed[swinging].real < 0]
            mode.group.extend(machines.names[k] for k in group)
            mode.against.extend(machines.names[k] for k in against)
            mode.kind = self._rotor_kind(mode.frequency_hz, group, against)
        return mode

    def _rotor_kind(
        self, frequency_hz: float, group: Indices, against: Indices
    ) -> ModeKind.ValueType:
        """Inter-area if it is slow and moves two plants, or fairly slow with two on each side."""
        bus = self._model.point.grid.generators.bus[self._machines.rows]
        plants = len(set(bus[group])), len(set(bus[against]))
        slow = frequency_hz < _INTER_AREA_HZ and sum(plants) > 1
        wide = frequency_hz < _WIDE_INTER_AREA_HZ and min(plants) > 1
        return ModeKind.MODE_KIND_INTER_AREA if slow or wide else ModeKind.MODE_KIND_LOCAL
