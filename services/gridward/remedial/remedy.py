"""The remedy for one outage on the DC flow: redispatch what is effective, and shed the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridward.arrays import Flags, Indices, Reals
from gridward.errors import NoSolutionError, listed
from gridward.network import Element, Grid
from gridward.network.topology import energised_islands, without_stranded_links
from gridward.progress import Progress, quiet
from gridward.remedial.program import Program, Solution, UnrelievableError
from gridward.remedial.shedding import Shedding
from gridward.remedial.system import System
from gridward.security.backends.dc import TOLERANCE_MW
from gridward.security.backends.dc.balance import DcGenerators, rebalance
from gridward.security.backends.dc.network import DcNetwork

# The opening solve's costs of a MW shed, and of a MW of last resort, beside 1 for a MW moved.
_SHED_COST, _LAST_RESORT_COST = 1e3, 1e5
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Remedy:
    """In MW."""

    system: System
    outage: Sequence[Element]
    grid: Grid
    """With the outage applied."""
    network: DcNetwork
    generators: DcGenerators
    """After the remedy, with their ramps in their limits."""
    tripped: Flags
    shed: Reals
    """By bus and class."""
    dropped: Reals
    """By bus: the demand, other than load, that is disconnected. Negative for embedded output."""
    live: Flags
    """By bus."""
    blacked_out: Flags
    """By bus: lost to the imbalance limit."""
    limit: Reals
    """By branch."""
    levels: Indices
    flows_before: Reals
    flows_after: Reals
    curtailment_prices: dict[int, float]
    redispatch_prices: dict[int, float]


def remedy(system: System, outage: Sequence[Element], progress: Progress = quiet) -> Remedy:
    grid = system.grid.switched(outage, in_service=False)
    network = system.network if grid.branches is system.grid.branches else DcNetwork(grid)
    generators = system.generators._replace(running=grid.generators.in_service.copy())
    before = rebalance(generators, system.demand, network.island, network.island_count)
    blacked_out = (
        _cannot_hold_frequency(system, network, generators)[network.island]
        & before.live[network.island]
    )
    generators = _within_ramps(generators, system.options.ramp)
    generators.running[blacked_out[generators.bus]] = False
    levels = system.distances.levels(outage)
    limit = system.limit_mw(after_outage=bool(outage))

    # Only a generator that cannot be kept at its minimum is tripped. Each trip changes the problem.
    while len(
        stuck := (
            plan := _Plan(system, network, generators, limit, levels, progress)
        ).stuck_generators()
    ):
        generators.running[stuck] = False

    return Remedy(
        system=system,
        outage=outage,
        grid=grid,
        network=network,
        generators=generators._replace(output=plan.output(), running=plan.running),
        tripped=grid.generators.in_service & ~plan.running,
        shed=plan.shed(),
        dropped=plan.dropped(),
        live=plan.live,
        blacked_out=blacked_out,
        limit=limit,
        levels=levels,
        flows_before=network.flows(before.injection)
        * before.live[network.island[network.from_bus]],
        flows_after=plan.solution.flows * plan.live[network.from_bus],
        curtailment_prices=plan.curtailment_prices,
        redispatch_prices=plan.redispatch_prices,
    )


def _cannot_hold_frequency(system: System, network: DcNetwork, generators: DcGenerators) -> Flags:
    """By island. One that is tied to a source always can."""
    given = network.by_island(generators.output * generators.running, generators.bus)
    imbalance = np.abs(given - network.by_island(system.demand))
    tied = network.by_island(np.isinf(generators.lowest) & generators.running, generators.bus) > 0
    excess = imbalance / system.options.imbalance_limit - network.by_island(system.load)
    return (excess > TOLERANCE_MW) & ~tied


def _within_ramps(generators: DcGenerators, ramp: Reals) -> DcGenerators:
    lowest = np.maximum(generators.lowest, generators.output - ramp)
    return generators._replace(
        lowest=lowest, highest=np.minimum(generators.highest, generators.output + ramp)
    )


class _Plan:
    """The program for one set of running generators.

    Its variables are each generator's move up and down, the load shed, and two last resorts that
    keep it feasible: a generator's move past its limit toward 0, and the dropping of demand that is
    not load.
    """

    def __init__(
        self,
        system: System,
        network: DcNetwork,
        generators: DcGenerators,
        limit: Reals,
        levels: Indices,
        progress: Progress,
    ) -> None:
        islands = network.island, network.island_count, generators.bus
        running = without_stranded_links(
            *islands, generators.energises, generators.running, generators.other_end
        )
        live = energised_islands(*islands, generators.energises & running)
        self.live = live[network.island]
        self.running = running & self.live[generators.bus]
        self._start = generators.output * self.running
        self._shedding = shedding = Shedding(system)
        self._other = other = system.demand - system.load
        self._on = on = np.flatnonzero(self.running)
        nearest_zero = np.clip(0, generators.lowest, generators.highest)
        self._floored = floored = on[nearest_zero[on] != 0]
        self._droppable = droppable = np.flatnonzero(other)
        self._sizes = np.minimum(np.abs(generators.highest[floored]), 1e6)
        blocks = [  # bus, sign, upper bound
            (generators.bus[on], np.ones(len(on)), (generators.highest - generators.output)[on]),
            (generators.bus[on], -np.ones(len(on)), (generators.output - generators.lowest)[on]),
            (shedding.bus, np.ones(len(shedding.bus)), shedding.available),
            (
                generators.bus[floored],
                -np.sign(nearest_zero[floored]),
                np.abs(nearest_zero[floored]),
            ),
            (droppable, np.sign(other[droppable]), np.abs(other[droppable])),
        ]
        self._edges = np.cumsum([0] + [len(block[0]) for block in blocks])
        bus, sign, upper = map(np.concatenate, zip(*blocks, strict=True))

        # Among generators that could be tripped, the smaller ones are the cheaper to lose.
        last_resort = self._cost(3, 1 + self._sizes / self._sizes.max(initial=1)) + self._cost(4, 1)
        curtailment = [self._cost(2, cost) for cost in shedding.objectives(levels)]
        redispatch = self._cost(0, 1) + self._cost(1, 1)
        price = system.options.price
        shed_cost = min(price, _SHED_COST)
        opening = _LAST_RESORT_COST * last_resort + shed_cost * curtailment[0] + redispatch
        if np.isfinite(price):
            # A MW less shed settles a tie, and tells what part of a limit's price is load.
            priced = [price * (1 + more) * curtailment[0] + redispatch for more in (0, _NUDGE)]
            curtailment = [priced[1], *curtailment[1:]]
        injection = np.bincount(generators.bus, self._start, len(other)) - system.demand
        limit = np.where(self.live[network.from_bus], limit, np.inf)
        lower, objectives = (
            np.where(self.live[bus], 0, upper),
            [last_resort, *curtailment, redispatch],
        )
        if not len(bus):
            self.solution = Solution(upper, np.zeros(len(limit)), [{} for _ in objectives])
            self.curtailment_prices = self.redispatch_prices = dict[int, float]()
            return
        try:
            program = Program(network, limit, bus, sign, progress)
            self.solution = program.solve(injection, lower, upper, objectives, opening)
            prices = self.solution.prices
            self.curtailment_prices, self.redispatch_prices = prices[1], prices[-1]
            if np.isfinite(price):
                plain = program.solve(injection, lower, upper, [last_resort, priced[0]]).prices[1]
                self.redispatch_prices = plain
                self.curtailment_prices = {
                    branch: round((nudged - plain.get(branch, nudged)) / (price * _NUDGE), 6)
                    for branch, nudged in prices[1].items()
                }
        except UnrelievableError as error:
            raise unrelievable(system, error) from None

    def _cost(self, block: int, values: Reals | float) -> Reals:
        cost = np.zeros(self._edges[-1])
        cost[self._edges[block] : self._edges[block + 1]] = values
        return cost

    def _amounts(self, block: int) -> Reals:
        amounts = self.solution.amounts[self._edges[block] : self._edges[block + 1]]
        return np.where(amounts > TOLERANCE_MW / 100, amounts, 0)

    def stuck_generators(self) -> Indices:
        """The largest few of those below their minimum: with them gone the others may fit."""
        stuck = np.flatnonzero(self._amounts(3) > TOLERANCE_MW)
        largest: Indices = self._floored[stuck[np.argsort(-self._sizes[stuck])]]
        return largest[: 1 + len(stuck) // 4]

    def output(self) -> Reals:
        output = self._start.copy()
        output[self._on] += self._amounts(0) - self._amounts(1)
        return output

    def shed(self) -> Reals:
        return self._shedding.by_bus_and_class(self._amounts(2))

    def dropped(self) -> Reals:
        dropped = np.zeros(len(self._other))
        dropped[self._droppable] = self._amounts(4) * np.sign(self._other[self._droppable])
        return dropped


def unrelievable(system: System, error: UnrelievableError, when: str = "") -> NoSolutionError:
    names = listed(system.grid.branches.names[k] for k in error.args[0])
    return NoSolutionError(
        f"No redispatch or curtailment keeps these branches within their ratings{when}: {names}. "
        "A phase shifter may be driving a loop flow through them."
    )
