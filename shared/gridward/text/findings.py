"""A study's findings on its base case and its contingencies, in words."""

from gridward.equipment.ids import ElementId
from gridward.errors import listed
from gridward.security.results import is_base_case, is_made_worse
from gridward.text.checks import Words
from gridward.text.equipment import Equipment
from gridward.text.numbers import and_more, contingencies, megawatts
from gridward.text.remedies import remedy_action
from gridward.text.violations import amount_in_words, violation_in_words
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.contingency_pb2 import Violation
from gridward.v1.remedial_pb2 import CaseResult
from gridward.v1.security_pb2 import FeederCause

UNENFORCED = "Reactive limits were not enforced. Set q_limits: true to see what the voltages do."
NO_REMEDY_SOUGHT = "No remedy was sought."
_SETTLE_THE_STATE = "First find out whether that is so."
_MAX_NAMED = 3
_NO_PAUSE = (
    kinds.VIOLATION_KIND_NO_SOLUTION,
    kinds.VIOLATION_KIND_SHORTFALL,
    kinds.VIOLATION_KIND_SURPLUS,
    kinds.VIOLATION_KIND_ISLAND,
)
"""Their words hold no comma of their own."""


def violation_message(
    violation: Violation, case: CaseResult, equipment: Equipment, alike: int = 1, others: int = 0
) -> str:
    """With its contingency. `alike` counts the violations there that it stands for, and `others`
    the other contingencies."""
    has_cause = not is_base_case(case)
    text = violation_in_words(violation, equipment, opens_sentence=True, brief=has_cause)
    text += and_more(alike)
    if has_cause:
        pause = "" if _is_bare_loading(violation) or violation.kind in _NO_PAUSE else ","
        text += f"{pause} {condition(case, equipment, violation.element)}"
    if case.scenario:
        text += f", in the state {case.scenario}"
    text += other_contingencies(others)
    if is_made_worse(violation):
        base_value = amount_in_words(violation.kind, violation.base_value, violation.limit)
        text += f"; {base_value} with nothing out"
    return text


def _is_bare_loading(violation: Violation) -> bool:
    return violation.kind == kinds.VIOLATION_KIND_OVERLOAD and round(violation.limit, 6) == 100


def condition(case: CaseResult, equipment: Equipment, about: str = "") -> str:
    """Such as "if branch:7:8:1 trips". `about` is the element that has just been named."""
    contingency = case.contingency
    if contingency.name or contingency.changes:
        return f"in contingency {case.name}"
    clauses = []
    if len(opens := contingency.elements) == 1:
        clauses.append(f"{equipment.beside(opens[0], about)} trips")
    elif opens:
        clauses.append(f"{equipment.all_of(opens)} trip")
    if closes := contingency.closes:
        clauses.append(f"{equipment.all_of(closes)} {'closes' if len(closes) == 1 else 'close'}")
    return f"if {' and '.join(clauses)}"


def other_contingencies(number: int) -> str:
    return f", and in {contingencies(number, 'other')}" if number else ""


def shedding(shed_mw: float, elsewhere: CaseResult | None, equipment: Equipment) -> str:
    where = "" if elsewhere is None else f" {condition(elsewhere, equipment)}"
    return f"; the remedy sheds {megawatts(shed_mw)}{where}"


def what_to_do(violation: Violation, case: CaseResult, equipment: Equipment) -> str:
    if case.scenario:
        return _SETTLE_THE_STATE
    match violation.kind:
        case kinds.VIOLATION_KIND_LOAD_CUT_OFF | kinds.VIOLATION_KIND_BLACKOUT if is_base_case(
            case
        ):
            return "Reconnect it, or mark it out of service."
        case kinds.VIOLATION_KIND_LOAD_CUT_OFF:
            return "Give that load a second supply, or accept the loss with load_loss_max_mw."
        case kinds.VIOLATION_KIND_BLACKOUT:
            return "Give that area another supply."
        case kinds.VIOLATION_KIND_ISLAND:
            return _for_an_island(violation, case)
    for cause in case.causes:
        if cause.kind == violation.kind:
            return _on_a_feeder(violation, cause)
    if not case.remedy.ac:
        return NO_REMEDY_SOUGHT
    return remedy_action(case.remedy, violation, equipment)


def _for_an_island(violation: Violation, case: CaseResult) -> str:
    (bus,) = ElementId.parse(violation.element).buses
    island = next(island for island in case.islands if island.bus == bus)
    move = f"{'gain' if island.imbalance_mw > 0 else 'drop'} {megawatts(abs(island.imbalance_mw))}"
    return (
        f"Its generators must {move} at once, or its {megawatts(island.load_mw)} of load is lost. "
        "Give it a second tie, accept the loss with load_loss_max_mw, or simulate the trip and "
        "then raise island_imbalance_max_pct."
    )


def surviving_islands(cases: list[CaseResult], equipment: Equipment) -> Words:
    """The one warning on islands that are near enough in balance, or whose load may be lost."""
    first = cases[0]
    island = first.islands[0]
    when = condition(first, equipment) + other_contingencies(len(cases) - 1)
    message = (
        f"An island of {megawatts(island.load_mw)} forms around {equipment.bus(island.bus)} "
        f"{when}, and is within the criteria"
    )
    return Words(message, "If its load must not be lost, check that it can hold its frequency.")


def hunting(controls: list[str], case: CaseResult | None, equipment: Equipment) -> Words:
    when = "" if case is None else f" {condition(case, equipment)}"
    names = listed(map(equipment.in_words, controls), _MAX_NAMED)
    return Words(f"The control of {names} hunts{when}", "Widen its band.")


def _on_a_feeder(violation: Violation, cause: FeederCause) -> str:
    """Where to look. None of it was tried, so it gives no amounts."""
    if violation.kind == kinds.VIOLATION_KIND_OVERLOAD:
        if not cause.phase_currents_a:
            return "Move load to another supply, or uprate it."
        currents = ", ".join(f"{amperes:.0f}" for amperes in cause.phase_currents_a)
        return f"Its phases carry {currents} A. Move load from the heaviest to the lightest."
    if not (where := listed(cause.steepest_branches)):
        return "Look at the source's voltage."
    if violation.kind == kinds.VIOLATION_KIND_UNBALANCE:
        return f"It grows most across {where}. Spread the load beyond that evenly, or add a phase."
    way = "rises" if violation.value > violation.limit else "falls"
    if cause.regulators_at_limit:
        regulator = f"The regulator before it is at its limit: {listed(cause.regulators_at_limit)}."
    elif cause.regulators:
        regulator = f"The regulator before it is {listed(cause.regulators)}: look at its settings."
    else:
        regulator = "No regulator lies on the way to it."
    return f"The voltage {way} most across {where}. {regulator}"
