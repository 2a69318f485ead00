"""Results in words that both a study's findings and the reports use."""

import re
from itertools import groupby
from operator import attrgetter

from gridward.errors import listed
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.oscillation_pb2 import Mode
from gridward.v1.remedial_pb2 import (
    ACTION_KIND_PHASE_SHIFT,
    ACTION_KIND_REDISPATCH,
    ACTION_KIND_SETPOINT,
    ACTION_KIND_SHUNT,
    ACTION_KIND_TAP,
    AcCheck,
    Action,
    RemedyResult,
    ScreenedOutage,
    UnitMove,
    VoltageViolation,
)
from gridward.v1.transients_pb2 import BankSizing

_MOST_NAMED = 3
_UNITS = {
    "%": ("OVERLOAD", "NO_SOLUTION", "LOAD_MARGIN", "DAMPING", "UNBALANCE"),
    "pu": ("LOW_VOLTAGE", "HIGH_VOLTAGE", "VOLTAGE_STEP"),
    "MW": ("INTERFACE", "GENERATOR_P", "BLACKOUT", "SHORTFALL", "SURPLUS", "LOAD_CUT_OFF"),
    "Mvar": ("GENERATOR_Q",),
    "degrees": ("LOSS_OF_SYNCHRONISM",),
    "Hz": ("FREQUENCY",),
}
_BUSES_IN_A_NAME = {"transformer": 3, "branch": 2, "hvdc": 2, "interface": 0, "area": 0}


def buses_in(element: str) -> list[str]:
    """The bus ids in a name such as "branch:7:8:1" or "gen:3"."""
    kind, *parts = element.split(":")
    return parts[: _BUSES_IN_A_NAME.get(kind, 1)]


def count(number: int, noun: str, many: str = "") -> str:
    plural = many or noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 99.95 else f"{value:.3g} MW"


def beyond(value: float, limit: float, decimals: int) -> str:
    """A value with these decimals, or with as many more as it takes to tell it from its limit."""
    while round(value, decimals) == round(limit, decimals) and value != limit and decimals < 7:
        decimals += 1
    return f"{value:z,.{decimals}f}"


def action_in_words(action: Action) -> str:
    change, name = action.after - action.before, action.element
    verb = "raise" if change > 0 else "lower"
    steps = f" by {count(abs(action.steps), 'step')}" * bool(action.steps)
    generators = listed(name.split(" + "), 2)
    return {
        ACTION_KIND_SETPOINT: f"{verb} the voltage of {generators} to {action.after:.3f} pu",
        ACTION_KIND_SHUNT: f"switch {name} from {action.before:z.4g} to {action.after:z.4g} Mvar",
        ACTION_KIND_TAP: f"{verb} the tap of {name}{steps} to {action.after:.4f}",
        ACTION_KIND_PHASE_SHIFT: f"turn {name}{steps} to {action.after:z.1f} degrees",
        ACTION_KIND_REDISPATCH: f"{verb} {name} by {megawatts(abs(change))}",
    }.get(action.kind, f"shed {megawatts(abs(change))} of {name}")


def move_in_words(move: UnitMove) -> str:
    moved = Action(
        kind=ACTION_KIND_REDISPATCH,
        element=move.element,
        before=move.before_mw,
        after=move.after_mw,
    )
    return f"trip {move.element}" if move.tripped else action_in_words(moved)


