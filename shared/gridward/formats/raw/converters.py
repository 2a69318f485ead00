"""What a RAW file holds and `Network` does not: HVDC, FACTS and induction machines.

Each becomes fixed injections, or is refused. Either way the user is told.
"""

from math import acos, cos, pi, sin, sqrt, tan

from gridward.formats.draft import Draft
from gridward.formats.psse import Record
from gridward.formats.raw.dc_network import solve_dc_network
from gridward.formats.raw.sections import RawFile

_MOTOR_POWER_FACTOR = 0.9


def add_converters(draft: Draft, raw: RawFile) -> None:
    voltage = {bus.id: bus.vm_pu or 1 for bus in draft.network.buses}
    for number, (line, *bridges) in enumerate(raw.sections["two_terminal_dc"], 1):
        if line.code("MDC", 0, range(3)):
            _add_dc_line(draft, f"dc{number}", line, bridges, voltage)
    for number, (line, *converters) in enumerate(raw.sections["vsc_dc"], 1):
        if not line.is_off("MDC") and all(end.integer("TYPE", None) for end in converters):
            _add_vsc_line(draft, f"vsc{number}", line, converters)
    for number, entry in enumerate(raw.sections["multi_terminal_dc"], 1):
        if entry[0].code("MDC", 0, range(3)):
            for end, kv, current in solve_dc_network(entry):
                _add_bridge(draft, f"mtdc{number}", end, voltage, kv, current)
            draft.remark("Multi-terminal DC lines are fixed loads", entry[0].text("NAME"))
    for number, device in enumerate(raw.records("facts"), 1):
        if device.integer("MODE", 1):
            _add_facts(draft, f"facts{number}", device)
    for machine in raw.records("induction_machine"):
        if not machine.is_off():
            active = machine.number("PSET", None)
            power = complex(active, abs(active) * tan(acos(_MOTOR_POWER_FACTOR)))
            _draw(draft, machine, "I", "im" + machine.text("ID", "1"), power)
            sentence = f"Induction machines draw PSET at power factor {_MOTOR_POWER_FACTOR}"
            draft.remark(f"{sentence}, as fixed loads at buses", machine.bus("I"))


def _draw(draft: Draft, record: Record, end: str, label: str, power: complex) -> None:
    draft.add(
        "loads", record.place, bus=record.bus(end), id=label, p_mw=power.real, q_mvar=power.imag
    )


def _hold_voltage(draft: Draft, record: Record, end: str, label: str, **fields: float) -> None:
    remote = str(abs(record.integer("REMOT")))
    unit = draft.add("generators", record.place, bus=record.bus(end), id=label, **fields)
    unit.p_min_mw = unit.p_max_mw = unit.p_mw
    unit.regulated_bus = "" if remote in ("0", unit.bus) else remote


def _current_ka(line: Record, power_mw: float, kv: float, ohm: float) -> float:
    """The root of P = (V + R I) I that is nearer to P / V."""
    square = kv * kv + 4 * ohm * power_mw
    if square < 0:
        raise line.error("the DC line cannot carry its power at its scheduled voltage.")
    return 2 * power_mw / (kv + sqrt(square))


def _add_dc_line(
    draft: Draft, label: str, line: Record, bridges: list[Record], voltage: dict[str, float]
) -> None:
    """VSCHD holds at RCOMP ohms from the inverter. SETVL is in A, or in MW at either end."""
    ohm, compounding = line.number("RDC"), line.number("RCOMP")
    demand, scheduled = line.number("SETVL", None), line.positive("VSCHD", None)
    if line.integer("MDC") == 2:
        current = abs(demand) / 1e3
    else:
        current = _current_ka(line, abs(demand), scheduled, ohm * (demand > 0) - compounding)
    inverter_kv = scheduled - compounding * current
    _add_bridge(draft, label + "r", bridges[0], voltage, inverter_kv + ohm * current, current)
    _add_bridge(draft, label + "i", bridges[1], voltage, inverter_kv, -current)
    draft.remark("DC lines are fixed loads at their two ends", line.text("NAME"))


def _add_bridge(
    draft: Draft, label: str, bridge: Record, voltage: dict[str, float], kv: float, current: float
) -> None:
    """The current is positive at a rectifier and negative at an inverter."""
    if bridge.number("NB") and bridge.number("EBAS"):
        vm = voltage.get(bridge.bus("IP"), 1)
        power = _bridge_power(bridge, vm, kv, abs(current), 1 if current > 0 else -1)
    else:
        power = complex(kv * current, kv * abs(current) / 2)
        sentence = "DC converters with no NB or EBAS draw half as many Mvar as MW, at buses"
        draft.remark(sentence, bridge.bus("IP"))
    _draw(draft, bridge, "IP", label, power)


