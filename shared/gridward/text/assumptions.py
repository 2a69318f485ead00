"""What a study's verdict takes on trust, in words. Its accepted caveats are worded with those."""

from collections.abc import Iterator
from typing import Any

from gridward.errors import did_you_mean, listed
from gridward.text.numbers import count
from gridward.v1 import security_pb2
from gridward.v1.study_pb2 import StudyRequest, StudyResult

NO_ESTIMATE = "No state could be estimated, so the case's own power flow was studied."
NO_CONTINGENCY = "No contingency was studied."
_NOT_IN_ALL = {
    security_pb2.EQUIPMENT_KIND_SHUNTS: "shunt",
    security_pb2.EQUIPMENT_KIND_SOURCES: "source",
}


def assumptions_of(study: StudyRequest, result: StudyResult) -> Iterator[str]:
    if study.measurements and not result.HasField("estimate"):
        yield NO_ESTIMATE
    if taps := listed(tap.element for tap in result.estimate.taps if not tap.HasField("sigma")):
        yield f"No measurement gives the taps of {taps}, so their controls were taken to set them."
    monitored = study.criteria.monitored
    unmonitored = {row.equipment for row in result.coverage.rows if row.unmonitored}
    if unmonitored - {security_pb2.EQUIPMENT_KIND_BUSES}:
        yield f"Only {count(len(monitored.branches), 'monitored branch')} had the loading checked."
    if security_pb2.EQUIPMENT_KIND_BUSES in unmonitored:
        yield f"Only {count(len(monitored.buses), 'monitored bus')} had the voltage band checked."
    if not result.contingencies:
        yield NO_CONTINGENCY
    elif study.every_outage:
        yield from _left_out_of_all(result.coverage)
    if study.contingencies or study.every_outage:
        yield from _checked_under_listed_outages_alone(study)
    if result.contingencies and result.state.phases:
        yield "Each outage is judged once the controls have acted, and no tie closes by itself."
    if frozen := _frozen(study):
        yield f"These move only as part of a remedy, and not by themselves: {listed(frozen)}."


def infinite_buses(generators: list[str]) -> str:
    names = listed(generators)
    return f"The dynamic checks take {names} as an infinite bus, which always holds the frequency."


def start_from_limits(generators: list[str]) -> str:
    names = listed(generators)
    return f"These generators are dispatched beyond their limits, and start from those: {names}."


def nothing_to_accept(name: str, known: list[str]) -> str:
    return f'There is no caveat "{name}" to accept.{did_you_mean(name, known)}'


def _checked_under_listed_outages_alone(study: StudyRequest) -> Iterator[str]:
    asked_for = {"Load margins": study.criteria.load_margin_min_pct, "Banks": study.banks}
    for what, is_asked_for in asked_for.items():
        if is_asked_for:
            yield (
                f"{what} were checked with nothing out and under the outages that are listed as "
                'elements, and not under "all" or named contingencies.'
            )


def _left_out_of_all(coverage: security_pb2.Coverage) -> Iterator[str]:
    untried = {
        row.equipment: row.total - row.out_of_service - row.tried
        for row in coverage.rows
        if row.equipment in _NOT_IN_ALL
    }
    if parts := [count(number, _NOT_IN_ALL[kind]) for kind, number in untried.items() if number]:
        has_shunts = untried.get(security_pb2.EQUIPMENT_KIND_SHUNTS)
        cure = ' To try the shunts, list "shunts" beside "all".' if has_shunts else ""
        yield f"The single outages leave out {' and '.join(parts)}.{cure}"


def _frozen(study: StudyRequest) -> list[str]:
    network = study.network
    acting = study.controls
    devices: list[tuple[str, bool, Any, str]] = [
        ("tap changer", acting.taps, network.transformers, "tap_changer"),
        ("switched shunt", acting.shunts, network.shunts, "switching"),
        ("phase shifter", acting.phase_shifters, network.transformers, "phase_shifter"),
    ]
    held = {
        noun: sum(row.HasField(field) and not row.out_of_service for row in rows)
        for noun, acts, rows, field in devices
        if not acts
    }
    return [count(number, noun) for noun, number in held.items() if number]
