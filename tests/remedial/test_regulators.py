"""Switched shunts, taps and phase shifters: as actions, and as controls after a contingency.

Expected values are those of the two-bus flow in closed form.
"""

import numpy as np
import pytest

from gridward.client import Client
from gridward.text.remedies import remedy_action
from gridward.v1 import remedial_pb2 as api
from tests.networks import line, network, slack

client = Client()
OUT = ["branch:a:b:2"]
BAND = {"vm_min_pu": 0.95, "vm_max_pu": 1.05}


def remedy(case, **options):
    options = {"forbidden_actions": [api.ACTION_KIND_SETPOINT], **options}
    return client.remedy(network=case, outages=OUT, ac=True, include_network=True, options=options)


def far_voltage(source, x, q, b=0):
    """Of a reactive load q and a susceptance b, in pu, behind a reactance."""
    return max(np.roots([1 - b * x, -source, q * x]))


def banked(q_mvar, step_mvar, **switching):
    switching = {"step_mvar": [step_mvar], "steps": [5], **switching}
    return network(
        "ab",
        lines=[line("a", "b"), line("a", "b")],
        generators=[slack("a")],
        loads=[{"bus": "b", "q_mvar": q_mvar}],
        shunts=[{"bus": "b", "switching": switching}],
    )


def tapped(**changer):
    changer = {"ratio_min": 0.9, "ratio_max": 1.1, "positions": 17, **changer}
    step_down = {"from_bus": "b", "to_bus": "c", "x_pu": 0.05, "ratio": 1, "tap_changer": changer}
    return network(
        "abc",
        lines=[line("a", "b", 0.06), line("a", "b", 0.06)],
        transformers=[step_down],
        generators=[slack("a")],
        loads=[{"bus": "c", "q_mvar": 55}],
    )


@pytest.mark.parametrize(
    ("q_mvar", "step_mvar", "steps"), [(70, 10, 3), (-70, -10, 2), (50, 40, 1)]
)
def test_a_shunt_is_switched_by_the_fewest_whole_steps(q_mvar, step_mvar, steps):
    fewer, enough = (
        far_voltage(1, 0.1, q_mvar / 100, n * step_mvar / 100) for n in (steps - 1, steps)
    )
    assert abs(enough - 1) < 0.05 < abs(fewer - 1)
    result = remedy(banked(q_mvar, step_mvar), **BAND)
    (action,) = result.controls
    assert (action.kind, abs(action.steps)) == (api.ACTION_KIND_SHUNT, steps)
    assert action.after == pytest.approx(steps * step_mvar)
    assert client.powerflow(network=result.network).buses[1].vm_pu == pytest.approx(enough)
    assert result.cleared


@pytest.mark.parametrize("mvar", [30.79, 36.19, 43.14, 44.3, 47.7])
def test_a_bank_that_is_switched_off_ends_at_exactly_nothing(mvar):
    case = banked(-50, 61.3, steps=[1])
    case.shunts[0].q_mvar = mvar
    (action,) = remedy(case, **BAND).controls
    assert (action.before, action.after) == (pytest.approx(mvar), 0)


def test_a_step_that_would_overshoot_the_band_is_not_advised():
    result = remedy(banked(50, 150), **BAND)
    assert far_voltage(1, 0.1, 0.5, 1.5) > 1.05
    assert (result.controls, result.cleared) == ([], False)


def test_a_forbidden_shunt_is_named_as_what_would_help():
    case = banked(120, 10)
    case.generators[0].vm_setpoint_pu = 1.05
    result = remedy(case, forbidden_elements=["shunt:b"], **BAND)
    assert (result.cleared, result.best_forbidden.kind) == (False, api.ACTION_KIND_SHUNT)
    assert far_voltage(1.05, 0.1, 1.2, result.best_forbidden.after / 100) > 0.95


def test_a_tap_is_moved_by_whole_steps():
    def voltage(ratio):
        return far_voltage(1 / ratio, 0.05 + 0.06 / ratio**2, 0.55)

    assert voltage(0.9875) < 0.95 < voltage(0.975)
    result = remedy(tapped(), **BAND)
    assert client.powerflow(network=result.network).buses[2].vm_pu == pytest.approx(voltage(0.975))
    assert remedy_action(result).startswith("Lower the tap of branch:b:c:1 by 2 steps to 0.9750.")


def test_a_phase_shifter_relieves_the_line_beside_it():
    shifter = {"shift_min_deg": -10, "shift_max_deg": 10, "positions": 21}
    case = network(
        "ab",
        lines=[line("a", "b", rating_mva=60), line("a", "b", rating_mva=60)],
        transformers=[
            {"from_bus": "a", "to_bus": "b", "x_pu": 0.1, "ratio": 1, "phase_shifter": shifter}
        ],
        generators=[slack("a"), {"bus": "b", "p_max_mw": 0, "vm_setpoint_pu": 1}],
        loads=[{"bus": "b", "p_mw": 150}],
    )
    result = remedy(case)
    (action,) = result.controls
    # The line carries 75 MW, less 8.7 MW for each degree.
    assert (action.steps, action.after) == (-2, pytest.approx(-2))
    angle = np.arcsin(0.075 / np.cos(np.radians(1))) - np.radians(1)
    assert result.reliefs[0].after == pytest.approx(100 * 20 * np.sin(angle / 2) / 0.6, abs=1e-3)
    assert (result.cleared, result.curtailed_mw) == (True, 0)


@pytest.mark.parametrize(
    ("case", "control"),
    [
        (banked(70, 10, vm_min_pu=0.955, vm_max_pu=1), "shunts"),
        (tapped(vm_min_pu=0.955, vm_max_pu=1), "taps"),
    ],
)
def test_a_study_lets_devices_act_by_themselves_or_says_that_they_were_held(case, control):
    held = client.study(network=case, outages=OUT, criteria={"load_margin_min_pct": 0})
    assert not held.secure
    assert any("not by themselves: 1 " in text for text in held.assumptions)
    acting = client.study(
        network=case, outages=OUT, criteria={"load_margin_min_pct": 0}, controls={control: True}
    )
    assert acting.secure
    assert not any("themselves" in text for text in acting.assumptions)


def test_no_advice_moves_a_device_that_its_own_control_would_move_back():
    case = banked(70, 10, vm_min_pu=0.9, vm_max_pu=0.94)
    result = remedy(case, controls={"shunts": True}, vm_min_pu=0.95)
    assert (result.controls, result.cleared) == ([], False)