def _bridge_power(bridge: Record, vm: float, kv: float, current: float, sign: int) -> complex:
    """What a rectifier (sign 1) or an inverter (-1) draws at its stored voltage and tap."""
    count, reactance = bridge.positive("NB", None), bridge.number("XC")
    valve_kv = vm * bridge.positive("EBAS", None) * bridge.positive("TR", 1)
    valve_kv /= bridge.positive("TAP", 1)
    inner_kv = kv + sign * 2 * count * bridge.number("RC") * current
    cosine = (inner_kv / count + 3 / pi * reactance * current) / (3 * sqrt(2) / pi * valve_kv)
    start = acos(max(0, min(cosine, cos(bridge.number("ANMN") * pi / 180))))
    end = acos(max(0, min(1, cos(start) - sqrt(2) * current * reactance / valve_kv)))
    if end - start < 1e-6:
        tangent = tan(start)
    else:
        tangent = 2 * (end - start) + sin(2 * start) - sin(2 * end)
        tangent /= cos(2 * start) - cos(2 * end)
    return inner_kv * current * complex(sign, tangent)


def _add_vsc_line(draft: Draft, label: str, line: Record, ends: list[Record]) -> None:
    """One end (TYPE 1) holds the DC voltage, and the other (2) feeds DCSET MW to its bus."""
    holder, feeder = sorted(ends, key=lambda end: end.integer("TYPE"))
    if (holder.integer("TYPE"), feeder.integer("TYPE")) != (1, 2):
        raise line.error("a VSC line needs one converter of TYPE 1 and one of TYPE 2.")

    def loss_mw(end: Record, current_ka: float) -> float:
        linear = end.number("ALOSS") + end.number("BLOSS") * abs(current_ka) * 1e3
        return max(linear, end.number("MINLOSS")) / 1e3

    kv, fed, current = holder.positive("DCSET", None), feeder.number("DCSET", None), 0.0
    for _ in range(5):  # The losses depend a little on the current.
        current = _current_ka(line, fed + loss_mw(feeder, current), kv, -line.number("RDC"))
    taken = kv * current + loss_mw(holder, current)
    for end, power, suffix in ((holder, -taken, "v"), (feeder, fed, "p")):
        setpoint = end.number("ACSET", 1)
        if end.code("MODE", 1, range(1, 3)) == 1:
            limits = {
                "q_min_mvar": end.number("MINQ", -9999),
                "q_max_mvar": end.number("MAXQ", 9999),
            }
            _hold_voltage(
                draft, end, "IBUS", label + suffix, p_mw=power, vm_setpoint_pu=setpoint, **limits
            )
        elif 0 < abs(setpoint) <= 1:
            _draw(draft, end, "IBUS", label + suffix, -power * complex(1, tan(acos(setpoint))))
        else:
            raise end.error(f"ACSET is {setpoint:g}, which is not a power factor.")
    draft.remark("VSC DC lines are fixed active power at their two ends", line.text("NAME"))


def _add_facts(draft: Draft, label: str, device: Record) -> None:
    mode, name, series = device.integer("MODE", 1), device.text("NAME"), device.integer("J")
    if series and mode == 1:
        flow = complex(device.number("PDES"), device.number("QDES"))
        _draw(draft, device, "I", label, flow.real)
        _draw(draft, device, "J", label, -flow)
        draft.remark("Series FACTS devices are fixed loads at their two ends", name)
    elif series and mode in (2, 3):
        r, x = (device.number("SET1"), device.number("SET2")) if mode == 3 else (0, 0)
        ends = {"from_bus": device.bus("I"), "to_bus": device.bus("J")}
        draft.add("lines", device.place, **ends, circuit=label, name=name, r_pu=r, x_pu=x)
        draft.remark("Series FACTS devices are lines of fixed impedance", name)
    elif series:
        raise device.error(
            f'FACTS device "{name}" is in MODE {mode}, which is not modelled. '
            "Give its flow (MODE 1) or its impedance (MODE 3)."
        )
    if most := device.number("SHMX", 9999):
        held = device.number("VSET", 1)
        _hold_voltage(
            draft, device, "I", label, vm_setpoint_pu=held, q_min_mvar=-most, q_max_mvar=most
        )
        draft.remark("Shunt FACTS devices are units with no active power", name)