def remedy_action(remedy: RemedyResult, kind: int = 0) -> str:
    """What the operator does, in a few sentences. An AC remedy adds what its check found, for
    this kind of violation if one is given."""
    steps = map(action_in_words, remedy.controls), map(move_in_words, remedy.moves)
    sentences = [text for part in steps if (text := listed(part, _MOST_NAMED))]
    for cut_off, words in ((False, "shed {} at bus {}"), (True, "{} is cut off at bus {}")):
        if rows := [row for row in remedy.curtailments if row.cut_off == cut_off]:
            amount = megawatts(sum(row.curtailed_mw for row in rows))
            sentences.append(words.format(amount, listed((row.bus for row in rows), _MOST_NAMED)))
    acts = has_actions(remedy)
    if remedy.ac and acts:
        sentences.append(f"checked by AC power flow{_worst_after(remedy, kind)}")
    if remedy.left:
        left = violation_in_words(remedy.left[0]) + and_more(len(remedy.left))
        sentences += [f"still, {left}"] * acts + [
            remedy.why_left.rstrip(".") or "no action clears this"
        ]
    if remedy.HasField("best_forbidden"):
        sentences.append(
            f"of what is forbidden, it would help most to {action_in_words(remedy.best_forbidden)}"
        )
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences) or "No action is needed."


def has_actions(remedy: RemedyResult) -> bool:
    return bool(remedy.controls or remedy.moves or shed_mw(remedy))


def shed_mw(remedy: RemedyResult) -> float:
    """The load that is shed by choice, without what is cut off."""
    return sum(row.curtailed_mw for row in remedy.curtailments if not row.cut_off)


def _worst_after(remedy: RemedyResult, kind: int) -> str:
    """The value after the remedy, of the limit of this kind or else of the first."""
    for one in sorted(remedy.reliefs, key=lambda one: one.kind != kind):
        if one.kind == kinds.VIOLATION_KIND_OVERLOAD:
            return f": {max(r.after for r in remedy.reliefs if r.kind == one.kind):.1f}%"
        if one.kind in (kinds.VIOLATION_KIND_LOW_VOLTAGE, kinds.VIOLATION_KIND_HIGH_VOLTAGE):
            worst = min if one.kind == kinds.VIOLATION_KIND_LOW_VOLTAGE else max
            return f": {worst(r.after for r in remedy.reliefs if r.kind == one.kind):.3f} pu"
        if one.kind == kind == kinds.VIOLATION_KIND_VOLTAGE_STEP:
            return (
                f": a step of {max(abs(r.after) for r in remedy.reliefs if r.kind == kind):.3f} pu"
            )
        if one.kind == kinds.VIOLATION_KIND_INTERFACE:
            return f": {abs(one.after):.1f} MW on {one.element.partition(':')[2]}"
    return ""


def unit_of(kind: kinds.ViolationKind.ValueType) -> str:
    """That of a violation's value and limit; empty for a pure number."""
    name = kinds.ViolationKind.Name(kind).removeprefix("VIOLATION_KIND_")
    return next((unit for unit, names in _UNITS.items() if name in names), "")


def violation_in_words(found: kinds.Violation, about: str = "") -> str:
    """`about` follows the element's name, and says more of it."""
    value, limit, name = (
        found.value,
        found.limit,
        re.sub("^(bus|interface):", r"\1 ", found.element)
        + about
        + f", phase {found.phase}," * bool(found.phase),
    )
    side = "above" if value > limit else "below"
    match found.kind:
        case kinds.VIOLATION_KIND_OVERLOAD:
            return f"{name} is loaded {beyond(value, limit, 1)}%, above {limit:g}%"
        case kinds.VIOLATION_KIND_LOW_VOLTAGE | kinds.VIOLATION_KIND_HIGH_VOLTAGE:
            return f"{name} is at {beyond(value, limit, 3)} pu, {side} {limit:g}"
        case kinds.VIOLATION_KIND_VOLTAGE_STEP:
            step = beyond(abs(value), abs(limit), 3)
            return (
                f"{name} {'rises' if value > 0 else 'drops'} by {step} pu, more than {abs(limit):g}"
            )
        case kinds.VIOLATION_KIND_UNBALANCE:
            return f"{name} has a voltage unbalance of {beyond(value, limit, 1)}%, above {limit:g}%"
        case kinds.VIOLATION_KIND_INTERFACE:
            return f"{name} carries {beyond(abs(value), abs(limit), 1)} MW, above {abs(limit):g}"
        case kinds.VIOLATION_KIND_GENERATOR_P | kinds.VIOLATION_KIND_GENERATOR_Q:
            unit = "MW" if found.kind == kinds.VIOLATION_KIND_GENERATOR_P else "Mvar"
            return f"{name} gives {beyond(value, limit, 1)} {unit}, {side} its limit of {limit:zg}"
        case kinds.VIOLATION_KIND_NO_SOLUTION:
            how = "runs away upward" if found.voltage_rises else "collapses"
            return f"the power flow has no solution: the voltage {how} near {name}"
        case kinds.VIOLATION_KIND_BLACKOUT:
            return f"nothing supplies {megawatts(value)} of load, the most at {name}"
        case kinds.VIOLATION_KIND_SHORTFALL:
            return f"the generators are {megawatts(value)} short"
        case kinds.VIOLATION_KIND_SURPLUS:
            return f"the generators cannot come down by the last {megawatts(value)}"
    return f"{megawatts(value)} of load is cut off, the most at {name}"


