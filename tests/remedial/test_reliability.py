import json
import shutil

import numpy as np
import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.formats import read_network
from gridward.formats.tables.outage_data import read_outage_data
from gridward.remedial.service import HANDLERS
from gridward.v1 import remedial_pb2 as api
from tests.networks import line, network, slack
from tests.remedial.splitting import in_parts
from tests.support import gridward, matpower_case, reference_case

client = Client()
TABLE, ENUMERATION = api.RELIABILITY_METHOD_CAPACITY_TABLE, api.RELIABILITY_METHOD_ENUMERATION


@pytest.fixture(scope="module")
def rts():
    return {
        "network": read_network(matpower_case("case24_ieee_rts")),
        "outage_data": read_outage_data(reference_case("rts-79")),
    }


def test_the_rts_has_its_published_generation_adequacy(rts):
    year = client.reliability(**rts, method=TABLE).system
    assert year.lole_h == pytest.approx(9.39418, abs=5e-6)
    assert year.eens_mwh == pytest.approx(1176, abs=0.5)
    assert year.frequency_per_year == pytest.approx(2.0197, abs=5e-5)
    peak = client.reliability(**rts, method=TABLE, peak=True)
    assert peak.lolp == pytest.approx(0.084578, abs=5e-7)
    assert peak.edns_mw == pytest.approx(14.6937, abs=5e-5)


def test_the_rts_at_0_6_of_its_ratings_has_the_reference_indices(rts):
    """Both figures have the standard errors 0.0014 and 0.32 MW; allow three of the difference's."""
    result = client.reliability(**rts, peak=True, samples=60_000, options={"rating_scale": 0.6})
    assert result.lolp == pytest.approx(0.136, abs=3 * np.sqrt(2) * 0.0014)
    assert result.edns_mw == pytest.approx(22.2, abs=3 * np.sqrt(2) * 0.32)
    assert (result.system.edns_high_mw - result.edns_mw) / 1.96 == pytest.approx(0.32, rel=0.1)
    assert sum(bus.edns_mw for bus in result.buses) == pytest.approx(result.edns_mw)


def test_at_full_ratings_the_rts_network_adds_almost_nothing(rts):
    """The same samples, with and without ratings, differ by something like 0.006 MW."""
    rated, free = (
        client.reliability(**rts, peak=True, samples=20_000, options={"rating_scale": scale})
        for scale in (1, 1000)
    )
    assert 0 <= rated.edns_mw - free.edns_mw + 1e-9 < 0.06
    assert rated.system.edns_low_mw < 14.6937 + 0.006 < rated.system.edns_high_mw


def test_sampling_the_rts_over_its_year_brackets_the_published_indices(rts):
    system = client.reliability(**rts, samples=70_000).system
    assert system.lolp_low < 9.39418 / 8736 < system.lolp_high
    assert system.edns_low_mw < 1176 / 8736 < system.edns_high_mw


def small(curve=(), line_fails=True):
    """Two 60 MW generators, each out 10% of the time, feed 100 MW over a line that is out 1%."""
    case = network(
        "ab",
        lines=[line("a", "b")],
        generators=[slack("a", p_max_mw=60), {"bus": "a", "p_max_mw": 60}],
        loads=[{"bus": "b", "p_mw": 100}],
    )
    data = {
        "generators": [{"bus": "a", "mttf_h": 90, "mttr_h": 10}] * 2,
        "branches": [
            {
                "from_bus": "b",
                "to_bus": "a",
                "outages_per_year": 8760 / 99 * line_fails,
                "repair_h": 1,
            }
        ],
        "load_curve_pu": curve,
    }
    return {
        "network": case,
        "outage_data": data,
        "options": {"load_classes": [{"interruptible": 0.3, "critical": 0.7}]},
    }


SUCCESS = 0.81 * 0.99
SMALL_EDNS = 0.99 * (0.18 * 40 + 0.01 * 100) + 0.01 * 100
SMALL_FREQUENCY = SUCCESS * (2 / 90 + 1 / 99) * 8760


def test_full_enumeration_gives_the_closed_form():
    result = client.reliability(**small(), method=ENUMERATION, depth=3)
    system = result.system
    assert (system.lolp, system.edns_mw) == pytest.approx((1 - SUCCESS, SMALL_EDNS))
    assert system.frequency_per_year == pytest.approx(SMALL_FREQUENCY)
    assert [row.edns_mw for row in result.classes] == pytest.approx(
        [30 * (1 - SUCCESS), 0, SMALL_EDNS - 30 * (1 - SUCCESS)]
    )
    assert (result.outages[0].outage, result.outages[0].edns_mw) == (
        "gen:a:1",
        pytest.approx(0.99 * 0.09 * 40),
    )


