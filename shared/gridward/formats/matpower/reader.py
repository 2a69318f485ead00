"""Read MATPOWER case files, format version 2, with MATPOWER's own meaning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Flags, Reals
from gridward.columns import Optional
from gridward.errors import InvalidInputError, listed
from gridward.formats.draft import Draft
from gridward.formats.matpower.binary import read_variables
from gridward.formats.matpower.matlab import Script, Value
from gridward.formats.text import read_bytes, read_text
from gridward.v1.network_pb2 import Control, GenerationCost, Network

PQ, PV, REF, NONE = 1, 2, 3, 4
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX "
    "QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
"""The columns that are read. A matrix may have more."""
_CONTROL = {PQ: Control.CONTROL_POWER, REF: Control.CONTROL_SLACK}
_READ = {*COLUMNS, "version", "baseMVA", "bus_name"}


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
    text = read_text(path, draft.network.notes)
    draft.take_omissions(text)
    script = Script(text, str(path), _INDEX_FUNCTIONS)
    if "," in script.output:
        cause = "this is MATPOWER's format 1. Load it and write it again with savecase."
        raise InvalidInputError(str(path), cause)

    tables = {f"{script.output}.{field}" for field in COLUMNS} & script.variables.keys()
    lines = {name: script.row_lines(name) for name in tables}
    case = _Case(script.variables, f"{script.output}.", draft, lambda name, _: lines[name])
    del script, text  # They are as large as the file.
    return _read(draft, case)


def read_mat(path: Path) -> Network:
    """The struct `mpc`, or the only one with a `bus`, or format 1's bare matrices."""
    variables = read_variables(read_bytes(path), str(path))
    found = [name.removesuffix("bus") for name in variables if name.split(".")[-1] == "bus"]
    if len(found) > 1 and "mpc." not in found:
        names = listed(prefix.rstrip(".") or "bus" for prefix in found)
        raise InvalidInputError(str(path), f"it holds several cases: {names}. Save one as mpc.")

    def places(name: str, rows: int) -> list[str]:
        return [f"{path}, {name} row {row + 1}" for row in range(rows)]

    draft = Draft(path)
    return _read(draft, _Case(variables, found[0] if len(found) == 1 else "mpc.", draft, places))


def _read(draft: Draft, case: "_Case") -> Network:
    draft.network.base_mva = case.base_mva()
    buses, generators = case.table("bus"), case.table("gen")
    _add_buses(draft, buses, case)
    _add_generators(
        draft, generators, dict(zip(buses.ids("BUS_I"), buses["BUS_TYPE"], strict=True))
    )
    _add_branches(draft, case.table("branch"))
    _add_costs(draft, case)
    if "dcline" in case.fields:
        _add_dc_lines(draft, case.table("dcline"))
    for field in case.fields:
        if field not in _READ - {"bus_name"}:
            draft.remark("These fields of the MATPOWER case are not used", field)
    return draft.finish()


class _Case:
    def __init__(
        self,
        variables: dict[str, Value],
        prefix: str,
        draft: Draft,
        places: Callable[[str, int], Sequence[str | int]],
    ) -> None:
        self.path, self.place, self.prefix, self.places = draft.path, draft.place, prefix, places
        self.fields = {
            name.removeprefix(prefix): value
            for name, value in variables.items()
            if name.startswith(prefix)
        }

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

    def table(self, field: str) -> "_Table":
        matrix, names = self.matrix(field), COLUMNS[field].split()
        places = self.places(self.prefix + field, len(matrix))
        if field == "dcline" and matrix.shape[1] < len(names):
            names = names[: names.index("VF")]
        if len(matrix) and matrix.shape[1] < len(names):
            cause = f"{field} has {matrix.shape[1]} columns, and needs {' '.join(names)}."
            raise InvalidInputError(self.place(places[0]), cause)
        used = matrix[:, : len(names)].reshape(-1, len(names)).astype(float)
        for row, column in np.argwhere(np.isnan(used))[:1]:
            raise InvalidInputError(
                self.place(places[row]), f"{names[column]} is NaN. Give it a number."
            )
        return _Table(np.array(places, object), dict(zip(names, used.T, strict=True)))


