"""How often a balanced estimate finds a wrong status, and how often it cries wolf.

`python -m benchmarks.topology_errors` prints the figures of docs/estimation.md. Measurements are
simulated, with seeded noise.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import count

import numpy as np

from benchmarks.harness import matpower_case
from gridward.client import Client
from gridward.errors import NoSolutionError
from gridward.formats import read_network
from gridward.network import grid_of, topology_of
from gridward.network.topology import loop_marks
from gridward.v1.estimation_pb2 import EstimateResult, Measurement
from gridward.v1.network_pb2 import Network

_CASES = ("case14", "case30", "case118")
_RUNS = 200
_GROSS_ERROR_SIGMAS = 20


class Experiment:
    """Meters on every voltage and injection, and on one end of every branch or every other one."""

    def __init__(self, case: str, branch_step: int) -> None:
        self.client = Client()
        self.network = read_network(matpower_case(case))
        grid = grid_of(self.network)
        self.names = grid.branches.names
        self.meshed = np.flatnonzero(loop_marks(grid, topology_of(grid))).tolist()
        self._seeds = count()
        every = self.client.simulate_readings(network=self.network, exact=True).measurements
        flows = [meter for meter in every if meter.to]
        self.meters = [meter for meter in every if not meter.to]
        self.meters += [meter for k, meter in enumerate(flows) if k // 2 % branch_step == 0]

    def measured(self, truth: Network) -> list[Measurement]:
        seed = next(self._seeds)
        simulated = self.client.simulate_readings(network=truth, meters=self.meters, seed=seed)
        return list(simulated.measurements)

    def changed(self, branch: int, is_open: bool = True, x_factor: float = 1) -> Network:
        network = Network()
        network.CopyFrom(self.network)
        lines = len(network.lines)
        row = network.lines[branch] if branch < lines else network.transformers[branch - lines]
        row.out_of_service = is_open
        row.x_pu *= x_factor
        return network

    def estimate(self, case: Network, measurements: list[Measurement]) -> EstimateResult:
        result: EstimateResult = self.client.estimate(
            network=case, measurements=measurements, include_state=True
        )
        return result

    def clean(self) -> Iterator[str]:
        for _ in range(_RUNS):
            yield _outcome(self.estimate(self.network, self.measured(self.network)))

    def gross_error(self) -> Iterator[str]:
        random = np.random.default_rng(0)
        for _ in range(_RUNS):
            measurements = self.measured(self.network)
            spoilt = measurements[random.integers(len(measurements))]
            spoilt.value += random.choice([-1, 1]) * _GROSS_ERROR_SIGMAS * spoilt.sigma
            yield _outcome(self.estimate(self.network, measurements))

    def open_in_truth(self) -> Iterator[str]:
        for branch in self.meshed:
            yield self._wrong_case(self.network, self.changed(branch), self.names[branch])

    def closed_in_truth(self) -> Iterator[str]:
        for branch in self.meshed:
            yield self._wrong_case(self.changed(branch), self.network, self.names[branch])

    def reactance_doubled(self) -> Iterator[str]:
        for branch in self.meshed:
            yield self._wrong_case(self.network, self.changed(branch, is_open=False, x_factor=2))

    def _wrong_case(self, case: Network, truth: Network, culprit: str = "") -> str:
        try:
            measurements = self.measured(truth)
        except NoSolutionError:
            return "no power flow to measure"
        try:
            return _outcome(self.estimate(case, measurements), culprit)
        except NoSolutionError:
            return "no estimate"


def _outcome(result: EstimateResult, culprit: str = "") -> str:
    others = [alternative.element for alternative in result.alternatives if alternative.element]
    if culprit and result.wrong_switch.element == culprit:
        return "named"
    if culprit in others:
        return "among the alternatives"
    if result.doubtful_measurements:
        return "doubtful"
    if result.wrong_switch.element:
        return "another named"
    if others:
        return "another as an alternative"
    return "meters blamed" if result.bad_measurements else "nothing seen"


def main() -> None:
    for branch_step, metering in ((1, "every branch"), (2, "every other branch")):
        for case in _CASES:
            experiment = Experiment(case, branch_step)
            for runs in (
                experiment.clean,
                experiment.gross_error,
                experiment.open_in_truth,
                experiment.closed_in_truth,
                experiment.reactance_doubled,
            ):
                outcomes = Counter(runs())
                print(f"{case}, {metering}, {runs.__name__}: {dict(outcomes.most_common())}")


if __name__ == "__main__":
    main()