def _out_of_band(violation: VoltageViolation) -> str:
    side = "below" if violation.vm_pu < violation.limit_pu else "above"
    return f"bus {violation.bus} at {violation.vm_pu:.3f} pu, {side} {violation.limit_pu:g}"


def and_more(total: int) -> str:
    return f" (and {total - 1} more)" if total > 1 else ""


def ac_trouble(check: AcCheck) -> str:
    """Empty if the state passes."""
    if not check.converged:
        return "the power flow has no solution"
    parts = [
        f"{worst.element} at {worst.loading_pct:.1f}%{and_more(len(check.overloads))}"
        for worst in check.overloads[:1]
    ]
    voltages = check.voltage_violations
    parts += [_out_of_band(worst) + and_more(len(voltages)) for worst in voltages[:1]]
    others = [one for one in check.violations if one.kind > kinds.VIOLATION_KIND_HIGH_VOLTAGE]
    parts += [violation_in_words(worst) + and_more(len(others)) for worst in others[:1]]
    return "; ".join(parts)


def outage_effect(row: ScreenedOutage) -> str:
    if row.violations:
        groups = (list(group) for _, group in groupby(row.violations, attrgetter("kind")))
        return "; ".join(violation_in_words(alike[0]) + and_more(len(alike)) for alike in groups)
    worst = row.worst_overload
    parts = {
        "no AC solution": row.diverges,
        "splits the grid": row.splits,
        f"{megawatts(row.unsupplied_mw)} unsupplied": row.unsupplied_mw,
        f"{megawatts(row.surplus_mw)} too much output": row.surplus_mw,
        f"{worst.element} at {worst.loading_pct:.0f}%{and_more(row.overloads)}": row.overloads,
        _out_of_band(row.worst_voltage): row.HasField("worst_voltage"),
    }
    return "; ".join(text for text, holds in parts.items() if holds)


def mode_in_words(mode: Mode) -> str:
    if not mode.imag:
        return f"A real eigenvalue of {mode.real:+.3g} a second grows without swinging"
    return f"{mode.frequency_hz:.2f} Hz mode damped {mode.damping_pct:z.1f}%"


def swing_in_words(mode: Mode) -> str:
    """Who swings against whom. Empty for a control mode."""
    if not mode.group:
        return ""
    against = listed(mode.against, _MOST_NAMED) or "the rest of the grid"
    verb = "swings" if len(mode.group) == 1 else "swing"
    return f"{listed(mode.group, _MOST_NAMED)} {verb} against {against}"


def bank_advice(bank: BankSizing) -> str:
    if not bank.steps:
        return f"Leave {bank.element} open: no step of it fits."
    if bank.steps == 1:
        return f"{bank.element} can be closed whole."
    split = f"{bank.steps} steps of {bank.size_mvar / bank.steps:.3g} Mvar"
    return f"Split {bank.element} into {split}; up to {bank.largest_step_mvar:.3g} Mvar fits."
