"""Many snapshots in one request."""

import numpy as np
import pytest

from gridward.errors import InvalidInputError
from gridward.messages import columns_of
from tests.estimation.meters import estimate, reading
from tests.networks import two_buses

ALWAYS = [reading("vm_pu", "a", value=1), reading("q_mvar", "b", value=0)]


def snapshot(time, *sent_mw):
    return [
        reading("p_mw", "a", "b", value, sigma=1, id=f"m{k}", time=time)
        for k, value in enumerate(sent_mw)
    ]


def test_snapshots_are_solved_in_order_of_time_and_a_failed_one_loses_no_other():
    measurements = [
        *ALWAYS,
        *snapshot("2024-03-01T00:45:00", 300, 300, None),
        *snapshot("2024-03-01T00:00:00", 100, 100, 100),
        *snapshot("2024-03-01T00:30:00", 900, 900, 900),
        *snapshot("2024-03-01T00:15:00", 200, 260, 200),
    ]
    result = estimate(two_buses(), measurements)
    series = columns_of(result.series)
    assert series["time_s"] == [0, 900, 2700]
    assert series["vm_pu:b"] == pytest.approx(np.cos(np.arcsin([0.2, 0.4, 0.6]) / 2))
    assert [[bad.id for bad in one.bad_measurements] for one in result.snapshots] == [
        [],
        ["m1"],
        [],
        [],
    ]
    assert "does not converge" in result.snapshots[2].failure
    assert result.snapshots[3].unused_measurements == ["m2"]
    assert result.buses[1].load_mw == pytest.approx(300)


def test_a_gap_that_hides_a_bus_keeps_its_snapshot_out_of_the_series():
    measurements = [*ALWAYS, *snapshot("0", 100), *snapshot("9", None), *snapshot("10", 100)]
    result = estimate(two_buses(), measurements)
    assert [one.observable for one in result.snapshots] == [True, False, True]
    assert columns_of(result.series)["time_s"] == [0, 10]
    assert "left out of the series" in result.notes[-1]


@pytest.mark.parametrize(
    ("time", "cause"), [("noon", "is not a time"), ("2024-03-01", "the first time is a number")]
)
def test_times_that_cannot_be_ordered_are_refused(time, cause):
    with pytest.raises(InvalidInputError, match=rf"measurements\[3\]: .*{cause}"):
        estimate(two_buses(), [*ALWAYS, *snapshot("0", 100), *snapshot(time, 100)])
