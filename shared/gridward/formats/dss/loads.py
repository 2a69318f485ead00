"""Loads, generators and solar plants."""

from math import copysign, hypot, sqrt
from typing import Any

from gridward.formats.dss.circuit import Circuit, is_out
from gridward.formats.dss.shapes import Shapes, on_curve
from gridward.formats.dss.values import Definition
from gridward.v1.feeder_pb2 import Legs

_SHAPES = ("daily", "yearly", "duty")
_IMPEDANCE = {"p_impedance_share": 1.0, "q_impedance_share": 1.0}


class LoadReader:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self._shapes = circuit, Shapes(circuit)
        options = circuit.script.options
        self._load_factor, self._generation_factor = (
            options[name].number() if name in options else 1 for name in ("loadmult", "genmult")
        )

    def add_load(self, given: Definition) -> None:
        given.lacks("cvrcurve")
        form = given.latest("kw", "kvar", "kva", "xfkva", "allocationfactor", "kwh", "cfactor")
        factor, kw = abs(given.number("pf", 0.88)), given.number("kw", 10)
        if form not in ("", "kw", "kvar", "kva"):  # It is sized at the power factor given so far.
            earlier = given.values[: given.values.index(given.last[form])]
            factor = abs([0.88, *(value.number() for value in earlier if value.name == "pf")][-1])
        if form == "kva":
            kw = given.number("kva", 0) * factor
        elif form in ("xfkva", "allocationfactor") and "xfkva" in given.last:
            kw = given.number("xfkva", 0) * given.number("allocationfactor", 0.5) * factor
        elif form in ("kwh", "cfactor") and "kwh" in given.last:
            mean = given.number("kwh", 0) / (24 * given.positive("kwhdays", 30))
            kw = mean * given.number("cfactor", 4)
        kvar = given.number("kvar", 0) if form == "kvar" else kw * _tangent(given, 0.88)
        if form == "kw" and given.latest("kvar", "pf") == "kvar":
            kvar = self._kvar_before_kw(given, kw)
        status = given.word("status")[:1]
        fields = self._shaped(given, kw, kvar, 1 if status in ("f", "e") else self._load_factor)
        legs = self._legs(given)
        if given.number("rneut", -1) >= 0 and any(legs.to_nodes):
            self.circuit.remark("As in OpenDSS's power flow, rneut earths no load", given.id)
        self.circuit.element(
            "loads",
            given,
            legs=legs,
            vm_min_pu=given.number("vminpu", 0.95),
            vm_max_pu=given.number("vmaxpu", 1.05),
            vm_low_pu=given.number("vlowpu", 0.5),
            out_of_service=is_out(given),
            **fields | self._law(given),
        )

    def add_generator(self, given: Definition) -> None:
        kw = given.number("kw", 1000)
        stated = given.latest("kw", "kvar", "pf") == "kvar"
        kvar = given.number("kvar", 0) if stated else kw * _tangent(given, 0.88)
        if given.latest("kvar", "pf") == "kvar" and not stated:
            kvar = self._kvar_before_kw(given, kw)
        self._add_plant(given, self._shaped(given, kw, kvar, self._generation_factor))

    def add_solar(self, given: Definition) -> None:
        circuit, rated, kva = self.circuit, given.number("pmpp", 500), given.positive("kva", 500)
        heat = on_curve(circuit, given.last.get("p-tcurve"), given.number("temperature", 25))
        panel = rated * given.number("irradiance", 1) * heat
        efficiency = on_curve(circuit, given.last.get("effcurve"), panel / kva)
        kw, most = panel * efficiency, min(rated * given.number("%pmpp", 100) / 100, kva)
        if given.latest("kvar", "pf") == "kvar":
            kvar = max(min(given.number("kvar", 0), kva), -kva)
            most = min(most, sqrt(kva**2 - kvar**2))
            kvar *= kw / min(kw, most) if kw and most else 1  # It is cut back along with the kW.
            circuit.remark("The kvar of these solar plants follow their kW in time", given.id)
        else:
            kvar, most = kw * _tangent(given, 1), min(most, kva / hypot(1, _tangent(given, 1)))
        if given.latest(*_SHAPES) and given.latest("effcurve", "tdaily", "tyearly", "tduty"):
            circuit.remark("These solar plants keep one efficiency and temperature", given.id)
        stop = given.number("%cutout", 20) / 100 * kva * efficiency
        limits = {"p_max_kw": max(most, 1e-9), "p_cut_out_kw": stop}
        self._add_plant(given, self._shaped(given, kw, kvar, 1) | limits)

    def _add_plant(self, given: Definition, fields: dict[str, Any]) -> None:
        given.lacks("usermodel")
        if (model := given.whole("model", 1)) not in (1, 2, 7):
            raise given.last["model"].error("but Gridward models only 1, 2 and 7 for generation.")
        if model == 7 or given.flag("limitcurrent") or given.flag("balanced"):
            self.circuit.remark("These give a set power on each phase, without limit", given.id)
        self.circuit.element(
            "generators",
            given,
            legs=self._legs(given),
            vm_min_pu=given.number("vminpu", 0.9),
            vm_max_pu=given.number("vmaxpu", 1.1),
            out_of_service=is_out(given),
            **fields | (_IMPEDANCE if model == 2 else {}),
        )

    def _kvar_before_kw(self, given: Definition, kw: float) -> float:
        """A kW after a kvar keeps the power factor that the element had on the line before."""
        last_kw, p, q, ratio = given.last["kw"], given.number("kw", 0), 0.0, _tangent(given, 0.88)
        for value in given.values:
            if (value.file, value.line) == (last_kw.file, last_kw.line):
                break
            if value.name == "kw":
                p = value.number()
            elif value.name == "kvar":
                q = value.number()
                ratio = q / p if p else ratio
        if not q:
            self.circuit.remark("As in OpenDSS, a kvar before the kW is not used", given.id)
        return kw * ratio

    def _legs(self, given: Definition) -> Legs:
        delta = "conn" in given.last and given.last["conn"].is_delta()
        phases, kv = given.whole("phases", 3), given.positive("kv", 12.47)
        return self.circuit.legs(given.needed("bus1"), phases, delta, kv)

    def _shaped(self, given: Definition, kw: float, kvar: float, factor: float) -> dict[str, Any]:
        """A shape in kW gives the element its peak as its power."""
        named = [name for name in _SHAPES if given.word(name) not in ("", "none")]
        peaks = {self._shapes.use(given.last[name]) for name in named}
        if len(peaks) > 1:
            raise given.error("has shapes in kW with different peaks, or beside plain multipliers.")
        for peak in filter(None, peaks):
            by_factor = peak.kw * _tangent(given, 1)
            kw, kvar = peak.kw, by_factor if peak.kvar is None else peak.kvar
        shapes = {} if given.word("status")[:1] == "f" else {n: given.word(n) for n in named}
        return {"p_kw": kw * factor, "q_kvar": kvar * factor, **shapes}

    def _law(self, given: Definition) -> dict[str, float]:
        model = 2 if self.circuit.option("loadmodel")[:1] == "a" else given.whole("model", 1)
        if model == 8:
            if len(shares := given.needed("zipv").numbers()) != 7:
                raise given.last["zipv"].error("but it needs 7 values.")
            if max(abs(sum(shares[:3]) - 1), abs(sum(shares[3:6]) - 1)) > 1e-3:
                raise given.last["zipv"].error("but each three shares must add up to 1.")
            if shares[6]:
                self.circuit.remark("These loads stay on below their cut-off voltage", given.id)
            names = "p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share"
            return dict(zip(names, shares[:2] + shares[3:5], strict=True))
        laws: dict[int, dict[str, float]] = {
            1: {},
            2: _IMPEDANCE,
            3: {"q_exponent": 2},
            4: {
                "p_exponent": given.number("cvrwatts", 1),
                "q_exponent": given.number("cvrvars", 2),
            },
            5: {"p_current_share": 1, "q_current_share": 1},
        }
        if model not in laws:
            raise given.last["model"].error("but Gridward models only 1 to 5 and 8 for loads.")
        return laws[model]


def _tangent(given: Definition, default: float) -> float:
    """Reactive power over active. A negative power factor gives them opposite signs."""
    if not 0 < abs(factor := given.number("pf", default)) <= 1:
        raise given.last["pf"].error("but a power factor lies from -1 to 1, and is not 0.")
    return copysign(sqrt(1 / factor**2 - 1), factor)
