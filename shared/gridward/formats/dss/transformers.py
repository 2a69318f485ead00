"""Transformers, by their own values or by an XfmrCode, and their regulators."""

from collections.abc import Iterator
from typing import Any

from gridward.formats.dss.circuit import Circuit, is_out
from gridward.formats.dss.values import Definition, Value
from gridward.v1.feeder_pb2 import Legs, Winding

_WINDING = {"kv": 12.47, "kva": 1000, "tap": 1, "%r": 0.2, "rneut": -1, "xneut": 0, "conn": False}
_WINDING |= {"maxtap": 1.1, "mintap": 0.9, "numtaps": 32}
_LISTS = {"buses": "bus", "conns": "conn", "kvs": "kv", "kvas": "kva", "taps": "tap", "%rs": "%r"}
_PAIRS = {"xhl": 0, "x12": 0, "xht": 1, "x13": 1, "xlt": 2, "x23": 2}
_NORMAL, _EMERGENCY = 1.1, 1.5  # Of the rating, where the script gives no limits.


class Transformer:
    def __init__(self, circuit: Circuit, given: Definition) -> None:
        self.given, self.whole = given, Definition(given.kind, given.name, given.place)
        self.windings: list[dict[str, Any]] = [dict(_WINDING), dict(_WINDING)]
        self.x_pct, active = [7.0, 35.0, 30.0], 0
        for value in self._values(circuit):
            self.whole.add(value)
            if (name := value.name) == "windings":
                count = value.whole(2)
                self.windings = [*self.windings, *(dict(_WINDING) for _ in range(count))][:count]
                active = 0
            elif name == "wdg":
                active = value.whole(1, len(self.windings)) - 1
            elif name in _LISTS:
                for winding, item in zip(self.windings, value.items(), strict=False):
                    winding[_LISTS[name]] = _read(_LISTS[name], item)
                active = len(self.windings) - 1
            elif name in _WINDING or name == "bus":
                shared = name == "kva" and (active == 0 or len(self.windings) == 2)
                for winding in self.windings if shared else [self.windings[active]]:
                    winding[name] = _read(name, value)
            elif name in _PAIRS:
                self.x_pct[_PAIRS[name]] = value.number()
            elif name == "xscarray":
                self.x_pct = [*value.numbers(), 30, 30]
            elif name == "%loadloss":
                self.windings[0]["%r"] = self.windings[1]["%r"] = value.number() / 2

    def _values(self, circuit: Circuit) -> Iterator[Value]:
        for value in self.given.values:
            code = value.name == "xfmrcode"
            yield from circuit.script.find("xfmrcode", value).values if code else [value]

    def add_to(self, circuit: Circuit) -> None:
        given, size, kva = self.whole, len(self.windings), self.windings[0]["kva"]
        windings = []
        for number, winding in enumerate(self.windings, 1):
            if "bus" not in winding:
                raise given.error(f"has no bus for winding {number}.")
            legs = self._legs(circuit, winding)
            if not winding["conn"]:
                ohm = complex(winding["rneut"], winding["xneut"])
                circuit.earth_neutral(given, legs, ohm, str(number))
            is_open = not winding["conn"] and winding["rneut"] < 0 and any(legs.to_nodes)
            windings.append(
                Winding(legs=legs, r_pct=winding["%r"], tap=winding["tap"], open_neutral=is_open)
            )
        circuit.terminals[given.id] = [winding.legs.bus for winding in windings]
        pairs = size * (size - 1) // 2
        circuit.element(
            "transformers",
            given,
            windings=windings,
            rating_kva=kva,
            x_pct=(self.x_pct + [30.0] * pairs)[:pairs],
            no_load_loss_pct=given.number("%noloadloss", 0),
            magnetising_pct=given.number("%imag", 0),
            earthing_ppm=given.number("ppm_antifloat", 1),
            normal_kva=given.number("normhkva", _NORMAL * kva),
            emergency_kva=given.number("emerghkva", _EMERGENCY * kva),
            out_of_service=is_out(self.given),
        )

    def _legs(self, circuit: Circuit, winding: dict[str, Any]) -> Legs:
        """A delta is wound so that the low side lags by 30 degrees, unless the script says lead."""
        phases, (first, second) = self.whole.whole("phases", 3), self.windings[:2]
        legs = circuit.legs(winding["bus"], phases, winding["conn"], winding["kv"])
        if winding["conn"] and phases > 1 and first["conn"] != second["conn"]:
            high = first if first["kv"] >= second["kv"] else second
            if high["conn"] != self.whole.word("leadlag").startswith(("le", "e")):
                nodes = circuit.terminal(winding["bus"], phases, 3)[1]
                legs.to_nodes[:] = [nodes[2], *nodes][:phases]
        return legs


def _read(name: str, value: Value) -> Any:
    if name in ("bus", "conn"):
        return value if name == "bus" else value.is_delta()
    return value.number() if name in ("%r", "rneut", "xneut") else value.positive()


def conductor_read(given: Definition, name: str) -> int:
    """As the messages count it."""
    chosen = {"min": -1, "max": -2, "avg": 0}.get(given.word(name))
    return given.whole(name, 1) if chosen is None else chosen


def add_regulator(circuit: Circuit, among: dict[str, Transformer], given: Definition) -> None:
    transformer = among[circuit.script.find("transformer", given.needed("transformer")).name]
    given.lacks("ldc_z")
    number = given.whole("winding", 1)
    if number > len(transformer.windings) or given.whole("tapwinding", number) != number:
        raise given.error("must read and tap one and the same winding of its transformer.")
    if given.flag("reversible") or given.flag("cogen"):
        circuit.remark("These regulators keep their forward settings in reverse flow", given.id)
    winding, remote = transformer.windings[number - 1], given.word("bus").partition(".")[0]
    low, high, steps = winding["mintap"], winding["maxtap"], max(round(winding["numtaps"]), 1)
    if "tapnum" in given.last:
        winding["tap"] = (low + high) / 2 + given.number("tapnum", 0) * (high - low) / steps
    ratio = given.positive("ptratio", 60)
    most = given.last["maxtapchange"].whole(0, 1000) if "maxtapchange" in given.last else 16
    circuit.element(
        "regulators",
        given,
        transformer=transformer.given.id,
        winding=number,
        coil=conductor_read(given, "ptphase"),
        setpoint_v=given.number("vreg", 120),
        band_v=given.number("band", 3),
        pt_ratio=given.positive("remoteptratio", ratio) if remote else ratio,
        ct_primary_a=given.positive("ctprim", 300),
        r_v=given.number("r", 0),
        x_v=given.number("x", 0),
        remote_bus=remote,
        limit_v=given.number("vlimit", 0),
        tap_min=low,
        tap_max=high,
        steps=min(steps, 100_000),
        delay_s=given.number("delay", 15),
        locked=not (given.enabled and most) or circuit.option("controlmode") == "off",
        most_steps_at_once=most,
    )
