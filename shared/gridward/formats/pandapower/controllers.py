"""The ranges of taps and shunts, and the bands that pandapower's controllers give them."""

from math import asin, degrees
from typing import Any

from gridward.formats.draft import Draft
from gridward.formats.pandapower.frames import Item
from gridward.network.regulators import MOST_POSITIONS
from gridward.v1.network_pb2 import Shunt

_READ = ("DiscreteTapControl", "ContinuousTapControl", "DiscreteShuntController")


class Controllers:
    def __init__(self, draft: Draft, rows: list[Item]) -> None:
        self.draft = draft
        self._of: dict[tuple[str, str], Item] = {}
        for row in rows:
            stored = row.json("object")
            if stored.get("_class") not in _READ:
                draft.remark("These pandapower controllers are not used", row.index)
                continue
            values = {k: _plain(v) for k, v in Item(row.place, "", stored).json("_object").items()}
            own = Item(row.place, row.index, values | {"in_service": not row.off})
            table = "shunt" if own.has("shunt_index") else own.text("element") or "trafo"
            targets = values.get("shunt_index", values.get("element_index", values.get("tid")))
            for target in targets if isinstance(targets, list) else [targets]:
                self._of[table, str(_plain(target))] = own

    def add_taps(self, table: str, item: Item, on_to_winding: bool) -> None:
        """To the transformer that was added last. Taps that both turn and scale stay fixed."""
        if not all(map(item.has, ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_side"))):
            return
        added, neutral = self.draft.network.transformers[-1], item.number("tap_neutral")
        now, low, high = (item.number(f"tap_{name}") - neutral for name in ("pos", "min", "max"))
        step, angle = item.number("tap_step_percent", 0) / 100, item.number("tap_step_degree", 0)
        kind, sign = item.tap_kind(), -1 if on_to_winding else 1
        if not 1 <= high - low < MOST_POSITIONS or max(-low, high) * abs(step) >= 1:
            return
        if kind == "Ideal":
            turns = [n * angle or degrees(2 * asin(n * step / 2)) for n in (now, low, high)]
            ends = sorted(added.shift_deg + sign * (turn - turns[0]) for turn in turns[1:])
            if ends[1] - ends[0] <= 360:
                shifter = added.phase_shifter
                (shifter.shift_min_deg, shifter.shift_max_deg) = ends
                shifter.positions = round(high - low) + 1
        elif kind and step and not angle:
            changer = added.tap_changer
            changer.ratio_min, changer.ratio_max = sorted(
                added.ratio * ((1 + n * step) / (1 + now * step)) ** sign for n in (low, high)
            )
            changer.positions, changer.on_to_winding = round(high - low) + 1, on_to_winding
            if controller := self._of.get((table, item.index)):
                changer.regulated_bus = item.text(f"{controller.text('side') or 'lv'}_bus")
                changer.vm_min_pu, changer.vm_max_pu = _band(controller)
                changer.positions *= controller.has("vm_lower_pu")
                changer.locked = controller.off

    def add_switching(self, shunt: Shunt, item: Item, step_mvar: float) -> None:
        controller, steps = self._of.get(("shunt", item.index)), round(item.number("max_step", 1))
        if step_mvar and (1 if controller else 2) <= steps <= MOST_POSITIONS:
            switching = shunt.switching
            switching.step_mvar.append(step_mvar)
            switching.steps.append(steps)
            if controller:
                switching.regulated_bus, switching.locked = (
                    controller.text("bus_index"),
                    controller.off,
                )
                switching.vm_min_pu, switching.vm_max_pu = _band(controller)


def _band(controller: Item) -> tuple[float, float]:
    if controller.has("vm_lower_pu"):
        return controller.number("vm_lower_pu"), controller.number("vm_upper_pu")
    aim, tolerance = controller.number("vm_set_pu"), controller.number("tol", 1e-3)
    return aim - tolerance, aim + tolerance


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays are wrapped with their type."""
    return value.get("_object") if isinstance(value, dict) else value
