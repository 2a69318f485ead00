"""A finished tally as a result."""

import numpy as np

from gridward.arrays import Reals
from gridward.messages import add_rows, series_of
from gridward.remedial.options import CLASSES
from gridward.remedial.reliability import tally as sums
from gridward.remedial.reliability.problem import Problem
from gridward.remedial.reliability.tally import Tally, standard_error
from gridward.v1.common_pb2 import Series
from gridward.v1.remedial_pb2 import ReliabilityResult

_Z95 = 1.959964
_SHOWN_CAUSES = 20
_PLOTTED_POINTS = 200


def reliability_result(problem: Problem, tally: Tally, sampled: bool) -> ReliabilityResult:
    losses, _ = problem.fresh()
    scale = tally.weight if sampled else 1
    lolp, edns, _, crossings, _ = tally.sums / scale
    unexplored = 0 if sampled else max(1 - tally.weight, 0)
    margin = [None] * len(lolp)
    if sampled:
        lolp_low, lolp_high = _wilson(lolp, tally.states)
        reach = _Z95 * standard_error(
            tally.sums[sums.LOSS], tally.sums[sums.LOSS_SQUARED], tally.states
        )
        edns_low, edns_high = np.maximum(edns - reach, 0), edns + reach
        error = standard_error(
            tally.sums[sums.CROSSINGS], tally.sums[sums.CROSSINGS_SQUARED], tally.states
        )
        margin = (_Z95 * error * problem.hours).tolist()
    else:
        everything = losses.by_zone(losses.shedding.available) * problem.curve.mean()
        lolp_low, lolp_high = lolp, lolp + unexplored * (everything > 0)
        edns_low, edns_high = edns, edns + unexplored * everything

    result = ReliabilityResult(
        lolp=lolp[0], edns_mw=edns[0], states=tally.states, unexplored_probability=unexplored
    )
    add_rows(
        result.buses,
        name=["system", *CLASSES, *(problem.system.grid.buses.ids[k] for k in losses.load_buses)],
        lolp=lolp,
        lolp_low=lolp_low,
        lolp_high=lolp_high,
        lole_h=lolp * problem.hours,
        edns_mw=edns,
        edns_low_mw=edns_low,
        edns_high_mw=edns_high,
        eens_mwh=edns * problem.hours,
        frequency_per_year=np.maximum(crossings, 0) * problem.hours,
        frequency_margin_per_year=margin,
    )
    result.system.CopyFrom(result.buses[0])
    result.classes.extend(result.buses[1:4])
    del result.buses[:4]

    worst = np.argsort(-tally.by_element, kind="stable")[:_SHOWN_CAUSES]
    elements = [(problem.components.elements[k].name, tally.by_element[k]) for k in worst]
    for table, causes in (
        (result.outages, tally.worst_outages(_SHOWN_CAUSES)),
        (result.elements, elements),
    ):
        for name, loss in causes:
            if loss:
                table.add(outage=name, edns_mw=loss / scale, share_pct=100 * loss / scale / edns[0])
    if sampled:
        result.convergence.CopyFrom(_convergence(tally))
    return result


def _wilson(share: Reals, count: int) -> tuple[Reals, Reals]:
    """The score interval, which says something even where no sample lost load."""
    spread = _Z95**2 / count
    middle, reach = share + spread / 2, np.sqrt(spread * share * (1 - share) + spread**2 / 4)
    return np.maximum(middle - reach, 0) / (1 + spread), (middle + reach) / (1 + spread)


def _convergence(tally: Tally) -> Series:
    rows = np.reshape(tally.running, (-1, 3))
    samples, loss, squared = rows[:: -1 - len(rows) // _PLOTTED_POINTS][::-1].T
    edns, reach = loss / samples, _Z95 * standard_error(loss, squared, samples)
    columns = {
        "samples": samples,
        "edns_mw": edns,
        "edns_low_mw": np.maximum(edns - reach, 0),
        "edns_high_mw": edns + reach,
    }
    return series_of(columns)
