"""Run each fault of a list alone, and put the worst first."""

from collections.abc import Iterable, Sequence

from gridward.devices import System
from gridward.dynamics.clearing import FOLLOWED_S, clearing_time
from gridward.dynamics.events import actions_of
from gridward.dynamics.faults import fault_name, last_switching_s
from gridward.dynamics.simulation import ScenarioRun
from gridward.dynamics.verdict import INCONCLUSIVE, MILDEST_FIRST, SLOW_RECOVERY, STABLE
from gridward.errors import InvalidInputError
from gridward.progress import Progress, quiet
from gridward.v1.dynamics_pb2 import DynamicScenario, RankedFault


def run_faults(
    system: System,
    scenario: DynamicScenario,
    chosen: Sequence[int],
    clearing_times: bool = False,
    progress: Progress = quiet,
) -> list[RankedFault]:
    """Simulate the chosen ones among the scenario's faults, once all of them have been checked."""
    if not scenario.faults:
        raise InvalidInputError("scenario.faults", "list at least one fault.")
    actions_of(system, scenario)
    last = max(map(last_switching_s, scenario.faults))
    if 0 < scenario.until_s <= last:
        cause = f"the run must go on after the last fault, at {last:g} s."
        raise InvalidInputError("scenario.until_s", cause)
    alone, rows = DynamicScenario(), list[RankedFault]()
    alone.CopyFrom(scenario)
    alone.stop_early = True
    for fault in (scenario.faults[k] for k in chosen):

        def report(fraction: float, _: str, name: str = fault_name(fault)) -> None:
            progress((len(rows) + fraction) / len(chosen), f"Fault: {name}")

        del alone.faults[:]
        alone.faults.append(fault)
        alone.until_s = scenario.until_s or last_switching_s(fault) + FOLLOWED_S
        outcome = ScenarioRun(system, alone).to_the_end(report)
        row = RankedFault(name=fault_name(fault), fault=fault, outcome=outcome)
        if clearing_times:
            alone.until_s = scenario.until_s
            found = clearing_time(system, alone, progress=report)
            if found.HasField("survived_s"):
                row.critical_clearing_s = found.survived_s
        rows.append(row)
    return rows


def worst_first(rows: Iterable[RankedFault]) -> list[RankedFault]:
    """Failures by how soon they come, slow recoveries by their depth, and the rest by the load
    that they lose and then by their swing."""

    def mildness(row: RankedFault) -> tuple[float, ...]:
        outcome = row.outcome
        rank = -MILDEST_FIRST.index(outcome.verdict)
        if outcome.verdict in (STABLE, INCONCLUSIVE):
            return rank, -outcome.load_lost_mw, -outcome.angle_swing_deg
        if outcome.verdict == SLOW_RECOVERY:
            return rank, outcome.lowest_vm_pu
        return rank, outcome.time_s - row.fault.on_s

    return sorted(rows, key=mildness)
