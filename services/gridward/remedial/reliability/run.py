"""A reliability run, whole or in parts."""

from collections.abc import Iterable

import numpy as np

from gridward import request_limits
from gridward.errors import InvalidInputError
from gridward.progress import Progress, part_of, quiet
from gridward.remedial.reliability.capacity_table import CapacityTable
from gridward.remedial.reliability.components import components_of
from gridward.remedial.reliability.enumeration import Enumeration
from gridward.remedial.reliability.indices import reliability_result
from gridward.remedial.reliability.problem import Problem
from gridward.remedial.reliability.sampling import Sampling
from gridward.remedial.reliability.tally import PROBABILITY
from gridward.remedial.system import System
from gridward.text.coverage import NO_RATINGS_NOTE
from gridward.v1 import remedial_pb2 as api

_SAMPLES, _SAMPLES_WITH_PRECISION, _DEPTH = 100_000, 10_000_000, 2
_MIN_LOSSES = 30
"""A standard error from fewer samples that lose load than this is not to be trusted."""
_OPERATING_OPTIONS = {"ramp_limits", "imbalance_limit_pct", "vm_min_pu", "vm_max_pu", "q_limits"}


class ReliabilityRun:
    def __init__(self, system: System, request: api.ReliabilityRequest) -> None:
        for field, _ in request.options.ListFields():
            if field.name in _OPERATING_OPTIONS:
                raise InvalidInputError(field.name, "it has no meaning in a reliability run.")
        if not system.load.any():
            raise InvalidInputError("network.loads", "there is no load to lose.")
        data = request.outage_data
        curve = np.array([1.0] if request.peak else data.load_curve_pu or [1.0])
        if curve.min() < 0:
            raise InvalidInputError(f"load_curve_pu[{curve.argmin()}]", "it cannot be negative.")
        self._request = request
        self._kind = request.method or api.RELIABILITY_METHOD_SAMPLING
        self.problem = Problem(system, components_of(system.grid, data), curve)
        self.method = self._method()

    def _method(self) -> Sampling | Enumeration | CapacityTable:
        request, sampled = self._request, self._kind == api.RELIABILITY_METHOD_SAMPLING
        precise = request.HasField("precision_pct")
        if not sampled and (precise or request.samples):
            raise InvalidInputError("method", "samples and a precision are for sampling alone.")
        if request.depth and self._kind != api.RELIABILITY_METHOD_ENUMERATION:
            raise InvalidInputError("depth", "it is for enumeration alone.")
        if precise and request.precision_pct <= 0:
            raise InvalidInputError("precision_pct", "must be above 0.")
        if sampled:
            samples = request.samples or (_SAMPLES_WITH_PRECISION if precise else _SAMPLES)
            request_limits.require_at_most("samples", "samples", samples, request_limits.SAMPLES)
            return Sampling(self.problem, samples, request.seed, precise)
        if self._kind == api.RELIABILITY_METHOD_ENUMERATION:
            enumeration = Enumeration(self.problem, request.depth or _DEPTH)
            request_limits.require_at_most(
                "depth", "states", min(enumeration.states, 10**18), request_limits.SAMPLES
            )
            return enumeration
        return CapacityTable(self.problem)

    def part(self, part: int, parts: int, progress: Progress) -> list[api.ReliabilityBlock]:
        """Every `parts`-th block. It stops once all parts together should be precise enough."""
        numbers, blocks = range(part, self.method.blocks, parts), []
        _, tally = self.problem.fresh()
        for done, number in enumerate(numbers):
            within = part_of(progress, done, len(numbers))
            blocks.append(self.method.evaluate(number, within).block(number))
            tally.absorb(blocks[-1])
            if self._precise(
                tally.relative_error() / np.sqrt(parts), tally.sums[PROBABILITY, 0] * parts
            ):
                break
        return blocks

    def combine(self, blocks: Iterable[api.ReliabilityBlock]) -> api.ReliabilityResult:
        """Take the blocks in order, as one worker would, and make any that the parts left out."""
        made = {block.number: block for block in blocks}
        _, tally = self.problem.fresh()
        reached = False
        for number in range(self.method.blocks):
            tally.absorb(made.get(number) or self.method.evaluate(number, quiet).block(number))
            if reached := self._precise(tally.relative_error(), tally.sums[PROBABILITY, 0]):
                break
        result = reliability_result(self.problem, tally, isinstance(self.method, Sampling))
        result.method = self._kind
        result.notes.extend(self._notes(reached))
        return result

    def _precise(self, relative_error: float, losses: float) -> bool:
        return losses >= _MIN_LOSSES and 100 * relative_error < self._request.precision_pct

    def _notes(self, reached: bool) -> Iterable[str]:
        request, data = self._request, self._request.outage_data
        if self._kind == api.RELIABILITY_METHOD_CAPACITY_TABLE:
            yield "The network is left out: only generation can be short."
        elif not np.isfinite(self.problem.system.limit_mw(after_outage=True)).any():
            yield NO_RATINGS_NOTE
        if not data.generators or not data.branches:
            without = "branches" if data.generators else "generators"
            yield f"There is no outage data for {without}, so none fails."
        if len(self.problem.curve) == 1:
            yield "The load is taken to stay at the network's own, its peak, all year."
        if request.HasField("precision_pct") and not reached:
            yield f"The samples ran out short of a precision of {request.precision_pct:g}%."
