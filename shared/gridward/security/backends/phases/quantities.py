"""The quantities of one solved state of a feeder that have limits."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.equipment.ids import ElementId
from gridward.phases.flow import PhaseFlow
from gridward.phases.model import FeederModel
from gridward.phases.results import Gauges
from gridward.security.limits import Band, Bounds, Limits, Quantity, Section, flow_bounds
from gridward.security.regions import Regions
from gridward.v1 import contingency_pb2 as api


class FeederCriteria(NamedTuple):
    """What stays the same from one state of a feeder to the next."""

    limits: api.SecurityLimits
    """With its defaults filled in."""
    rating_scale: float
    regions: Regions
    monitored: Flags
    """By line and transformer."""
    loading_share: Reals
    """Likewise: the share of its rating that it may carry."""


def feeder_criteria(
    model: FeederModel, limits: api.SecurityLimits, rating_scale: float
) -> FeederCriteria:
    every_bus = np.ones(len(model.nodes.ids), np.bool_)
    regions = Regions(model.network, model.nodes.find_bus, limits, every_bus)
    monitored = np.full(len(model.elements), not limits.monitored.branches)
    for name in limits.monitored.branches:
        monitored[model.find(name, "monitored.branches")] = True
    monitored = monitored[: model.branches]
    ends = np.array([buses[:2] for buses in model.branch_buses], np.int64).reshape(-1, 2)
    shares = np.where(monitored, regions.loading_shares(*ends.T), np.inf)
    return FeederCriteria(limits, rating_scale, regions, monitored, shares)


class FeederQuantities:
    """Currents by conductor in amperes, voltages by node in pu, and unbalance by bus in percent.

    A contingency changes which conductors there are, so each state has limits of its own.
    """

    def __init__(self, flow: PhaseFlow, criteria: FeederCriteria) -> None:
        self._criteria = criteria
        self._model = model = flow.model
        self.gauges = gauges = Gauges(model)
        self._conductors: Indices = gauges.element * len(model.nodes) + gauges.node
        """A key for each, rising."""
        self._currents = gauges.currents_a(flow)
        self.voltages = np.full(len(model.nodes), np.nan)
        self.voltages[gauges.live] = gauges.judged(flow.voltage)
        self._unbalance = np.full(len(model.nodes.ids), np.nan)
        self._unbalance[gauges.three_phase] = gauges.unbalance_pct(flow.voltage)

    def violations(
        self, base: "FeederQuantities", contingency: str, with_contingencies: bool
    ) -> list[api.Violation]:
        """`base` is this itself for the base case, whose `contingency` is empty."""
        values = self._vector(self._currents, self, base)
        base_values = self._vector(base.currents_of(self._conductors), base, base)
        limits = Limits(self._sections(), self._criteria.limits, base_values, with_contingencies)
        rows = (limits.blamed if contingency else limits.normal).violated(values)
        return limits.violations(rows, values[rows], contingency)

    def currents_of(self, conductors: Indices) -> Reals:
        """0 for one that this state does not have."""
        currents = np.zeros(len(conductors))
        _, theirs, own = np.intersect1d(conductors, self._conductors, True, return_indices=True)
        currents[theirs] = self._currents[own]
        return currents

    def rating_a(self, chosen: api.Rating.ValueType) -> Reals:
        """By conductor; infinite where there is none. Any rating above A is the emergency one."""
        normal, emergency = self.gauges.ratings
        rating = emergency if chosen > api.RATING_A else normal
        return np.where(np.isnan(rating), np.inf, rating) * self._criteria.rating_scale

    @staticmethod
    def _vector(currents: Reals, state: "FeederQuantities", base: "FeederQuantities") -> Reals:
        steps = state.voltages - base.voltages
        return np.concatenate([currents, state.voltages, steps, state._unbalance])

    def _sections(self) -> dict[Quantity, Section]:
        nodes = self._model.nodes
        limits = self._criteria.limits
        regions = self._criteria.regions
        buses = [ElementId.of_bus(bus).name for bus in nodes.ids]
        at_nodes = [buses[bus] for bus in nodes.bus.tolist()]
        share = self._criteria.loading_share[self.gauges.element]

        def by_node(band: Band) -> Bounds:
            return Bounds(band.lower[nodes.bus], band.upper[nodes.bus])

        unbalance = Bounds(upper=limits.unbalance_max_pct)
        return {
            Quantity.BRANCH: Section(
                [self._model.elements[row].id for row in self.gauges.element.tolist()],
                flow_bounds(self.rating_a(limits.rating), share),
                flow_bounds(self.rating_a(limits.outage_rating or limits.rating), share),
                phases=nodes.number[self.gauges.node],
            ),
            Quantity.VOLTAGE: Section(
                at_nodes,
                by_node(regions.normal.band),
                by_node(regions.emergency.band),
                phases=nodes.number,
            ),
            Quantity.STEP: Section(at_nodes, Bounds(), by_node(regions.steps), nodes.number),
            Quantity.UNBALANCE: Section(buses, unbalance, unbalance),
        }
