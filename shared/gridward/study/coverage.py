"""What a verdict does not cover: what was assumed, and what was asked for and not checked."""

from collections.abc import Iterator
from typing import Any

from gridward.errors import listed
from gridward.study.tasks import unchecked
from gridward.summaries import count, megawatts
from gridward.v1.study_pb2 import Finding, StudyRequest, StudyResult

NO_ESTIMATE = "No state could be estimated, so the case's own power flow was studied."
NO_CONTINGENCY = "No contingency was studied."
_NO_RATINGS = "No branch has a rating, so no loading was checked"
_MOST_NAMED = 3


def omissions(study: StudyRequest) -> Iterator[Finding]:
    for text in study.unchecked:
        yield unchecked(f"Left out: {text.rstrip('.')}", "Fix that, and run the study again.")
    if _loading_is_asked_for(study) and (ratings := _ratings(study)) and not any(ratings):
        yield unchecked(_NO_RATINGS, "Give the branches their ratings.")


def assumptions(study: StudyRequest, result: StudyResult) -> Iterator[str]:
    ratings, monitored = _ratings(study), study.criteria.monitored
    if study.measurements and not result.HasField("estimate"):
        yield NO_ESTIMATE
    if unrated := ratings.count(0):
        if unrated < len(ratings):
            yield some_unrated(unrated, len(ratings))
        elif not _loading_is_asked_for(study):
            yield f"{_NO_RATINGS}."
    if monitored.branches:
        yield f"Only {count(len(monitored.branches), 'monitored branch')} had the loading checked."
    if monitored.buses:
        yield f"Only {count(len(monitored.buses), 'monitored bus')} had the voltage band checked."
    if not (study.outages or study.contingencies or study.every_outage):
        yield NO_CONTINGENCY
    if frozen := _frozen(study):
        yield f"These move only as part of a remedy, and not by themselves: {listed(frozen)}."
    runs: list[Any] = [result.modes, *(fault.run.outcome for fault in result.faults)]
    if bare := max((run.unmodelled for run in runs), key=len):
        names = listed((generator.element for generator in bare), _MOST_NAMED)
        amount = f"{count(len(bare), 'generator')} giving {megawatts(sum(u.p_mw for u in bare))}"
        yield f"The dynamic checks have no model for {amount}: {names}."
        if stiff := listed(generator.element for generator in bare if generator.infinite_bus):
            yield f"They take {stiff} as an infinite bus, which always holds the frequency."


def some_unrated(unrated: int, branches: int) -> str:
    some = f"{unrated:,} of {branches:,} branches"
    return f"The loading of {some} was not checked, for want of a rating."


def _frozen(study: StudyRequest) -> list[str]:
    network, acting = study.network, study.controls
    devices: list[tuple[str, bool, Any, str]] = [
        ("tap changer", acting.taps, network.transformers, "tap_changer"),
        ("switched shunt", acting.shunts, network.shunts, "switching"),
        ("phase shifter", acting.phase_shifters, network.transformers, "phase_shifter"),
    ]
    held = {
        noun: sum(row.HasField(field) and not row.out_of_service for row in rows)
        for noun, on, rows, field in devices
        if not on
    }
    return [count(number, noun) for noun, number in held.items() if number]


def _ratings(study: StudyRequest) -> list[float]:
    """Of the lines and transformers in service; 0 for none."""
    network, feeder = study.network, study.network.feeder
    rows: list[Any] = [*network.lines, *network.transformers]
    rated = [(row, row.rating_mva) for row in rows if row.r_pu or row.x_pu]
    rated += [(row, row.rating_a) for row in feeder.lines if not row.switch]
    rated += [(row, row.normal_kva) for row in feeder.transformers]
    return [max(rating, 0) for row, rating in rated if not row.out_of_service]


def _loading_is_asked_for(study: StudyRequest) -> bool:
    """A listed contingency may be there for its voltages alone. N-1 as a whole is about loading."""
    criteria = study.criteria
    stated = criteria.HasField("loading_max_pct") or criteria.rating or criteria.outage_rating
    return bool(stated or study.every_outage)
