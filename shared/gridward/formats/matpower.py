"""Read MATPOWER case files, format version 2, with MATPOWER's own meaning."""

from collections.abc import Iterator
from math import inf
from pathlib import Path

import numpy as np

from gridward.errors import InvalidInputError
from gridward.formats.draft import Draft
from gridward.formats.matlab import Script
from gridward.formats.text import read_text
from gridward.v1.network_pb2 import Control, GenerationCost, Network

PQ, PV, REF, NONE = 1, 2, 3, 4
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT",
}
"""The columns that are read. A matrix may have more."""
_CONTROL = {PQ: Control.CONTROL_POWER, REF: Control.CONTROL_SLACK}
_READ = {*COLUMNS, "version", "baseMVA", "bus_name"}

Row = dict[str, float]


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which MATPOWER returns them, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(COLUMNS["bus"] + " LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_gen": _numbered(COLUMNS["gen"])
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_brch": _numbered(COLUMNS["branch"])
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
}


def read_matpower(path: Path) -> Network:
    draft = Draft(path)
    case = _Case(Script(read_text(path, draft.network.notes), str(path), _INDEX_FUNCTIONS), path)
    draft.network.base_mva = case.base_mva()
    types = {_id(row["BUS_I"]): _add_bus(draft, place, row) for place, row in case.rows("bus")}
    names = case.fields.get("bus_name")
    if isinstance(names, list) and len(names) == len(draft.network.buses):
        for bus, name in zip(draft.network.buses, names, strict=True):
            bus.name = name.strip()
        del case.fields["bus_name"]
    for place, row in case.rows("gen"):
        _add_generator(draft, place, row, types.get(_id(row["GEN_BUS"]), PV))
    for place, row in case.rows("branch"):
        _add_branch(draft, place, row)
    _add_costs(draft, case)
    if "dcline" in case.fields:
        for number, (place, row) in enumerate(case.rows("dcline"), 1):
            _add_dc_line(draft, place, row, f"dc{number}")
    for field in case.fields:
        if field not in _READ - {"bus_name"}:
            draft.remark("These fields of the MATPOWER case are not used", field)
    return draft.finish()


class _Case:
    def __init__(self, script: Script, path: Path) -> None:
        self.script, self.path, self.prefix = script, path, script.output + "."
        self.fields = {
            name.removeprefix(self.prefix): value
            for name, value in script.variables.items()
            if name.startswith(self.prefix)
        }
        if "," in script.output:
            cause = "this is MATPOWER's format 1. Load it and write it again with savecase."
            raise InvalidInputError(str(path), cause)

    def matrix(self, field: str) -> np.ndarray:
        value = self.fields.get(field)
        if not isinstance(value, np.ndarray):
            cause = f"{self.prefix}{field} is not set to numbers. Is this a whole MATPOWER case?"
            raise InvalidInputError(str(self.path), cause)
        return value

    def base_mva(self) -> float:
        if (value := self.matrix("baseMVA")).size != 1:
            raise InvalidInputError(str(self.path), f"{self.prefix}baseMVA must be one number.")
        return float(value.item())

    def rows(self, field: str) -> Iterator[tuple[str, Row]]:
        matrix, names = self.matrix(field), COLUMNS[field].split()
        places = [f"{self.path}, line {n}" for n in self.script.row_lines[self.prefix + field]]
        if len(matrix) and matrix.shape[1] < len(names):
            cause = f"{field} has {matrix.shape[1]} columns, and needs {' '.join(names)}."
            raise InvalidInputError(places[0], cause)
        for row, column in np.argwhere(np.isnan(matrix[:, : len(names)]))[:1]:
            raise InvalidInputError(places[row], f"{names[column]} is NaN. Give it a number.")
        for place, values in zip(places, matrix[:, : len(names)].tolist(), strict=True):
            yield place, dict(zip(names, values, strict=True))


def _id(number: float) -> str:
    return f"{number:.15g}"


def _limit(value: float, if_unlimited: float | None = None) -> float | None:
    return if_unlimited if abs(value) == inf else value


