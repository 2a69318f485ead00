"""The data behind the part of a study's report that is worked in: its findings and its network."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from google.protobuf.json_format import MessageToDict

from gridward.equipment.ids import ElementId
from gridward.formats.text.csv_writer import NEEDS_MARK
from gridward.messages import enum_word
from gridward.report.layout import places_of
from gridward.report.views.remedial import alternatives
from gridward.study.listing import ungrouped
from gridward.study.released import table_of
from gridward.text.equipment import Equipment
from gridward.text.remedies import action_in_words, move_in_words, shedding_in_words
from gridward.text.violations import unit_of
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.network_pb2 import Bus
from gridward.v1.remedial_pb2 import CaseResult
from gridward.v1.study_pb2 import Finding, StudyResult


def explorer_data(result: StudyResult) -> dict[str, Any]:
    """Buses and branches are columns, in the order of the study's state."""
    row = {bus.id: k for k, bus in enumerate(result.state.buses)}
    ends = {one.element: [one.from_bus, one.to_bus] for one in result.state.branches}
    table = table_of(result)
    equipment = Equipment(result)

    def buses(*elements: str) -> list[int]:
        named = (ends.get(element) or ElementId.parse(element).buses for element in elements)
        return [row[bus] for own in named for bus in own if bus in row]

    def entry(finding: Finding) -> dict[str, Any]:
        others = [one.element for one in finding.violations if one.element != finding.element]
        measured = bool(finding.value or finding.limit)
        return {
            "severity": enum_word(finding, "severity"),
            "kind": enum_word(finding, "kind") if finding.kind else "",
            "message": finding.message,
            "action": finding.action,
            "element": finding.element,
            "buses": buses(finding.element),
            "others": others,
            "other_buses": buses(*others),
            "scenario": finding.scenario,
            "contingencies": list(finding.contingencies),
            "step": "" if finding.violations else finding.step,
            "value": _rounded([finding.value])[0] if measured else None,
            "limit": _rounded([finding.limit])[0] if measured else None,
            "unit": unit_of(finding.kind),
        }

    return {
        "name": result.name,
        "needs_mark": NEEDS_MARK.pattern,
        **_network(result, row),
        "findings": [entry(finding) for finding in result.findings],
        "violations": [entry(finding) for finding in ungrouped(result, table, equipment)],
        "cases": [
            {"name": one.name, "buses": buses(*one.contingency.elements), **_case(one, equipment)}
            for one in table.failing()
            if not one.scenario
        ],
    }


def _network(result: StudyResult, row: dict[str, int]) -> dict[str, Any]:
    states, branches = result.state.buses, result.state.branches
    described = {bus.id: bus for bus in result.buses}
    buses = [described.get(state.id) or Bus(id=state.id) for state in states]
    ends = np.array([(row[b.from_bus], row[b.to_bus]) for b in branches], np.int64).reshape(-1, 2).T
    places, given = places_of(buses, *ends)
    texts = ("id", "name", "area", "nominal_kv", "star_point")
    numbers = ("vm_pu", "generation_mw", "load_mw")
    return {
        "on_coordinates": given,
        "buses": {name: [getattr(bus, name) for bus in buses] for name in texts}
        | {name: _rounded(getattr(bus, name) for bus in states) for name in numbers}
        | {"x": _rounded(places[:, 0]), "y": _rounded(places[:, 1])},
        "branches": {
            "element": [branch.element for branch in branches],
            "circuit": [ElementId.parse(branch.element).label for branch in branches],
            "from": ends[0].tolist(),
            "to": ends[1].tolist(),
            "p_from_mw": _rounded(branch.p_from_mw for branch in branches),
            "loading_pct": _rounded(branch.loading_pct for branch in branches),
            "open": [k for k, branch in enumerate(branches) if not branch.in_service],
        },
    }


def _case(case: CaseResult, equipment: Equipment) -> dict[str, Any]:
    remedy = case.remedy
    actions = [
        *(action_in_words(one, equipment) for one in remedy.controls),
        *(move_in_words(one, equipment) for one in remedy.moves),
        *(shedding_in_words(one, equipment) for one in remedy.curtailments if not one.cut_off),
    ]
    return {
        "outages": list(case.contingency.elements),
        "broken": _elements(case.violations),
        "left": _elements([*remedy.left, *remedy.ac_check.violations]),
        "actions": actions,
        "binding": [one.element for one in remedy.reliefs if one.binding],
        "alternatives": [f"{title}: {text}." for title, text in alternatives(remedy).items()],
        "surroundings": MessageToDict(
            remedy.surroundings,
            preserving_proto_field_name=True,
            always_print_fields_with_no_presence=True,
        ),
    }


def _elements(violations: Iterable[Violation]) -> list[str]:
    return list(dict.fromkeys(one.element for one in violations))


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
