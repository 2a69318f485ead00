"""The critical clearing time, by bisection on the fault's duration."""

from math import ceil, log2

from gridward.devices import System
from gridward.dynamics.faults import fault_name, last_switching_s
from gridward.dynamics.simulation import ScenarioRun
from gridward.dynamics.verdict import STABLE
from gridward.errors import InvalidInputError
from gridward.progress import Progress, quiet
from gridward.v1.dynamics_pb2 import ClearingTimeResult, DynamicScenario

LONGEST_S = 1.0
RESOLUTION_S = 0.0005
FOLLOWED_S = 5.0
"""How long after clearing a run goes on, where the scenario does not say."""


def clearing_time(
    system: System,
    scenario: DynamicScenario,
    longest_s: float = LONGEST_S,
    resolution_s: float = RESOLUTION_S,
    progress: Progress = quiet,
) -> ClearingTimeResult:
    """It assumes that a grid which survives a fault also survives any shorter one."""
    if len(scenario.faults) != 1:
        raise InvalidInputError("scenario.faults", f"give one fault, not {len(scenario.faults)}.")
    if not 1e-6 <= resolution_s <= longest_s <= 1e3:
        raise InvalidInputError("resolution_s", "must be from 0.000001 to longest_s, at most 1000.")
    trial = DynamicScenario()
    trial.CopyFrom(scenario)
    fault, trial.stop_early = trial.faults[0], True
    fault.off_s = fault.on_s + longest_s
    last_s = last_switching_s(fault)
    trial.until_s = scenario.until_s or last_s + FOLLOWED_S
    if trial.until_s <= last_s:
        cause = f"the run must go on after the longest fault, at {last_s:g} s."
        raise InvalidInputError("scenario.until_s", cause)
    result = ClearingTimeResult(fault=fault_name(fault))
    runs = 2 + ceil(log2(longest_s / resolution_s))

    def survived(duration: float) -> bool:
        fault.off_s, done = fault.on_s + duration, len(result.trials)
        text = f"Trying {duration * 1000:.1f} ms"
        outcome = ScenarioRun(system, trial).to_the_end(
            lambda f, _: progress((done + f) / runs, text)
        )
        result.trials.add(duration_s=duration, outcome=outcome)
        setattr(result, "failed_s" if outcome.failed else "survived_s", duration)
        return not outcome.failed

    if not survived(longest_s) and survived(0):
        while result.failed_s - result.survived_s > resolution_s:
            survived((result.survived_s + result.failed_s) / 2)
    result.trials.sort(key=lambda run: run.duration_s)
    survivors = [run.outcome for run in result.trials if not run.outcome.failed]
    if survivors and survivors[-1].verdict != STABLE:
        result.notes.append(f"The longest fault that is survived gives: {survivors[-1].summary}")
    return result
