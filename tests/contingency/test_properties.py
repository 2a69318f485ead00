"""Seeded random networks with islands, fixed-output generators and three-winding transformers."""

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats import write_network
from gridward.v1 import contingency_pb2 as api
from gridward.v1.network_pb2 import Control, Network
from tests.contingency.oracle import PD, PG, PMAX, PMIN, QG, QMAX, QMIN, Case
from tests.networks import line, network

client = Client()
SEEDS = range(30)
BAND = {"vm_min_pu": 0.93, "vm_max_pu": 1.06}


def random_network(seed, tight=True):
    """Tight ones break many limits. Others are meshed and lightly loaded, and some are secure."""
    rng, buses, lines, generators, loads = np.random.default_rng(seed), [], [], [], []
    ratings = [50, 80, 150] if tight else [30, 55, 120]
    for size in [rng.integers(4, 9), *[rng.integers(2, 4)] * (seed % 3 == 0)]:
        ids = [str(len(buses) + k + 1) for k in range(size)]
        pairs = [(ids[rng.integers(k)], ids[k]) for k in range(1, size)]
        pairs += [tuple(rng.choice(ids, 2, replace=False)) for _ in range(rng.integers(size))]
        pairs += [] if tight else [(ids[k - 1], ids[k]) for k in range(size)]
        for ends in pairs:
            x = rng.uniform(0.02, 0.12)
            lines.append(
                line(
                    *ends,
                    x,
                    r_pu=x / 8,
                    b_pu=0.02,
                    circuit=str(len(lines)),
                    rating_mva=rng.choice(ratings),
                )
            )
        own = [
            {"bus": bus, "p_mw": (p := rng.uniform(5, 40)), "q_mvar": p * rng.uniform(0, 0.4)}
            for bus in ids
        ]
        places = rng.choice(ids, min(size, 4), replace=False)
        controls = [
            Control.CONTROL_SLACK,
            Control.CONTROL_VOLTAGE,
            Control.CONTROL_POWER,
            Control.CONTROL_VOLTAGE,
        ]
        outputs = sum(load["p_mw"] for load in own) * rng.dirichlet([4] * len(places))
        for bus, control, output in zip(places, controls, outputs, strict=False):
            fixed = control == Control.CONTROL_POWER
            q = rng.uniform(15, 60) * (1 + 3 * (control == Control.CONTROL_SLACK or not tight))
            setpoint = rng.uniform(1, 1.02)
            most = None if fixed else output * rng.uniform(1.5, 3) + (10 if tight else 150)
            generators.append({
                "bus": bus, "p_mw": output, "control": control, "vm_setpoint_pu": setpoint,
                "p_max_mw": most, "p_min_mw": output * rng.choice([0, 0.5]) * tight,
                "q_min_mvar": -q, "q_max_mvar": q,
            })  # fmt: skip
        buses, loads = buses + ids, loads + own
    windings = [
        line(
            bus,
            "99",
            rng.uniform(0.03, 0.08),
            circuit="1",
            ratio=rng.uniform(0.99, 1.01),
            rating_mva=ratings[1],
        )
        for bus in rng.choice(buses[:4], 3, replace=False)
    ]
    case = network(
        [*buses, "99"], lines=lines, transformers=windings, generators=generators, loads=loads
    )
    case.buses[-1].star_point = True
    return case


def as_data(violations):
    """A three-winding transformer's buses may come in any order."""
    return sorted(
        (one.kind, one.element, round(one.value, 2), round(one.limit, 6)) for one in violations
    )


def assert_same(ours, theirs):
    assert [row[:2] for row in as_data(ours)] == [row[:2] for row in as_data(theirs)]
    by_name = [sorted(side, key=lambda one: (one.kind, one.element)) for side in (ours, theirs)]
    assert [one.value for one in by_name[0]] == pytest.approx(
        [one.value for one in by_name[1]], abs=2e-3
    )


def screened(case, **more):
    result = client.screen(
        network=case, ac=True, skip_remedies=True, options={"q_limits": True, **BAND}, **more
    )
    return result, {frozenset(row.outage.split(":")): row for row in result.violations}


