"""Transfer and outage distribution factors of chosen branches."""

import numpy as np

from gridward.arrays import Indices, Reals
from gridward.progress import Progress
from gridward.security.backends.dc.network import DcNetwork

_SPLITS = 1e-8
_BATCH = 200


def outage_factors(
    network: DcNetwork, watched: Indices, ptdf: Reals, outages: Indices, progress: Progress
) -> Reals:
    """LODF by watched branch and outage: `H[w, o] / (1 - H[o, o])`. NaN where the grid splits.

    H[w, o] is w's share of a transfer between the ends of o, and `ptdf` has the watched rows.
    """
    start, end = network.from_bus[outages], network.to_bus[outages]
    elsewhere = np.empty(len(outages))
    for first in range(0, len(outages), _BATCH):
        progress(first / len(outages), "Working out outage factors")
        batch = slice(first, first + _BATCH)
        own = network.transfer_factors(outages[batch])
        rows = np.arange(len(own))
        elsewhere[batch] = 1 - own[rows, start[batch]] + own[rows, end[batch]]
    elsewhere[np.abs(elsewhere) < _SPLITS] = np.nan
    factors = (ptdf[:, start] - ptdf[:, end]) / elsewhere
    return np.where(watched[:, None] == outages, -1.0, factors)
