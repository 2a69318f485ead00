import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats.psse.dyr import add_dynamics
from gridward.messages import columns_of
from gridward.v1.dynamics_pb2 import STABILITY_VERDICT_STABLE
from tests.oscillation.systems import nine_bus, small_producer, with_dynamics

client = Client()


@pytest.mark.parametrize(
    ("name", "target", "bus"), [("kundur", 10, "8"), ("small-producer", 5, "2")]
)
def test_the_written_stabilisers_give_the_target_damping_and_a_fault_confirms_it(
    tmp_path, name, target, bus
):
    case = with_dynamics(name) if name == "kundur" else small_producer()
    design = client.design_stabilisers(network=case, target_pct=target)
    assert design.before.modes[0].damping_pct < target
    assert design.target_met

    (tmp_path / "tuned.dyr").write_text(design.dyr)
    add_dynamics(case, tmp_path / "tuned.dyr")
    found = client.modes(network=case)
    assert found.modes[0].damping_pct >= target
    assert not found.other_unstable

    def swing_left(x_pu, after_s):
        fault = {"bus": bus, "on_s": 1, "off_s": 1.03, "x_pu": x_pu}
        scenario = {"until_s": after_s + 5, "faults": [fault], "channels": ["speed_pu"]}
        run = client.simulate(network=case, scenario=scenario)
        assert run.outcome.verdict == STABILITY_VERDICT_STABLE
        time, *speeds = (np.array(values) for values in columns_of(run.series).values())
        swing = abs(speeds[-1] - speeds[0])
        return swing[time > after_s].max() / swing[time < 5].max()

    # A remote fault dies out at the designed rate. A bolted one first saturates the exciters.
    decay = np.exp(-target / 100 * min(mode.imag for mode in found.modes if mode.group) * 10)
    assert swing_left(0.2, after_s=15) < decay
    assert swing_left(0.0001, after_s=25) < decay


def test_a_small_gain_at_the_advised_phase_moves_the_mode_straight_left_by_its_residue():
    design = client.design_stabilisers(
        network=with_dynamics("kundur"), target_pct=4.23, most_stabilisers=1
    )
    (one,), site = (
        design.stabilisers,
        next(s for s in design.sites if s.element == design.stabilisers[0].element),
    )
    before, after = (
        complex(found.modes[0].real, found.modes[0].imag) for found in (design.before, design.after)
    )
    stages = ((1 + before * one.lead_s) / (1 + before * one.lag_s)) ** one.stages
    assert after - before == pytest.approx(-abs(one.gain * stages) * site.residue, rel=0.15)
    assert [s.residue for s in design.sites] == sorted(
        (s.residue for s in design.sites), reverse=True
    )


def test_a_target_that_cannot_be_met_is_said_to_be_missed():
    design = client.design_stabilisers(network=with_dynamics("kundur"), machines=["gen:1"])
    assert not design.target_met
    assert design.after.modes[0].damping_pct > design.before.modes[0].damping_pct


def test_a_machine_without_an_exciter_cannot_take_a_stabiliser():
    with pytest.raises(InvalidInputError, match="gen:2:1 is not a running machine with an exciter"):
        client.design_stabilisers(network=nine_bus(), machines=["gen:2"])
