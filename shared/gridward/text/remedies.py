"""Remedial actions in words."""

from collections.abc import Hashable, Iterable, Iterator

from gridward.equipment.ids import joined, names_in
from gridward.errors import listed
from gridward.security.results import has_actions, is_beyond_limit, is_made_worse, relief_of
from gridward.text.equipment import IDS_ALONE, Equipment
from gridward.text.numbers import and_more, capitalised, count, megawatts
from gridward.text.violations import amount_in_words, violation_in_words
from gridward.v1 import remedial_pb2 as api
from gridward.v1.contingency_pb2 import Violation

_MAX_NAMED = 3


def action_in_words(action: api.Action, equipment: Equipment = IDS_ALONE) -> str:
    change = action.after - action.before
    name = listed(map(equipment.in_words, names_in(action.element)), _MAX_NAMED)
    verb = "raise" if change > 0 else "lower"
    steps = f" by {count(abs(action.steps), 'step')}" if action.steps else ""
    match action.kind:
        case api.ACTION_KIND_SETPOINT:
            return f"{verb} the voltage of {name} to {action.after:.3f} pu"
        case api.ACTION_KIND_SHUNT:
            return f"switch {name} from {action.before:z.4g} to {action.after:z.4g} Mvar"
        case api.ACTION_KIND_TAP:
            return f"{verb} the tap of {name}{steps} to {action.after:.4f}"
        case api.ACTION_KIND_PHASE_SHIFT:
            return f"turn {name}{steps} to {action.after:z.1f} degrees"
        case api.ACTION_KIND_REDISPATCH:
            return f"{verb} {name} by {megawatts(abs(change))}"
    return f"shed {megawatts(abs(change))} of {name}"


def move_in_words(move: api.UnitMove, equipment: Equipment = IDS_ALONE) -> str:
    if move.tripped:
        return f"trip {equipment.in_words(move.element)}"
    redispatch = api.Action(
        kind=api.ACTION_KIND_REDISPATCH,
        element=move.element,
        before=move.before_mw,
        after=move.after_mw,
    )
    return action_in_words(redispatch, equipment)


def shedding_in_words(curtailment: api.Curtailment, equipment: Equipment = IDS_ALONE) -> str:
    return f"shed {megawatts(curtailment.curtailed_mw)} at {equipment.bus(curtailment.bus)}"


def remedy_action(
    remedy: api.RemedyResult, about: Violation | None = None, equipment: Equipment = IDS_ALONE
) -> str:
    """What the operator does, in a few sentences.

    An AC remedy adds what its check found for the violation that it is `about`, or else the first.
    """
    sentences = list(_actions(remedy, equipment))
    acts = has_actions(remedy)
    if about is None and remedy.violations:
        about = remedy.violations[0]
    if remedy.ac and acts:
        sentences.append(f"checked by AC power flow{_afterwards(remedy, about)}")
    if remedy.left:
        if acts:
            residual = violation_in_words(remedy.left[0], equipment) + and_more(len(remedy.left))
            sentences.append(f"still, {residual}")
        sentences.append(remedy.why_left.rstrip(".") or "no action clears this")
    if remedy.HasField("best_forbidden"):
        forbidden = action_in_words(remedy.best_forbidden, equipment)
        sentences.append(f"of what is forbidden, it would help most to {forbidden}")
    return " ".join(f"{capitalised(text)}." for text in sentences) or "No action is needed."


def _actions(remedy: api.RemedyResult, equipment: Equipment) -> Iterator[str]:
    if remedy.controls:
        controls = _alike_together(remedy.controls)
        yield listed((action_in_words(one, equipment) for one in controls), _MAX_NAMED)
    if remedy.moves:
        yield listed((move_in_words(one, equipment) for one in remedy.moves), _MAX_NAMED)
    for cut_off, form in ((False, "shed {} at {}"), (True, "{} is cut off at {}")):
        if rows := [row for row in remedy.curtailments if row.cut_off == cut_off]:
            amount = megawatts(sum(row.curtailed_mw for row in rows))
            yield form.format(amount, listed((equipment.bus(row.bus) for row in rows), _MAX_NAMED))


def _alike_together(controls: Iterable[api.Action]) -> Iterator[api.Action]:
    """Setpoints that move the same way to the same voltage read as one action."""
    groups: dict[Hashable, list[api.Action]] = {}
    for number, action in enumerate(controls):
        is_setpoint = action.kind == api.ACTION_KIND_SETPOINT
        key = (action.after > action.before, f"{action.after:.3f}") if is_setpoint else number
        groups.setdefault(key, []).append(action)
    for group in groups.values():
        together = api.Action()
        together.CopyFrom(group[0])
        together.element = joined(action.element for action in group)
        yield together


def _afterwards(remedy: api.RemedyResult, about: Violation | None) -> str:
    """The figure of that same element. One that is still beyond its limit says why it may be."""
    if about is None or (relief := relief_of(remedy, about)) is None:
        return ""
    figure = f": {amount_in_words(about.kind, relief.after, about.limit)}"
    is_residual = any((one.kind, one.element) == (about.kind, about.element) for one in remedy.left)
    if is_beyond_limit(about, relief.after) and not is_residual and is_made_worse(about):
        base_value = amount_in_words(about.kind, about.base_value, about.limit)
        return f"{figure}, against {base_value} with nothing out"
    return figure
