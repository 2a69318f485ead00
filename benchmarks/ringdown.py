"""How often `ringdown`, with no options, is right about simulated events on `wecc-179`."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, dynamic_case
from benchmarks.wecc_events import FORCED_FROM_S, forced, recorded
from gridward.client import Client
from gridward.formats import read_network
from gridward.messages import series_of
from gridward.v1.oscillation_pb2 import SWING_BEHAVIOUR_GROWING

_SEEDS, _QUIET_SEEDS = range(1000, 1040), range(2000, 2020)


def figures() -> Iterator[Figure]:
    network, client = read_network(*dynamic_case("wecc-179")), Client()
    hertz, began, first, named, wrong = 0, 0, 0, 0, 0
    for seed in _SEEDS:
        event = forced(network, seed)
        result = client.ringdown(signals=series_of(event.columns))
        hertz += abs(result.dominant_hz - event.frequency_hz) < 0.01
        began += abs(result.began_s - FORCED_FROM_S) < 3
        first += [one.place for one in result.sources[:1]] == [f"bus:{event.bus}"]
        named += bool(result.source)
        wrong += result.source not in ("", f"bus:{event.bus}")
    runs, what = len(_SEEDS), "Forced oscillations on `wecc-179`"
    outcome = f"Target 95%; the beginning is within 3 s in {began}"
    yield Figure(f"{what}: within 0.01 Hz", f"{hertz} of {runs}", "", outcome, hertz >= 0.95 * runs)
    outcome = f"Target 80%; one stands out in {named}, wrongly in {wrong}"
    yield Figure(f"{what}: source first", f"{first} of {runs}", "", outcome, first >= 0.8 * runs)
    growing = 0
    for seed in _QUIET_SEEDS:
        columns = recorded(network, np.random.default_rng(seed), start_up=False)
        modes = client.ringdown(signals=series_of(columns)).modes
        growing += any(mode.behaviour == SWING_BEHAVIOUR_GROWING for mode in modes)
    ours = f"{growing} of {len(_QUIET_SEEDS)}"
    yield Figure(
        "Load noise alone on `wecc-179`: a growing mode", ours, "", "Target 0", not growing
    )
