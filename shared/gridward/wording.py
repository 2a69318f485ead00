"""Results in words that both a study's findings and the reports use."""

from gridward.errors import listed
from gridward.v1.oscillation_pb2 import Mode
from gridward.v1.remedial_pb2 import AcCheck, RemedyResult, ScreenedOutage, VoltageViolation
from gridward.v1.transients_pb2 import BankSizing

_MOST_NAMED = 3


def count(number: int, noun: str, many: str = "") -> str:
    plural = many or noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 99.95 else f"{value:.3g} MW"


def remedy_action(remedy: RemedyResult) -> str:
    """What the operator does, in a sentence or two."""
    moves = []
    for move in remedy.moves:
        change = move.after_mw - move.before_mw
        verb = "raise" if change > 0 else "lower"
        moves.append(
            f"trip {move.element}"
            if move.tripped
            else f"{verb} {move.element} by {megawatts(abs(change))}"
        )
    sentences = [listed(moves, _MOST_NAMED)] if moves else []
    for cut_off, words in ((False, "shed {} at bus {}"), (True, "{} is cut off at bus {}")):
        if rows := [row for row in remedy.curtailments if row.cut_off == cut_off]:
            amount = megawatts(sum(row.curtailed_mw for row in rows))
            sentences.append(words.format(amount, listed((row.bus for row in rows), _MOST_NAMED)))
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences) or "No action is needed."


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
    return "; ".join(parts)


def outage_effect(row: ScreenedOutage) -> str:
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
