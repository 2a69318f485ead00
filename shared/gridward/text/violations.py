"""Violations in words."""

from itertools import groupby
from operator import attrgetter

from gridward.security.results import OUT_OF_BAND
from gridward.text.equipment import IDS_ALONE, Equipment
from gridward.text.numbers import and_more, beyond, capitalised, megawatts
from gridward.v1 import contingency_pb2 as kinds
from gridward.v1.remedial_pb2 import AcCheck, ScreenedOutage, VoltageViolation

_UNITS = {
    kinds.VIOLATION_KIND_OVERLOAD: "%",
    kinds.VIOLATION_KIND_NO_SOLUTION: "%",
    kinds.VIOLATION_KIND_LOAD_MARGIN: "%",
    kinds.VIOLATION_KIND_DAMPING: "%",
    kinds.VIOLATION_KIND_UNBALANCE: "%",
    kinds.VIOLATION_KIND_ISLAND: "%",
    kinds.VIOLATION_KIND_LOW_VOLTAGE: "pu",
    kinds.VIOLATION_KIND_HIGH_VOLTAGE: "pu",
    kinds.VIOLATION_KIND_VOLTAGE_STEP: "pu",
    kinds.VIOLATION_KIND_INTERFACE: "MW",
    kinds.VIOLATION_KIND_GENERATOR_P: "MW",
    kinds.VIOLATION_KIND_BLACKOUT: "MW",
    kinds.VIOLATION_KIND_SHORTFALL: "MW",
    kinds.VIOLATION_KIND_SURPLUS: "MW",
    kinds.VIOLATION_KIND_LOAD_CUT_OFF: "MW",
    kinds.VIOLATION_KIND_GENERATOR_Q: "Mvar",
    kinds.VIOLATION_KIND_LOSS_OF_SYNCHRONISM: "degrees",
    kinds.VIOLATION_KIND_FREQUENCY: "Hz",
}


def unit_of(kind: kinds.ViolationKind.ValueType) -> str:
    """That of a violation's value and limit; empty for a pure number."""
    return _UNITS.get(kind, "")


def amount_in_words(kind: kinds.ViolationKind.ValueType, value: float, limit: float) -> str:
    """Such as "99.9%" or "0.951 pu": those two with the decimals that tell them from a limit."""
    unit = unit_of(kind)
    if unit == "%":
        return f"{beyond(value, limit, 1)}%"
    return f"{beyond(value, limit, 3)} pu" if unit == "pu" else f"{value:z,.1f} {unit}"


def violation_in_words(
    violation: kinds.Violation,
    equipment: Equipment = IDS_ALONE,
    *,
    opens_sentence: bool = False,
    brief: bool = False,
) -> str:
    """`brief` leaves out a limit of loading that goes without saying."""
    name = (equipment.opening if opens_sentence else equipment.in_words)(violation.element)
    if violation.phase:
        name += f", phase {violation.phase},"
    if predicate := _of_an_element(violation, brief):
        suffix = ", its limit after a contingency" if violation.post_contingency_limit else ""
        return f"{name} {predicate}{suffix}"
    clause = _of_the_grid(violation, equipment.in_words(violation.element))
    return capitalised(clause) if opens_sentence else clause


def _of_an_element(violation: kinds.Violation, brief: bool) -> str:
    """What follows its name; empty for the kinds that are not about one element."""
    value = violation.value
    limit = violation.limit
    side = "above" if value > limit else "below"
    match violation.kind:
        case kinds.VIOLATION_KIND_OVERLOAD:
            loading = f"is loaded {beyond(value, limit, 1)}%"
            return loading if brief and round(limit, 6) == 100 else f"{loading}, above {limit:g}%"
        case kinds.VIOLATION_KIND_LOW_VOLTAGE | kinds.VIOLATION_KIND_HIGH_VOLTAGE:
            return f"is at {beyond(value, limit, 3)} pu, {side} {limit:.4g}"
        case kinds.VIOLATION_KIND_VOLTAGE_STEP:
            step = beyond(abs(value), abs(limit), 3)
            return f"{'rises' if value > 0 else 'drops'} by {step} pu, more than {abs(limit):g}"
        case kinds.VIOLATION_KIND_UNBALANCE:
            return f"has a voltage unbalance of {beyond(value, limit, 1)}%, above {limit:g}%"
        case kinds.VIOLATION_KIND_INTERFACE:
            return f"carries {beyond(abs(value), abs(limit), 1)} MW, above {abs(limit):g}"
        case kinds.VIOLATION_KIND_GENERATOR_P | kinds.VIOLATION_KIND_GENERATOR_Q:
            output = f"{beyond(value, limit, 1)} {unit_of(violation.kind)}"
            return f"gives {output}, {side} its limit of {limit:zg}"
    return ""


def _of_the_grid(violation: kinds.Violation, bus: str) -> str:
    value = violation.value
    generators = f"the generators of an island around {bus}" if bus else "the generators"
    match violation.kind:
        case kinds.VIOLATION_KIND_NO_SOLUTION:
            how = "runs away upward" if violation.voltage_rises else "collapses"
            where = f": the voltage {how} near {bus}" if violation.element else ""
            return f"the power flow has no solution{where}"
        case kinds.VIOLATION_KIND_BLACKOUT:
            return f"nothing supplies {megawatts(value)} of load, the most at {bus}"
        case kinds.VIOLATION_KIND_SHORTFALL:
            return f"{generators} are {megawatts(value)} short"
        case kinds.VIOLATION_KIND_SURPLUS:
            return f"{generators} cannot come down by the last {megawatts(value)}"
        case kinds.VIOLATION_KIND_ISLAND if value > 0:
            return f"an island forms around {bus} and lacks {value:.0f}% of its load"
        case kinds.VIOLATION_KIND_ISLAND:
            return (
                f"an island forms around {bus} and has no use for {-value:.0f}% of its generation"
            )
    return f"{megawatts(value)} of load is cut off, the most at {bus}"


def ac_trouble(check: AcCheck) -> str:
    """Empty if the state passes."""
    if not check.converged:
        return "the power flow has no solution"
    parts = []
    if overloads := check.overloads:
        worst = overloads[0]
        parts.append(f"{worst.element} at {worst.loading_pct:.1f}%{and_more(len(overloads))}")
    if voltages := check.voltage_violations:
        parts.append(_out_of_band(voltages[0]) + and_more(len(voltages)))
    said = (kinds.VIOLATION_KIND_OVERLOAD, *OUT_OF_BAND)
    if others := [one for one in check.violations if one.kind not in said]:
        parts.append(violation_in_words(others[0]) + and_more(len(others)))
    return "; ".join(parts)


def outage_effect(row: ScreenedOutage) -> str:
    """The worst violation of each kind. A row that an earlier release stored may have only sums."""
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


def _out_of_band(violation: VoltageViolation) -> str:
    side = "below" if violation.vm_pu < violation.limit_pu else "above"
    return f"bus {violation.bus} at {violation.vm_pu:.3f} pu, {side} {violation.limit_pu:g}"