@pytest.mark.parametrize("seed", SEEDS)
def test_listing_screening_and_solving_with_it_out_give_the_same_violations(seed):
    case = random_network(seed)
    result, _ = screened(case)
    rows, standing = (
        {row.outage: row for row in result.violations},
        {one.element for one in result.intact.violations},
    )
    windings = ":".join(winding.from_bus for winding in case.transformers)
    names = [f"branch:{one.from_bus}:{one.to_bus}:{one.circuit}" for one in case.lines]
    names += [f"transformer:{windings}:1", *(f"gen:{unit.bus}:1" for unit in case.generators)]
    assert result.screened == len(names)
    no_actions = {"forbidden_actions": range(1, 7)}
    criteria = BAND | {"load_margin_min_pct": 0}
    study = client.study(
        network=case, outages=names, q_limits=True, criteria=criteria, remedies=no_actions
    )
    for name, listed in zip(names, study.remedies, strict=True):
        assert_same(listed.violations, rows[name].violations if name in rows else [])
        after = client.remedy(
            network=case,
            outages=[name],
            ac=True,
            include_network=True,
            options={"q_limits": True, **BAND, **no_actions},
        )
        if any(
            one.kind >= api.VIOLATION_KIND_NO_SOLUTION
            and one.kind != api.VIOLATION_KIND_LOAD_CUT_OFF
            for one in listed.violations
        ):
            continue
        out = Network()
        out.CopyFrom(case)  # With its own setpoints and voltages, and only the governors' work.
        for table in ("lines", "transformers", "generators"):
            for row, solved in zip(getattr(out, table), getattr(after.network, table), strict=True):
                row.out_of_service = solved.out_of_service
        for unit, solved in zip(out.generators, after.network.generators, strict=True):
            unit.p_mw = solved.p_mw
        alone = client.remedy(
            network=out, ac=True, options={"q_limits": True, **BAND, **no_actions}
        )
        assert_same(
            *(
                [
                    one
                    for one in side.violations
                    if one.element not in standing and one.kind < api.VIOLATION_KIND_NO_SOLUTION
                ]
                for side in (listed, alone)
            )
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_elements_changes_nothing(seed):
    case, rng = random_network(seed), np.random.default_rng(seed)
    shuffled = Network(base_mva=100)
    for table in ("buses", "lines", "transformers", "generators", "loads"):
        rows = getattr(case, table)
        getattr(shuffled, table).extend(rows[k] for k in rng.permutation(len(rows)).tolist())
    (first, ours), (second, theirs) = screened(case), screened(shuffled)
    assert ours.keys() == theirs.keys()
    assert_same(first.intact.violations, second.intact.violations)
    for name, row in ours.items():
        assert_same(row.violations, theirs[name].violations)


def pypower_finds_nothing(case, folder):
    write_network(case, folder / "case.m")
    base, lines = Case.read(folder / "case.m").solved(True), len(case.lines)
    outages = [
        {},
        *({"branches": [k]} for k in range(lines)),
        {"branches": [lines, lines + 1, lines + 2]},
    ]
    for out in outages + [{"generators": [k]} for k in range(len(case.generators))]:
        after, _ = base.after(True, **out)
        if after is None or after.bus[~after.live, PD].any() or after.loading_pct().max() > 100.001:
            return False
        vm, gen = after.vm[:-1], after.gen[after.regulating]
        p_beyond = np.maximum(gen[:, PG] - gen[:, PMAX], gen[:, PMIN] - gen[:, PG]) / gen[:, PMAX]
        q_beyond = np.maximum(gen[:, QG] - gen[:, QMAX], gen[:, QMIN] - gen[:, QG]) / (
            2 * gen[:, QMAX]
        )
        if (
            vm.min() < 0.93 - 1e-5
            or vm.max() > 1.06 + 1e-5
            or p_beyond.max() > 0.02
            or q_beyond.max() > 0.01
        ):
            return False
    return True


def test_a_study_is_secure_just_when_an_independent_ac_check_finds_nothing(tmp_path):
    verdicts = []
    for seed in SEEDS:
        case = random_network(seed, tight=False)
        result = client.study(
            network=case,
            every_outage=True,
            q_limits=True,
            criteria=BAND | {"load_margin_min_pct": 0},
        )
        assert result.secure == pypower_finds_nothing(case, tmp_path), seed
        verdicts.append(result.secure)
    assert 5 <= sum(verdicts) <= len(verdicts) - 5