@dataclass(frozen=True)
class _Table:
    places: NDArray[np.object_]
    columns: dict[str, Reals]

    def __getitem__(self, name: str) -> Reals:
        return self.columns[name]

    def where(self, rows: Flags) -> "_Table":
        return _Table(self.places[rows], {name: c[rows] for name, c in self.columns.items()})

    def ids(self, name: str) -> list[str]:
        numbers, rows = np.unique(self[name], return_inverse=True)
        whole = (numbers > 0).all() and (numbers < 1e15).all() and not (numbers % 1).any()
        texts = map(str, numbers.astype(int).tolist()) if whole else map(_id, numbers.tolist())
        return list(np.fromiter(texts, object, len(numbers))[rows].tolist())

    def limit(self, name: str) -> Optional:
        return Optional(self[name], np.isfinite(self[name]))


def _id(number: float) -> str:
    return f"{number:.15g}"


def _add_buses(draft: Draft, buses: _Table, case: _Case) -> None:
    kind = buses["BUS_TYPE"]
    for row in np.flatnonzero(~np.isin(kind, (PQ, PV, REF, NONE))):
        cause = f"BUS_TYPE is {kind[row]:g}; it must be 1, 2, 3 or 4."
        raise InvalidInputError(draft.place(buses.places[row]), cause)
    names, given = [""] * len(kind), case.fields.get("bus_name")
    if isinstance(given, list) and len(given) == len(kind):
        names = [name.strip() for name in given]
        del case.fields["bus_name"]
    ids = np.array(buses.ids("BUS_I"), object)
    draft.add_columns(
        "buses",
        buses.places.tolist(),
        id=ids,
        name=names,
        nominal_kv=buses["BASE_KV"],
        vm_pu=buses["VM"],
        va_deg=buses["VA"],
        vm_min_pu=buses.limit("VMIN"),
        vm_max_pu=buses.limit("VMAX"),
        area=buses.ids("BUS_AREA"),
        zone=buses.ids("ZONE"),
        out_of_service=kind == NONE,
    )
    for table, p, q in (("loads", buses["PD"], buses["QD"]), ("shunts", buses["GS"], buses["BS"])):
        has = (p != 0) | (q != 0)
        places = buses.places[has].tolist()
        draft.add_columns(table, places, bus=ids[has], p_mw=p[has], q_mvar=q[has])


def _add_generators(draft: Draft, generators: _Table, bus_types: dict[str, Any]) -> None:
    buses, p_min = generators.ids("GEN_BUS"), generators["PMIN"]
    for row in np.flatnonzero(p_min == -inf):
        draft.remark("A PMIN of -Inf is read as min(0, PG), at buses", buses[row])
    draft.add_columns(
        "generators",
        generators.places.tolist(),
        bus=buses,
        p_mw=generators["PG"],
        q_mvar=generators["QG"],
        control=[_CONTROL.get(bus_types.get(bus, PV), Control.CONTROL_VOLTAGE) for bus in buses],
        vm_setpoint_pu=generators["VG"],
        p_min_mw=np.where(np.isinf(p_min), np.minimum(0, generators["PG"]), p_min),
        p_max_mw=generators.limit("PMAX"),
        q_min_mvar=generators.limit("QMIN"),
        q_max_mvar=generators.limit("QMAX"),
        base_mva=generators["MBASE"],
        out_of_service=generators["GEN_STATUS"] <= 0,
    )


