"""Solve a feeder's base case, and each contingency once the controls have acted."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gridward.arrays import Flags
from gridward.equipment.ids import ElementId, feeder_names_in
from gridward.errors import InvalidInputError, NoSolutionError
from gridward.phases.controls import Settled, settle
from gridward.phases.flow import PhaseSolver
from gridward.phases.model import FeederModel, elements_of
from gridward.phases.results import cut_off_by_bus, flow_result
from gridward.phases.saving import network_at
from gridward.security.backends.accounts import add_buses, add_row, names_where
from gridward.security.backends.phases.causes import causes_of
from gridward.security.backends.phases.quantities import FeederQuantities, feeder_criteria
from gridward.security.coverage import caveat_on, omission_caveats
from gridward.security.criteria import completed_limits
from gridward.security.ids import name_of
from gridward.security.results import case_result
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1 import security_pb2 as api
from gridward.v1.network_pb2 import Network
from gridward.v1.remedial_pb2 import CaseResult


class PhaseEngine:
    """Raises `NoSolutionError` if the base case has none."""

    def __init__(
        self,
        network: Network,
        scenario: api.Scenario,
        limits: kinds.SecurityLimits,
        rating_scale: float = 1,
        with_contingencies: bool = True,
    ) -> None:
        if scenario.HasField("state") or scenario.changes.changes:
            cause = "a feeder takes no solved state and no steps in load. Change its network."
            raise InvalidInputError("scenario", cause)
        self._model = FeederModel(network)
        if scenario.HasField("changes"):
            self._model = self._switched(network, self.find(scenario.changes, "scenario.changes"))
        controls: list[Any] | None = [] if scenario.lock_controls else None
        self._settled = settle(PhaseSolver(self._model), controls)
        self._solved_network = network_at(self._model, self._settled.flow.positions)
        self._criteria = feeder_criteria(self._model, completed_limits(limits), rating_scale)
        self._base = FeederQuantities(self._settled.flow, self._criteria)
        self._with_contingencies = with_contingencies

    def find(self, given: kinds.Contingency, place: str) -> kinds.Contingency:
        """With its elements' full names. `place` is for errors, where it has no origin."""
        place = given.origin or place
        if not (given.elements or given.closes or given.changes):
            raise InvalidInputError(place, f'the contingency "{given.name}" changes nothing.')

        def full_names(texts: Iterable[str]) -> Iterable[str]:
            names = (name for text in texts for name in feeder_names_in(text))
            rows = (row for name in names for row in self._model.find(name, place))
            return dict.fromkeys(self._model.elements[row].id for row in rows)

        return kinds.Contingency(
            name=given.name,
            elements=full_names(given.elements),
            closes=full_names(given.closes),
            changes=given.changes,
        )

    def base_case(self) -> CaseResult:
        return self._case_result(None, self._settled, self._base)

    def case_result(self, contingency: kinds.Contingency) -> CaseResult:
        """Its row in the table of results. It is one that `find` gave."""
        model = self._switched(self._solved_network, contingency)
        try:
            settled = settle(PhaseSolver(model))
        except NoSolutionError:
            name = name_of(contingency)
            kind = kinds.VIOLATION_KIND_NO_SOLUTION
            collapse = kinds.Violation(kind=kind, limit=100, contingency=name)
            return case_result(name, contingency, [collapse])
        quantities = FeederQuantities(settled.flow, self._criteria)
        return self._case_result(contingency, settled, quantities)

    def coverage(self, contingencies: Sequence[kinds.Contingency]) -> api.Coverage:
        model = self._model
        feeder = model.feeder
        ids = [row.id for row in model.elements]
        coverage = api.Coverage(caveats=omission_caveats(model.network))
        live_buses = np.bincount(model.nodes.bus, model.live, len(model.nodes.ids)) > 0
        add_buses(coverage, self._criteria.regions, live_buses)

        live = ~model.out
        live[: model.branches] &= model.conducts
        live[: model.branches] &= [live_buses[buses].any() for buses in model.branch_buses]
        monitored = np.ones(len(ids), np.bool_)
        monitored[: model.branches] = self._criteria.monitored
        rated = np.zeros(len(ids), np.bool_)
        has_rating = np.isfinite(self._base.rating_a(self._criteria.limits.rating))
        rated[self._base.gauges.element[has_rating]] = True
        tried = np.isin(ids, [name for one in contingencies for name in one.elements])

        def among(rows: Iterable[Any]) -> Flags:
            return np.isin(ids, [row.id for row in rows])

        lines = among(line for line in feeder.lines if not line.switch)
        transformers = among(feeder.transformers)
        for equipment, flags in (
            (api.EQUIPMENT_KIND_LINES, lines),
            (api.EQUIPMENT_KIND_TRANSFORMERS, transformers),
            (api.EQUIPMENT_KIND_SWITCHES, among(line for line in feeder.lines if line.switch)),
            (api.EQUIPMENT_KIND_GENERATORS, among(feeder.generators)),
            (api.EQUIPMENT_KIND_SOURCES, among(feeder.sources)),
            (api.EQUIPMENT_KIND_SHUNTS, among(feeder.capacitors)),
        ):
            add_row(
                coverage, equipment, flags, live=live, monitored=monitored, rated=rated, tried=tried
            )

        unrated = (lines | transformers) & live & monitored & ~rated
        misrated = self._settled.flow.misrated & (model.loads.sign > 0)
        stepping = [name_of(one) for one in contingencies if one.changes]
        is_injection = among([*feeder.loads, *feeder.generators])
        injections_out = set(names_where(ids, model.out & is_injection))
        merged = [name_of(one) for one in contingencies if injections_out & set(one.elements)]
        others_out = set(names_where(ids, model.out & ~is_injection))
        only_opening = (one for one in contingencies if not (one.closes or one.changes))
        idle = [name_of(one) for one in only_opening if others_out.issuperset(one.elements)]
        for kind, names in (
            (api.CAVEAT_KIND_IDLE_CONTINGENCIES, idle),
            (api.CAVEAT_KIND_MERGED_INJECTIONS, merged),
            (api.CAVEAT_KIND_UNRATED_BRANCHES, names_where(ids, unrated)),
            (api.CAVEAT_KIND_LOAD_SHAPES, self._with_shapes()),
            (api.CAVEAT_KIND_MISRATED_LOADS, model.owners_of(misrated)),
            (api.CAVEAT_KIND_INJECTION_STEPS, stepping),
        ):
            coverage.caveats.extend(caveat_on(kind, names))
        return coverage

    def _with_shapes(self) -> list[str]:
        """The loads and generators that are not always as they were solved."""
        feeder = self._model.feeder
        varying = {shape.id for shape in feeder.shapes if {*shape.p, *shape.q} != {1}}
        return [
            row.id
            for row in (*feeder.loads, *feeder.generators)
            if not row.out_of_service and varying & {row.daily, row.yearly, row.duty}
        ]

    def _switched(self, network: Network, contingency: kinds.Contingency) -> FeederModel:
        if contingency.closes:
            given = network
            network = Network()
            network.CopyFrom(given)
            for row, element in enumerate(elements_of(network.feeder)):
                if element.id in contingency.closes:
                    _close(element, is_line=row < len(network.feeder.lines))
        return FeederModel(network, contingency.elements, checked=True)

    def _case_result(
        self, contingency: kinds.Contingency | None, settled: Settled, state: FeederQuantities
    ) -> CaseResult:
        name = "" if contingency is None else name_of(contingency)
        violations = state.violations(self._base, name, self._with_contingencies)
        row = case_result(
            name,
            contingency,
            violations,
            self._load_loss(settled.flow.model, name),
            hunting_controls=sorted(settled.hunting),
        )
        if violations:
            flow = flow_result(settled, state.gauges)
            row.causes.extend(causes_of(violations, flow, self._model.feeder))
        return row

    def _load_loss(self, model: FeederModel, name: str) -> kinds.Violation | None:
        """After a contingency, what the base case supplied and it does not."""
        lost_mw = cut_off_by_bus(model)
        if name:
            lost_mw = np.maximum(lost_mw - cut_off_by_bus(self._model), 0)
        if not lost_mw.any():
            return None
        return kinds.Violation(
            kind=kinds.VIOLATION_KIND_LOAD_CUT_OFF,
            element=ElementId.of_bus(model.nodes.ids[lost_mw.argmax()]).name,
            value=lost_mw.sum(),
            limit=self._criteria.limits.load_loss_max_mw if name else 0,
            contingency=name,
        )


def _close(element: Any, is_line: bool) -> None:
    element.out_of_service = False
    if is_line:
        del element.open_from[:]
        del element.open_to[:]
    elif hasattr(element, "closed_steps") and not element.closed_steps:
        element.closed_steps = len(element.steps_kvar)
