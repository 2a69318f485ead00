"""The findings of a study's other checks in words. Each gives its message, and what to do."""

from collections.abc import Sequence
from typing import NamedTuple

from gridward.errors import listed
from gridward.text.equipment import Equipment
from gridward.text.numbers import megawatts
from gridward.v1 import dynamics_pb2 as dynamics
from gridward.v1.estimation_pb2 import AlternativeState, BadMeasurement, WrongSwitch
from gridward.v1.oscillation_pb2 import Mode
from gridward.v1.transients_pb2 import BankSizing

_MAX_NAMED = 3
_RUN_AGAIN = "Fix that, and run the study again."
_AFTER_A_FAULT = {
    dynamics.STABILITY_VERDICT_SLOW_RECOVERY: "Clear it faster, or add fast reactive support.",
    dynamics.STABILITY_VERDICT_VOLTAGE_COLLAPSE: "Lower the transfer, or shed load on low voltage.",
    dynamics.STABILITY_VERDICT_LOSS_OF_SYNCHRONISM: "Clear it faster, or lower the transfer.",
    dynamics.STABILITY_VERDICT_FREQUENCY_EXCURSION: (
        "Carry more reserve on governors, or have relays shed load or generation on frequency."
    ),
}


class Words(NamedTuple):
    message: str
    action: str


def left_out(what: str) -> Words:
    return Words(f"Left out: {what.rstrip('.')}", _RUN_AGAIN)


def step_failed(step: str, why: str) -> Words:
    return Words(f"The step {step} failed: {why.rstrip('.')}", _RUN_AGAIN)


def step_skipped(what: str, reason: str, cure: str) -> Words:
    return Words(f"The {what} were not checked: {reason}", cure)


def poor_fit(chi_square: float, limit: float) -> Words:
    figures = f"chi-square is {chi_square:.0f}, against {limit:.0f}"
    return Words(
        f"The measurements do not fit the network: {figures}",
        "Check the switch states, the impedances and the meters' sigmas.",
    )


def bad_measurement(bad: BadMeasurement, likely_phase: str) -> Words:
    phase = f" It fits phase {likely_phase}." if likely_phase else ""
    return Words(
        f"Measurement {bad.id} is bad: {bad.quantity} {bad.value:.5g}, "
        f"where the others imply {bad.likely_value:.5g}",
        f"Check the meter behind {listed([bad.id, *bad.suspect_group])}.{phase}",
    )


def wrong_status(wrong: WrongSwitch, equipment: Equipment) -> Words:
    status = "closed" if wrong.likely_closed else "open"
    suspects = listed([wrong.element, *wrong.alternatives])
    return Words(
        f"The measurements show that {equipment.in_words(wrong.element)} is probably {status}",
        f"It is studied so. Check {suspects}.",
    )


def scenario_name(alternative: AlternativeState) -> str:
    """It follows "the state"."""
    if alternative.element:
        return f"with {alternative.element} {'closed' if alternative.closed else 'open'}"
    return f"with {alternative.bad_measurement} bad in place of {alternative.kept_measurement}"


def low_margin(
    outage: str, margin_pct: float, least_pct: float, weakest: Sequence[str], equipment: Equipment
) -> Words:
    start = f"With {outage} out, the" if outage else "The"
    reach = f"{margin_pct:.1f}% more load, below {least_pct:g}%"
    if margin_pct < 0:
        reach = f"{100 + margin_pct:.1f}% of the load"
    near = listed(map(equipment.bus, weakest))
    cure = f"Add reactive support or lower the load near {near}." if near else "Lower the transfer."
    return Words(f"{start} voltage collapses at {reach}", cure)


def weak_mode(mode: Mode, least_pct: float) -> Words:
    limit = f", below {least_pct:g}%" if mode.imag else ""
    cure = f"Check the settings behind {mode.participation[0].state}."
    if mode.group:
        cure = f"{swing_in_words(mode)}. Add or tune a stabiliser with `gridward stabilise`."
    return Words(mode_in_words(mode) + limit, cure)


def device_at_limit(warning: str) -> Words:
    return Words(warning.rstrip("."), "Check its limits against its dispatch.")


def after_fault(fault: str, outcome: dynamics.StabilityOutcome) -> Words:
    summary = outcome.summary[:1].lower() + outcome.summary[1:].rstrip(".")
    cure = _AFTER_A_FAULT.get(outcome.verdict, "Raise until_s, or leave it out.")
    return Words(f"After the {fault}: {summary}", cure)


def load_lost_in_fault(fault: str, lost_mw: float) -> Words:
    return Words(
        f"After the {fault}, {megawatts(lost_mw)} of load is lost",
        "Keep that load supplied, or accept the loss with load_loss_max_mw.",
    )


def swell(
    bank: BankSizing, outage: str, bus: str, vm_pu: float, limit_pu: float, equipment: Equipment
) -> Words:
    closing = f"With {outage} out, closing" if outage else "Closing"
    lifts = f"lifts {equipment.bus(bus)} to {vm_pu:.3f} pu, above {limit_pu:g}"
    return Words(f"{closing} {equipment.in_words(bank.element)} {lifts}", bank_advice(bank))


def mode_in_words(mode: Mode) -> str:
    if not mode.imag:
        return f"A real eigenvalue of {mode.real:+.3g} a second grows without swinging"
    return f"{mode.frequency_hz:.2f} Hz mode damped {mode.damping_pct:z.1f}%"


def swing_in_words(mode: Mode) -> str:
    """Who swings against whom. Empty for a control mode."""
    if not mode.group:
        return ""
    against = listed(mode.against, _MAX_NAMED) or "the rest of the grid"
    verb = "swings" if len(mode.group) == 1 else "swing"
    return f"{listed(mode.group, _MAX_NAMED)} {verb} against {against}"


def bank_advice(bank: BankSizing) -> str:
    if not bank.steps:
        return f"Leave {bank.element} open: no step of it fits."
    if bank.steps == 1:
        return f"{bank.element} can be closed whole."
    split = f"{bank.steps} steps of {bank.size_mvar / bank.steps:.3g} Mvar"
    return f"Split {bank.element} into {split}; up to {bank.largest_step_mvar:.3g} Mvar fits."