def _add_costs(draft: Draft, case: _Case) -> None:
    """Those of active power: MODEL, STARTUP, SHUTDOWN, NCOST, then the points or coefficients.

    A table that does not fit the generators stays among the fields that are not used.
    """
    table, generators = case.fields.get("gencost"), draft.network.generators
    if not isinstance(table, np.ndarray) or len(table) < len(generators) or table.shape[1] < 5:
        return
    costs = []
    for model, _, _, count, *numbers in table[: len(generators)].tolist():
        used = (
            numbers[: int(count) * (3 - int(model))]
            if model in (1, 2) and count in range(99)
            else []
        )
        mw = used[::2]
        if model == 2 and len(used) == count and all(map(isfinite, used)):
            costs.append(GenerationCost(coefficients=used[::-1]))
        elif (
            model == 1
            and len(used) == 2 * count > 2
            and all(map(isfinite, used))
            and mw == sorted({*mw})
        ):
            costs.append(GenerationCost(points_mw=mw, points_cost=used[1::2]))
        else:
            return
    for generator, cost in zip(generators, costs, strict=True):
        generator.cost.CopyFrom(cost)
    del case.fields["gencost"]


def _add_branches(draft: Draft, every: _Table) -> None:
    """Parallel ones count in file order, whether they are lines or transformers."""
    ends = np.sort([every["F_BUS"], every["T_BUS"]], axis=0)
    order, count = np.lexsort(ends), np.arange(ends.shape[1])
    first = np.append(True, (ends[:, order[1:]] != ends[:, order[:-1]]).any(axis=0))[: len(count)]
    every.columns["CIRCUIT"] = np.empty(len(count))
    every["CIRCUIT"][order] = count - np.maximum.accumulate(count * first) + 1
    tapped = (every["TAP"] != 0) | (every["SHIFT"] != 0)
    for table, rows in (("lines", every.where(~tapped)), ("transformers", every.where(tapped))):
        tap = {"ratio": np.where(rows["TAP"], rows["TAP"], 1), "shift_deg": rows["SHIFT"]}
        draft.add_columns(
            table,
            rows.places.tolist(),
            from_bus=rows.ids("F_BUS"),
            to_bus=rows.ids("T_BUS"),
            circuit=rows.ids("CIRCUIT"),
            r_pu=rows["BR_R"],
            x_pu=rows["BR_X"],
            b_pu=rows["BR_B"],
            rating_mva=rows.limit("RATE_A"),
            short_term_rating_mva=rows.limit("RATE_B"),
            emergency_rating_mva=rows.limit("RATE_C"),
            out_of_service=rows["BR_STATUS"] == 0,
            **(tap if table == "transformers" else {}),
        )


def _add_dc_lines(draft: Draft, lines: _Table) -> None:
    """PF leaves the from bus, and PF - LOSS0 - LOSS1 PF enters the to bus. QF and QT both enter.

    A matrix that ends at QT gives the powers as they stand.
    """
    held = {
        generator.bus: generator.vm_setpoint_pu
        for generator in draft.network.generators
        if generator.control != Control.CONTROL_POWER and not generator.out_of_service
    }
    for k, place in enumerate(lines.places):
        row = {name: float(column[k]) for name, column in lines.columns.items()}
        start, end, sent = _id(row["F_BUS"]), _id(row["T_BUS"]), row["PF"]
        fixed, share = row.get("LOSS0", sent - row["PT"]), row.get("LOSS1", 0)
        link = draft.add("hvdc_links", draft.place(place), from_bus=start, to_bus=end)
        link.out_of_service = row["BR_STATUS"] <= 0
        if sent >= 0:
            link.p_mw, link.loss_mw, link.loss_pct = sent, fixed, 100 * share
        else:
            link.loss_mw = fixed + share * sent
            link.p_mw = sent - link.loss_mw
        for converter, bus, side in (
            (link.from_converter, start, "F"),
            (link.to_converter, end, "T"),
        ):
            converter.q_mvar = row[f"Q{side}"]
            low, high = row.get(f"QMIN{side}", 0), row.get(f"QMAX{side}", 0)
            if low == high == converter.q_mvar or f"V{side}" not in row:
                continue
            converter.vm_setpoint_pu = held.get(bus, row[f"V{side}"])
            if converter.vm_setpoint_pu != row[f"V{side}"] and not link.out_of_service:
                draft.remark(
                    "DC lines hold the voltage of the generators beside them, at buses", bus
                )
            for field, limit in (("q_min_mvar", low), ("q_max_mvar", high)):
                if abs(limit) < inf:
                    setattr(converter, field, limit)
