"""Columns hold just what the rows hold, as protobuf itself reads and writes them."""

import struct

import numpy as np
import pytest

from gridward.columns import Optional, Tables, fill_rows
from gridward.errors import InvalidInputError
from gridward.messages import non_finite
from gridward.network import grid_of
from gridward.recent import Recent
from gridward.v1.estimation_pb2 import EstimateRequest
from gridward.v1.network_pb2 import Network
from tests.networks import two_buses

TEXTS = ["", "a", "\0", "กี้ü", "x\0y", "long" * 100]
LIKE_THE_MARK = struct.unpack("<d", struct.pack("<Q", 0x7FF8_0000_C0FF_EE01))[0]


@pytest.mark.parametrize("size", [0, 1, 2, 300])
def test_columns_cross_both_ways_as_rows_do(size):
    random = np.random.default_rng(size)
    columns = {
        "bus": [TEXTS[k] for k in random.integers(len(TEXTS), size=size)],
        "p_mw": random.choice([0, -1.5, 1e300], size).tolist(),
        "control": random.choice([0, 3, -2, 1000], size).tolist(),
        "out_of_service": (random.random(size) < 0.5).tolist(),
        "q_max_mvar": [[None, 0.0, 2.5][k] for k in random.integers(3, size=size)],
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    expected, filled, limits = (
        Network(generators=rows),
        Network(),
        np.array(columns["q_max_mvar"], float),
    )
    fill_rows(filled, "generators", **columns | {"q_max_mvar": Optional(limits, ~np.isnan(limits))})
    assert filled.SerializeToString() == expected.SerializeToString()
    assert Tables(expected)["generators"].lists(*columns) == columns


@pytest.mark.parametrize("value", [np.nan, np.inf, LIKE_THE_MARK])
def test_a_number_that_is_not_finite_is_found_at_any_depth(value):
    case = two_buses()
    case.buses[1].va_deg = value
    with pytest.raises(InvalidInputError, match=r"buses\[1\]: va_deg is"):
        grid_of(case)
    case = two_buses()
    case.generators[0].dynamics.add(model="GENCLS", parameters={"h": value})
    with pytest.raises(InvalidInputError, match="not a finite number"):
        grid_of(case)
    request = EstimateRequest(measurements=[{"value": 1}] * 99 + [{"sigma": value}])
    assert [path for path, _ in non_finite(request)] == [("measurements", 99, "sigma")]


def test_a_kept_grid_does_not_follow_a_change_to_its_message():
    first, second = two_buses(123), two_buses(123)
    grid_of(first)
    first.loads[0].p_mw = 50
    assert grid_of(first).loads.power[0] == 0.5
    assert grid_of(second).loads.power[0] == 1.23
    assert grid_of(second).network is second


def test_the_cache_drops_what_was_used_longest_ago():
    kept = Recent(most=2, most_weight=10)
    for key, weight in (("a", 1), ("b", 1), ("a", 1), ("c", 1), ("huge", 11)):
        kept.get(key) or kept.put(key, key, weight)
    assert [kept.get(key) for key in ("a", "b", "c", "huge")] == ["a", None, "c", None]
    kept.put("heavy", "heavy", 10)
    assert kept.get("c") is None
