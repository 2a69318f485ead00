"""How large a bank's step may be, and which banks to close, when the network is weak.

Closing an admittance y at bus k gives `V' = V - Z[:, k] y Vk / (1 + Zkk y)`: the state that the
waveforms settle in, before any regulator or tap changer moves.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from gridward.arrays import Complexes, Reals
from gridward.equipment.ids import joined
from gridward.errors import NoSolutionError
from gridward.network import Element, Grid
from gridward.phases.phasors import Phasors
from gridward.phases.sequences import POSITIVE, TO_SEQUENCES
from gridward.progress import Progress
from gridward.transients.grid_layout import GridLayout
from gridward.v1 import transients_pb2 as api

_LARGEST_MULTIPLE = 10
_RISE_PU = 1e-6


class _Response:
    """The bus voltages under one contingency, with any of the banks closed."""

    def __init__(self, model: GridLayout, banks: Sequence[Element], vm_max: float) -> None:
        phasors, shunts, self._vm_max = Phasors(model.circuit), model.grid.shunts, vm_max
        rows, terminals = (
            [bank.position for bank in banks],
            model.terminal[: model.grid.shown_buses],
        )

        def positive(by_node: Complexes) -> Complexes:
            return np.asarray(by_node.reshape(-1, 3)[terminals] @ TO_SEQUENCES[1])

        self._bus, self._admittance, self._voltage = (
            shunts.bus[rows],
            shunts.admittance[rows],
            positive(phasors.voltage),
        )
        self._impedance = np.column_stack(
            [positive(phasors.impedance_to(terminals[bus]) @ POSITIVE) for bus in self._bus]
        )
        self.before: Reals = np.abs(self._voltage)

    def after(self, shares: Reals) -> Reals:
        """With each bank closed to this share of its size."""
        y = self._admittance * shares
        drawn = np.linalg.solve(
            np.eye(len(y)) + y[:, None] * self._impedance[self._bus], y * self._voltage[self._bus]
        )
        return np.asarray(abs(self._voltage - self._impedance @ drawn))

    def highest(self, shares: Reals) -> tuple[int, float]:
        """The highest of the buses that rise. One that is high already, but unmoved, is no bar."""
        after = self.after(shares)
        risen = np.where(after > self.before + _RISE_PU, after, 0)
        bus = int(risen.argmax() if risen.any() else self._bus[shares.argmax()])
        return bus, float(after[bus])

    def fits(self, shares: Reals) -> bool:
        after = self.after(shares)
        return not ((after > self._vm_max) & (after > self.before + _RISE_PU)).any()

    def largest(self, alone: Reals) -> float:
        """The multiple of one bank that just fits. It goes up in steps, to stop at a resonance."""
        low = 0.0
        for high in np.linspace(0, _LARGEST_MULTIPLE, 101)[1:].tolist():
            if not self.fits(high * alone):
                for _ in range(25):
                    middle = (low + high) / 2
                    low, high = (middle, high) if self.fits(middle * alone) else (low, middle)
                return low if low > 1e-3 else 0
            low = high
        return low


def advise(
    grid: Grid,
    banks: Sequence[Element],
    outages: Sequence[Sequence[Element]],
    vm_max: float,
    assume: bool,
    progress: Progress,
) -> api.BankAdviceResult:
    result, alone = api.BankAdviceResult(vm_max_pu=vm_max), np.eye(len(banks))
    sizes = [grid.network.shunts[bank.position].q_mvar for bank in banks]
    for done, outage in enumerate([(), *outages]):
        name = joined(grid.equipment_names(outage))
        progress(done / (len(outages) + 1), name)
        try:
            model = GridLayout(grid, [*outage, *banks], unbalanced=False, assume=assume)
        except NoSolutionError as error:
            if not outage:
                raise
            result.notes.append(f"With {name} out there is no state to close a bank on. {error}")
            continue
        result.notes.extend(model.notes * (not outage))
        response = _Response(model, banks, vm_max)
        for bank, size, shares in zip(banks, sizes, alone, strict=True):
            bus, after = response.highest(shares)
            result.closings.add(
                element=bank.name,
                outage=name,
                bus=grid.buses.ids[bus],
                before_pu=response.before[bus],
                after_pu=after,
                in_band=response.fits(shares),
                largest_step_mvar=size * response.largest(shares),
            )
        result.orders.append(_order(response, banks, name))
    for bank, size in zip(banks, sizes, strict=True):
        worst = min(
            (row for row in result.closings if row.element == bank.name),
            key=lambda row: row.largest_step_mvar,
        )
        step = worst.largest_step_mvar
        result.banks.add(
            element=bank.name,
            size_mvar=size,
            largest_step_mvar=step,
            limiting_outage=worst.outage,
            steps=ceil(size / step) if step else 0,
        )
    return result


def _order(response: _Response, banks: Sequence[Element], outage: str) -> api.SwitchingOrder:
    order, closed, alone = (
        api.SwitchingOrder(outage=outage),
        np.zeros(len(banks)),
        np.eye(len(banks)),
    )
    while fitting := [
        k for k in np.flatnonzero(closed == 0).tolist() if response.fits(closed + alone[k])
    ]:
        best = min(fitting, key=lambda k: round(response.highest(closed + alone[k])[1], 9))
        closed[best] = 1
        order.close.append(banks[best].name)
    order.leave_open.extend(bank.name for bank, done in zip(banks, closed, strict=True) if not done)
    order.highest_pu = response.after(closed).max()
    return order
