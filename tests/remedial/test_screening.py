from itertools import combinations

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.remedial.service import HANDLERS
from gridward.v1.remedial_pb2 import ScreenRequest
from tests.networks import line, network, slack, two_buses
from tests.remedial.oracle import loadings, random_case
from tests.remedial.splitting import in_parts
from tests.support import matpower_case, peer

client = Client()


def test_the_three_bus_factors_and_flows_are_the_published_ones():
    case = network(
        "123",
        lines=[line("1", "2", 0.2), line("1", "3", 0.4), line("3", "2", 0.25)],
        generators=[{"bus": "1", "p_mw": 65}, slack("3")],
        loads=[{"bus": "2", "p_mw": 100}],
    )
    result = client.sensitivities(network=case, branches=["branch:1:2", "branch:1:3", "branch:3:2"])
    published = [0.4706, -0.2941, 0, 0.5294, 0.2941, 0, -0.4706, -0.7059, 0]
    assert [row.factor for row in result.ptdf] == pytest.approx(published, abs=5e-5)
    assert [row.factor for row in result.lodf] == pytest.approx([-1, 1, 1, 1, -1, -1, 1, -1, -1])
    flows = [branch.p_from_mw for branch in client.powerflow(network=case, dc=True).branches]
    assert flows == pytest.approx([60, 5, 40])


def test_factors_of_the_rts_agree_with_pypower():
    pypower = peer("pypower.api")
    case = pypower.ext2int(pypower.case24_ieee_rts())
    ptdf = peer("pypower.makePTDF").makePTDF(100, case["bus"], case["branch"])
    with np.errstate(all="ignore"):
        lodf = peer("pypower.makeLODF").makeLODF(case["branch"], ptdf)
    outages = ["branch:3:24", "branch:14:16", "branch:7:8"]
    result = client.sensitivities(
        network=read_network(matpower_case("case24_ieee_rts")),
        branches=["branch:1:3"],
        outages=outages,
    )
    assert [row.factor for row in result.ptdf] == pytest.approx(ptdf[1], abs=1e-9)
    assert [row.factor for row in result.lodf[:2]] == pytest.approx(lodf[1, [6, 22]], abs=1e-9)
    assert not result.lodf[2].HasField("factor")


@pytest.mark.parametrize("seed", range(25))
def test_screening_every_pair_finds_what_solving_each_afresh_finds(seed):
    """One unlimited generator supplies everything, so the injections after any split are plain."""
    case, elements, _ = random_case(seed)
    del case.generators[:]
    case.generators.add(**slack("0"))
    case.transformers[0].shift_deg = 0
    for branch in (*case.lines, *case.transformers):
        branch.rating_mva = 1e9
    branches = [name for name in elements if name.startswith("branch")]

    def state(out):
        reached, ends = {"0"}, [name.split(":")[1:3] for name in branches if name not in out]
        for _ in ends:
            reached |= {bus for pair in ends if reached & set(pair) for bus in pair}
        injection = np.zeros(len(case.buses))
        for load in case.loads:
            injection[[0, int(load.bus)]] += (
                np.array([1, -1]) * load.p_mw * (load.bus in reached) * (load.bus != "0")
            )
        return loadings(case, out, injection), sum(
            load.p_mw for load in case.loads if load.bus not in reached
        )

    for branch, loading in zip((*case.lines, *case.transformers), state([])[0], strict=True):
        branch.rating_mva = 1.2e9 * loading + 1
    result = client.screen(network=case, pairs=True, branches_only=True, skip_remedies=True)
    found = {row.outage: row for row in result.violations}
    tried = [*zip(branches), *combinations(branches, 2)]
    assert result.screened == len(tried)
    for out in tried:
        loading, lost = state(out)
        row = found.get(" + ".join(out))
        assert (row is not None) == (lost > 0 or (loading > 1).any())
        if row is not None:
            assert (row.overloads, row.unsupplied_mw) == pytest.approx((np.sum(loading > 1), lost))
            assert row.worst_overload.loading_pct == pytest.approx(
                100 * loading[loading > 1].max(initial=0)
            )


def test_a_lost_unit_is_picked_up_by_the_slack_until_it_is_full():
    case = two_buses(150)
    case.lines[0].rating_mva, case.generators[0].p_max_mw = 100, 120
    case.generators.add(bus="b", p_mw=90, p_max_mw=90)
    (row,) = client.screen(network=case, outages=["gen:b"]).violations
    assert (row.unsupplied_mw, row.worst_overload.loading_pct) == pytest.approx((30, 150))
    assert row.remedy.curtailed_mw == pytest.approx(50)


def test_an_overload_of_the_intact_grid_is_reported_once_not_for_every_outage():
    case = two_buses(150)
    case.lines[0].rating_mva = 100
    case.buses.add(id="c")
    case.lines.add(**line("a", "c"))
    result = client.screen(network=case, outages=["branch:a:c"])
    assert (result.intact.worst_overload.loading_pct, len(result.violations)) == pytest.approx(
        (150, 0)
    )


def test_ac_screening_finds_the_sag_and_the_collapse_that_dc_cannot():
    case = two_buses(400)
    case.lines.extend([case.lines[0]] * 2)
    case.lines[2].x_pu = 0.2
    request = {"network": case, "pairs": True, "branches_only": True, "options": {"vm_min_pu": 0.9}}
    assert not client.screen(**request).violations
    collapse, *sags = client.screen(**request, ac=True).violations
    assert (collapse.outage, collapse.diverges) == ("branch:a:b:1 + branch:a:b:2", True)
    assert [row.worst_voltage.vm_pu for row in sags] == pytest.approx([np.sqrt(0.8)] * 2)


def test_a_split_screening_gives_the_same_ranking():
    case = read_network(matpower_case("case24_ieee_rts"))
    request = ScreenRequest(network=case, options={"rating_scale": 0.8})
    whole = client.run(request)
    assert whole.screened == 38 + 33
    assert len(whole.violations) > 1
    assert in_parts(HANDLERS["Screen"], request, 5).violations == whole.violations