def _add_bus(draft: Draft, place: str, row: Row) -> int:
    bus, kind = _id(row["BUS_I"]), row["BUS_TYPE"]
    if kind not in (PQ, PV, REF, NONE):
        raise InvalidInputError(place, f"BUS_TYPE is {kind:g}; it must be 1, 2, 3 or 4.")
    draft.add(
        "buses",
        place,
        id=bus,
        nominal_kv=row["BASE_KV"],
        vm_pu=row["VM"],
        va_deg=row["VA"],
        vm_min_pu=_limit(row["VMIN"]),
        vm_max_pu=_limit(row["VMAX"]),
        area=_id(row["BUS_AREA"]),
        zone=_id(row["ZONE"]),
        out_of_service=kind == NONE,
    )
    if row["PD"] or row["QD"]:
        draft.add("loads", place, bus=bus, p_mw=row["PD"], q_mvar=row["QD"])
    if row["GS"] or row["BS"]:
        draft.add("shunts", place, bus=bus, p_mw=row["GS"], q_mvar=row["BS"])
    return int(kind)


def _add_generator(draft: Draft, place: str, row: Row, bus_type: int) -> None:
    if row["PMIN"] == -inf:
        draft.remark("A PMIN of -Inf is read as min(0, PG), at buses", _id(row["GEN_BUS"]))
    draft.add(
        "generators",
        place,
        bus=_id(row["GEN_BUS"]),
        p_mw=row["PG"],
        q_mvar=row["QG"],
        control=_CONTROL.get(bus_type, Control.CONTROL_VOLTAGE),
        vm_setpoint_pu=row["VG"],
        p_min_mw=_limit(row["PMIN"], min(0, row["PG"])),
        p_max_mw=_limit(row["PMAX"]),
        q_min_mvar=_limit(row["QMIN"]),
        q_max_mvar=_limit(row["QMAX"]),
        base_mva=row["MBASE"],
        out_of_service=row["GEN_STATUS"] <= 0,
    )


def _add_costs(draft: Draft, case: _Case) -> None:
    """Those of active power: MODEL, STARTUP, SHUTDOWN, NCOST, then the points or coefficients.

    A table that does not fit the generators stays among the fields that are not used.
    """
    table, units = case.fields.get("gencost"), draft.network.generators
    if not isinstance(table, np.ndarray) or len(table) < len(units) or table.shape[1] < 5:
        return
    costs = []
    for model, _, _, count, *numbers in table[: len(units)].tolist():
        used = (
            numbers[: int(count) * (3 - int(model))]
            if model in (1, 2) and count in range(99)
            else []
        )
        mw = used[::2]
        if model == 2 and len(used) == count and np.isfinite(used).all():
            costs.append(GenerationCost(coefficients=used[::-1]))
        elif (
            model == 1
            and len(used) == 2 * count > 2
            and np.isfinite(used).all()
            and mw == sorted({*mw})
        ):
            costs.append(GenerationCost(points_mw=mw, points_cost=used[1::2]))
        else:
            return
    for unit, cost in zip(units, costs, strict=True):
        unit.cost.CopyFrom(cost)
    del case.fields["gencost"]


def _add_branch(draft: Draft, place: str, row: Row) -> None:
    ends = _id(row["F_BUS"]), _id(row["T_BUS"])
    tap = (
        {"ratio": row["TAP"] or 1, "shift_deg": row["SHIFT"]} if row["TAP"] or row["SHIFT"] else {}
    )
    draft.add(
        "transformers" if tap else "lines",
        place,
        from_bus=ends[0],
        to_bus=ends[1],
        circuit=draft.next_circuit(*ends),
        r_pu=row["BR_R"],
        x_pu=row["BR_X"],
        b_pu=row["BR_B"],
        rating_mva=_limit(row["RATE_A"]),
        short_term_rating_mva=_limit(row["RATE_B"]),
        emergency_rating_mva=_limit(row["RATE_C"]),
        out_of_service=row["BR_STATUS"] == 0,
        **tap,
    )


def _add_dc_line(draft: Draft, place: str, row: Row, label: str) -> None:
    """PF leaves the from bus and PT enters the to bus; QF and QT both enter."""
    if row["BR_STATUS"] <= 0:
        return
    start, end = _id(row["F_BUS"]), _id(row["T_BUS"])
    draft.add("loads", place, bus=start, id=label, p_mw=row["PF"], q_mvar=0 - row["QF"])
    draft.add("loads", place, bus=end, id=label, p_mw=0 - row["PT"], q_mvar=0 - row["QT"])
    draft.remark("DC lines are fixed loads at their two ends", f"{start} to {end}")