def test_a_shallow_enumeration_bounds_the_truth():
    result = client.reliability(**small(), method=ENUMERATION, depth=1)
    assert result.unexplored_probability == pytest.approx(1 - SUCCESS - 0.18 * 0.99 - 0.81 * 0.01)
    assert result.system.edns_low_mw < SMALL_EDNS <= result.system.edns_high_mw + 1e-9


@pytest.mark.parametrize(
    "method", [{"method": TABLE}, {"method": ENUMERATION}, {"samples": 400_000}]
)
def test_each_method_counts_the_losses_that_a_rising_load_begins(method):
    """One generator is enough for the first half of each day. Losses begin by a failure or at
    noon."""
    curve = [*np.linspace(0.2, 0.5, 12), *np.linspace(0.7, 1, 12)]
    result = client.reliability(**small(curve, line_fails=False), **method)
    exact = {"rel": 0.03 if "samples" in method else 1e-9}
    assert result.lolp == pytest.approx((0.01 + 0.19) / 2, **exact)
    assert result.edns_mw == pytest.approx(0.01 * 60 + 0.18 * 25 / 2, **exact)
    assert result.system.frequency_per_year == pytest.approx(
        365 * (12 * 0.18 / 90 + 12 * 0.81 * 2 / 90 + 0.18), **exact
    )
    assert result.classes[2].lolp == pytest.approx(0.01 + 0.18 * 6 / 24, **exact)


def test_confidence_intervals_hold_the_truth_about_95_times_in_100():
    runs = [client.reliability(**small(), samples=1000, seed=seed).system for seed in range(100)]
    assert 89 <= sum(run.lolp_low < 1 - SUCCESS < run.lolp_high for run in runs) <= 99
    assert 89 <= sum(run.edns_low_mw < SMALL_EDNS < run.edns_high_mw for run in runs) <= 99
    assert (
        89
        <= sum(
            abs(run.frequency_per_year - SMALL_FREQUENCY) < run.frequency_margin_per_year
            for run in runs
        )
        <= 99
    )


@pytest.mark.parametrize("stop", [{"samples": 230_000}, {"precision_pct": 0.55}])
def test_a_seed_gives_the_same_numbers_however_the_work_is_split(stop):
    request = api.ReliabilityRequest(**small(), seed=7, **stop)
    whole = in_parts(HANDLERS["Reliability"], request, 1)
    assert in_parts(HANDLERS["Reliability"], request, 2) == whole
    assert in_parts(HANDLERS["Reliability"], request, 5) == whole
    if "precision_pct" in stop:
        variance = 0.99 * 0.18 * 40**2 + (1 - 0.99**2) * 100**2 - SMALL_EDNS**2
        needed = variance / (0.0055 * SMALL_EDNS) ** 2
        assert needed * 0.95 < whole.states <= needed * 1.05 + 10_000


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("generators.csv", "1,76,1960", "1,20,1960", "row 4: pmax_mw is 20, but gen:1:3 has 76"),
        ("generators.csv", "14,0,,\n", "", "no row for gen:14:1"),
        ("branches.csv", "1,3,0.51", "1,4,0.51", "row 3: branch:1:4 is not in the network"),
        ("load_weekly.csv", "\n3,", "\n2,", "row 4: week 2 stands where 3 should"),
    ],
)
def test_outage_data_that_does_not_line_up_is_refused_by_name(
    rts, tmp_path, table, old, new, cause
):
    for source in reference_case("rts-79").iterdir():
        shutil.copyfile(source, tmp_path / source.name)
    (tmp_path / table).write_text((tmp_path / table).read_text().replace(old, new, 1))
    with pytest.raises(InvalidInputError, match=cause):
        client.reliability(
            network=rts["network"], outage_data=read_outage_data(tmp_path), samples=10
        )


def test_the_command_gives_the_exact_peak_indices():
    options = ("--outage-data", reference_case("rts-79"), "--generation-only", "--peak", "--json")
    result = json.loads(gridward("reliability", matpower_case("case24_ieee_rts"), *options).stdout)
    assert result["lolp"] == pytest.approx(0.084578, abs=5e-7)
