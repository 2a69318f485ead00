"""What the controls of a settled flow did."""

from collections.abc import Sequence

from gridward.errors import listed
from gridward.loadflow.controls.balance import AreaInterchange, DistributedSlack
from gridward.loadflow.controls.regulation import Regulation
from gridward.loadflow.flow import Flow
from gridward.network import Grid
from gridward.v1 import powerflow_pb2 as api
from gridward.v1.network_pb2 import FlowControls

_TROUBLES = {
    api.CONTROL_STATUS_HUNTING: "These hunted, and were stopped outside their bands",
    api.CONTROL_STATUS_BAND_TOO_NARROW: "These stay put, as a step is wider than their band",
    api.CONTROL_STATUS_NO_EFFECT: "These cannot affect what they regulate, and stay fixed",
}
_NO_EFFECT = {
    api.CONTROL_KIND_SLACK_SHARE: "These slacks have no greatest output, so they share nothing",
    api.CONTROL_KIND_INTERCHANGE: "These miss their schedules, as they hold the slack or have no "
    "generator to move",
}


def outcomes_of(flow: Flow) -> list[api.ControlOutcome]:
    reporting = Regulation, AreaInterchange, DistributedSlack
    return [
        row for one in flow.controls if isinstance(one, reporting) for row in one.outcomes(flow)
    ]


def outcome_notes(outcomes: Sequence[api.ControlOutcome]) -> list[str]:
    """A sentence for each kind of trouble, which names the devices."""
    named: dict[str, list[str]] = {}
    for row in outcomes:
        if row.status in _TROUBLES:
            own = _NO_EFFECT.get(row.kind, _TROUBLES[row.status])
            named.setdefault(own, []).append(row.element)
    return [f"{sentence}: {listed(names)}." for sentence, names in named.items()]


def stuck_notes(flow: Flow) -> list[str]:
    generators, stuck = flow.grid.generators, flow.reactive.stuck(flow.unknowns.vm)
    held = stuck[flow.topology.node[generators.bus]] & (flow.reactive.generator_sides() != 0)
    names = listed(generators.names[k] for k in held.nonzero()[0])
    return [f"These hunted at a reactive limit, and were left there: {names}."] * bool(names)


def idle_notes(choice: FlowControls, grid: Grid) -> list[str]:
    """For each control that was chosen, and has nothing to work on."""
    scheduled = any(area.HasField("export_mw") for area in grid.network.areas)
    idle = {
        "tap changer on automatic control": choice.taps and not grid.taps.in_service.any(),
        "switched shunt on automatic control": choice.shunts
        and not grid.switched_shunts.in_service.any(),
        "phase shifter on automatic control": choice.phase_shifters
        and not grid.shifters.in_service.any(),
        "area with a schedule": choice.area_interchange and not scheduled,
    }
    return [f"The case has no {what}." for what, is_idle in idle.items() if is_idle]
