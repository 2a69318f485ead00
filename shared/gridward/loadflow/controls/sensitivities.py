"""How a solved flow answers a small change, by one factorisation that is made only if needed."""

from collections.abc import Callable, Hashable
from functools import cached_property
from threading import RLock

from gridward.arrays import Complexes, Reals
from gridward.loadflow.equations import Equations, Unknowns
from gridward.loadflow.flow import Flow
from gridward.sparse import SingularError, SparseLU


class Sensitivities:
    """Its answers depend only on the flow that it was made from, so any flows may share it."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow.copy()
        self.flow.sensitivities = None
        self._kept: dict[Hashable, Reals] = {}
        self._lock = RLock()

    def kept(self, key: Hashable, work: Callable[[], Reals]) -> Reals:
        if key not in self._kept:
            with self._lock:
                self._kept[key] = work()
        return self._kept[key]

    def response(self, drawn: Complexes) -> Unknowns:
        """How far each node moves if the nodes draw this much more. At the nose, not at all."""
        equations, factors = self._factors
        pull = equations.by_equation(drawn)
        return equations.by_node(-factors.solve(pull) if factors else 0 * pull)

    @cached_property
    def _factors(self) -> tuple[Equations, SparseLU | None]:
        flow, matrix = self.flow, self.flow.matrix
        equations = Equations(matrix, flow.bus_types)
        equations.evaluate(matrix, flow.net_demand, flow.unknowns)
        try:
            return equations, equations.factorise()
        except SingularError:
            return equations, None
