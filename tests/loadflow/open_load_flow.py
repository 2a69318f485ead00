"""A small network of ours in pypowsybl, whose Open Load Flow is the peer for the controls."""

import numpy as np
import pandas as pd

from gridward.v1.network_pb2 import Control
from tests.support import peer

KV, OHM = 100.0, 100.0


class OpenLoadFlow:
    """Lines, transformers, generators, loads, switched capacitors of one block, and areas."""

    def __init__(self, network):
        self.library, self.ids = peer("pypowsybl"), [bus.id for bus in network.buses]
        self.net = net = self.library.network.create_empty()
        net.create_substations(id="S")
        for bus in self.ids:
            kind = {"topology_kind": "BUS_BREAKER", "nominal_v": KV}
            net.create_voltage_levels(id=f"V{bus}", substation_id="S", **kind)
            net.create_buses(id=bus, voltage_level_id=f"V{bus}")
        for k, line in enumerate(network.lines):
            net.create_lines(id=f"L{k}", **_branch(line), g1=0, b1=0, g2=0, b2=0)
        for k, transformer in enumerate(network.transformers):
            self._add_transformer(f"T{k}", transformer)
        for k, load in enumerate(network.loads):
            net.create_loads(id=f"D{k}", **_at(load), p0=load.p_mw, q0=load.q_mvar)
        for k, unit in enumerate(network.generators):
            limits = {"min_p": unit.p_min_mw, "max_p": unit.p_max_mw or 4000}
            held = {"voltage_regulator_on": True, "target_v": (unit.vm_setpoint_pu or 1) * KV}
            net.create_generators(id=f"G{k}", **_at(unit), target_p=unit.p_mw, **limits, **held)
        for k, shunt in enumerate(network.shunts):
            self._add_shunt(f"C{k}", shunt)
        self._add_areas(network)
        self.slack = next(u.bus for u in network.generators if u.control == Control.CONTROL_SLACK)

    def solve(self, provider=(), **options):
        """The voltages, with the slack's angle at 0."""
        own = {
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": f"V{self.slack}",
            "newtonRaphsonConvEpsPerEq": "1e-10",
            "slackBusPMaxMismatch": "1e-6",
            "maxOuterLoopIterations": "100",
            **dict(provider),
        }
        flow, plain = self.library.loadflow, {"distributed_slack": False, "read_slack_bus": False}
        (result,) = flow.run_ac(
            self.net, flow.Parameters(**plain | options, provider_parameters=own)
        )
        assert result.status.name == "CONVERGED"
        buses = self.net.get_bus_breaker_view_buses().loc[self.ids]
        angle = np.radians(buses.v_angle - buses.v_angle[self.slack])
        return (buses.v_mag / KV * np.exp(1j * angle)).to_numpy()

    def _add_transformer(self, name, transformer):
        net, changer, shifter = self.net, transformer.tap_changer, transformer.phase_shifter
        rated = {"rated_u1": KV, "rated_u2": KV, "g": 0, "b": 0}
        net.create_2_windings_transformers(id=name, **_branch(transformer), **rated)
        if changer.positions:
            ratios = np.linspace(changer.ratio_min, changer.ratio_max, changer.positions)
            tap = {"tap": abs(ratios - (transformer.ratio or 1)).argmin(), "low_tap": 0}
            aim = {"regulating": True, "regulated_side": "TWO", "oltc": True, **_band(changer)}
            steps = _frame(name, len(ratios), rho=1 / ratios, r=0.0, x=0.0, g=0.0, b=0.0)
            net.create_ratio_tap_changers(_frame(name, **tap, **aim), steps)
        if shifter.positions:
            shifts = np.linspace(shifter.shift_min_deg, shifter.shift_max_deg, shifter.positions)
            tap = {"tap": abs(shifts - transformer.shift_deg).argmin(), "low_tap": 0}
            aim = {
                "regulation_mode": "ACTIVE_POWER_CONTROL",
                "target_deadband": shifter.p_max_mw - shifter.p_min_mw,
                "regulated_side": "ONE",
            }
            steps = _frame(name, len(shifts), rho=1.0, alpha=-shifts, r=0.0, x=0.0, g=0.0, b=0.0)
            net.create_phase_tap_changers(_frame(name, **tap, **aim), steps)
            middle = (shifter.p_max_mw + shifter.p_min_mw) / 2
            net.update_phase_tap_changers(id=name, regulation_value=middle)
            net.update_phase_tap_changers(id=name, regulating=True)

    def _add_shunt(self, name, shunt):
        (step,), (count,) = shunt.switching.step_mvar, shunt.switching.steps
        state = {"model_type": "LINEAR", "section_count": round(shunt.q_mvar / step)}
        model = _frame(name, g_per_section=0.0, b_per_section=step / KV**2, max_section_count=count)
        own = _frame(name, **_at(shunt), **state, **_band(shunt.switching))
        self.net.create_shunt_compensators(own, model)
        self.net.update_shunt_compensators(id=name, voltage_regulation_on=True)

    def _add_areas(self, network):
        area_of = {bus.id: bus.area for bus in network.buses}
        for area in network.areas:
            name, inside = f"A{area.id}", [bus for bus in self.ids if area_of[bus] == area.id]
            self.net.create_areas(
                id=name, area_type="ControlArea", interchange_target=-area.export_mw
            )
            levels = [f"V{bus}" for bus in inside]
            self.net.create_areas_voltage_levels(id=[name] * len(levels), voltage_level_id=levels)
            ties = [
                (f"L{k}", "TWO" if line.from_bus in inside else "ONE")
                for k, line in enumerate(network.lines)
                if (line.from_bus in inside) != (line.to_bus in inside)
            ]
            lines, sides = map(list, zip(*ties, strict=True))
            ends = {"boundary_type": "TERMINAL", "element": lines, "side": sides, "ac": True}
            self.net.create_areas_boundaries(_frame(name, len(ties), **ends))


def _frame(name, rows=1, **columns):
    return pd.DataFrame(columns, pd.Index([name] * rows, name="id"))


def _at(row):
    return {"voltage_level_id": f"V{row.bus}", "bus_id": row.bus}


def _branch(row):
    ends = {"bus1_id": row.from_bus, "bus2_id": row.to_bus}
    levels = {"voltage_level1_id": f"V{row.from_bus}", "voltage_level2_id": f"V{row.to_bus}"}
    return ends | levels | {"r": row.r_pu * OHM, "x": row.x_pu * OHM}


def _band(device):
    low, high = device.vm_min_pu * KV, device.vm_max_pu * KV
    return {"target_v": (low + high) / 2, "target_deadband": high - low}
