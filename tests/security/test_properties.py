"""What must hold of any verdict, on seeded random grids."""

from collections import Counter
from functools import cache

import pytest

from gridward.client import Client
from gridward.messages import enum_word
from gridward.security.criteria import BARE_CASE, security_limits
from gridward.v1.study_pb2 import StudyCriteria
from tests.security.independent import failing_contingencies
from tests.security.random_grids import random_grid

SEEDS = range(40)
CRITERIA = StudyCriteria(load_margin_min_pct=0)
CRITERIA.MergeFrom(BARE_CASE)
NO_ACTIONS = range(1, 7)
client = Client()


def study(case, **what):
    return client.study(network=case, q_limits=True, criteria=CRITERIA, skip_remedies=True, **what)


@cache
def verdict(seed):
    return study(random_grid(seed), every_outage=True, every_shunt=True)


def test_a_grid_is_secure_just_when_an_independent_ac_check_finds_nothing():
    causes = Counter()
    for seed in SEEDS:
        failing = failing_contingencies(random_grid(seed))
        assert verdict(seed).secure == (not failing), seed
        if "base" not in failing:
            assert verdict(seed).failing_contingencies == len(failing), seed
        causes.update({enum_word(one, "kind") for one in verdict(seed).findings if one.violations})
    assert 8 <= sum(verdict(seed).secure for seed in SEEDS) <= len(SEEDS) - 8
    assert causes.keys() >= {"overload", "low voltage", "island", "load cut off"}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_coverage_table_adds_up_to_the_case(seed):
    case = random_grid(seed)
    result = verdict(seed)
    out = {
        "buses": [False] * len(case.buses),
        "lines": [one.out_of_service for one in case.lines],
        "switches": [one.open for one in case.switches],
        "generators": [one.p_mw < one.p_min_mw for one in case.generators],
        "links": [False] * len(case.hvdc_links),
        "shunts": [False] * len(case.shunts),
    }
    rows = {enum_word(row, "equipment"): row for row in result.coverage.rows}
    assert rows.keys() == {kind for kind, flags in out.items() if flags}
    for kind, row in rows.items():
        assert (row.total, row.out_of_service) == (len(out[kind]), sum(out[kind]))
        assert row.total == row.out_of_service + row.checked + row.unrated + row.unmonitored
        assert row.tried == (0 if kind == "buses" else row.total - row.out_of_service)
    assert sum(row.tried for row in rows.values()) == result.contingencies
    for sources in (
        result.coverage.normal_voltage_limits,
        result.coverage.emergency_voltage_limits,
    ):
        assert sources.criteria + sources.case + sources.default_band == len(case.buses)


def assert_same(ours, theirs):
    assert [(one.kind, one.element, one.limit) for one in ours] == [
        (one.kind, one.element, one.limit) for one in theirs
    ]
    assert [one.value for one in ours] == pytest.approx([one.value for one in theirs], rel=1e-4)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_a_contingency_gets_the_same_result_by_every_command_that_can_name_it(seed):
    case = random_grid(seed)
    rows = verdict(seed).cases[1:]
    names = [row.name for row in rows]
    named = [{"name": f"C{k}", "elements": [name]} for k, name in enumerate(names)]
    options = {"q_limits": True, "limits": security_limits(CRITERIA)}
    request = {"network": case, "options": options}

    screen = client.screen(**request, ac=True, skip_remedies=True, outages=names)
    screened = {row.outage: row.violations for row in screen.violations}
    tables = [
        study(case, outages=names),
        study(case, contingencies=named),
        client.check_security(**request, contingencies=named),
    ]
    for k, row in enumerate(rows, 1):
        assert_same(row.violations, screened.get(row.name, []))
        for table in tables:
            assert_same(row.violations, table.cases[k].violations)
        idle = options | {"forbidden_actions": NO_ACTIONS}
        remedy = client.remedy(network=case, outages=[row.name], ac=True, options=idle)
        assert_same(row.violations, remedy.violations)

    prevented = client.prevent(**request, outages=names)
    failing = {*prevented.secured, *(row.outage for row in prevented.unsecured)}
    assert failing >= screened.keys()
