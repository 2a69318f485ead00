"""Load shapes and curves."""

from typing import NamedTuple

import numpy as np

from gridward.formats.dss.circuit import Circuit
from gridward.formats.dss.values import Definition, Value

_SECONDS = {"interval": 3600, "minterval": 60, "sinterval": 1}
# The hourly shape that every OpenDSS circuit has under the name "default".
_DEFAULT = (
    ".677 .6256 .6087 .5833 .58028 .6025 .657 .7477 .832 .88 .94 .989 .985 .98 .9898 .999 1 .958 "
    ".936 .913 .876 .876 .828 .756"
)


class Peak(NamedTuple):
    """Of a shape that is in kW and kvar. It is stored as shares of these."""

    kw: float
    kvar: float | None


class Shapes:
    """Adds each shape to the feeder when a load first names it."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._peaks: dict[str, Peak | None] = {}

    def use(self, name: Value) -> Peak | None:
        if name.word not in self._peaks:
            if name.word == "default" and name.word not in self.circuit.script.objects["loadshape"]:
                given = Definition("loadshape", name.word, name.place)
                given.add(name._replace(name="mult", text=_DEFAULT))
            else:
                given = self.circuit.script.find("loadshape", name)
            self._peaks[name.word] = self._add(given)
        return self._peaks[name.word]

    def _add(self, given: Definition) -> Peak | None:
        form = given.latest(*_SECONDS)
        interval = given.number(form, 1) * _SECONDS.get(form, 3600)
        lists: dict[str, list[float]] = {"hour": [], "mult": [], "qmult": []}
        for value in given.values:
            columns = ["hour"] * (not interval) + ["mult"] + ["qmult"] * (value.name[:2] == "pq")
            if value.name in ("mult", "pmult", "qmult", "hour"):
                lists[value.name.removeprefix("p")] = value.numbers()
            elif value.name.endswith("csvfile"):
                lists |= {name: value.column(k) for k, name in enumerate(columns)}
            elif value.name in ("sngfile", "dblfile"):
                floats = value.binary().tolist()
                lists |= {name: floats[k :: len(columns)] for k, name in enumerate(columns)}
        count = round(given.number("npts", 0)) or None
        hours, p, q = (np.array(numbers[:count]) for numbers in lists.values())
        tops = [float(part[abs(part).argmax()]) if part.any() else 0.0 for part in (p, q)]
        peak = Peak(tops[0], tops[1] if len(q) else None) if given.flag("useactual") else None
        if peak:
            p, q = p / (tops[0] or 1), q / (tops[1] or 1)
        elif given.word("action").startswith("n"):
            p = p / (given.number("pbase", 0) or abs(tops[0]) or 1)
            q = q / (given.number("qbase", 0) or abs(tops[1]) or 1)
        times = () if interval else 3600 * hours
        self.circuit.element(
            "shapes", given, id=given.name, interval_s=interval, times_s=times, p=p, q=q
        )
        return peak


def on_curve(circuit: Circuit, name: Value | None, x: float) -> float:
    """An XYCurve's value, along its end segments beyond its points; 1 without a curve."""
    if name is None:
        return 1.0
    given = circuit.script.find("xycurve", name)
    if (form := given.latest("points", "xarray", "csvfile")) == "points":
        points = given.last[form].numbers()
        xs, ys = points[::2], points[1::2]
    elif form == "csvfile":
        xs, ys = given.last[form].column(0), given.last[form].column(1)
    else:
        xs, ys = given.needed("xarray").numbers(), given.needed("yarray").numbers()
    if len(xs) != len(ys) or len(xs) < 2 or not (np.diff(xs) > 0).all():
        raise given.error("needs two or more points, in rising order.")
    k = int(np.clip(np.searchsorted(xs, x), 1, len(xs) - 1))
    return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])
