"""Write a network as a folder of CSV files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gridward.errors import InvalidInputError
from gridward.formats.tables.columns import TABLES, columns_of
from gridward.formats.tables.reader import SHEETS
from gridward.formats.text.csv_writer import write_csv
from gridward.formats.text.sheets import sheets_in
from gridward.formats.text.units import column_name
from gridward.network import elements
from gridward.v1.network_pb2 import Network

_ALWAYS = ("nominal_kv", "x_pu", "p_mw", "q_mvar")


def write_tables(network: Network, folder: Path) -> None:
    """Tables of an earlier network in the folder go, since they would be read with this one."""
    try:
        folder.mkdir(exist_ok=True)
        for stale in sheets_in(folder):
            if column_name(stale.stem) in SHEETS:
                stale.unlink()
    except OSError as error:
        raise InvalidInputError(str(folder), f"cannot be written: {error.strerror}.") from None
    _write(folder / "system.csv", [network])
    for table in TABLES:
        _write(folder / f"{table}.csv", getattr(network, table))
    names, models = [], []
    for kind, tables in elements.TABLES.items():
        rows = (row for table in tables for row in getattr(network, table))
        for name, row in zip(elements.element_names(network, kind), rows, strict=True):
            for model in getattr(row, "dynamics", ()):
                names.append(name)
                models.append(model)
    _write(folder / "dynamics.csv", models, element=names)


def _write(path: Path, rows: Sequence[Any], **cells: Sequence[object]) -> None:
    """Leave out the columns that hold only defaults."""
    if not rows:
        return
    for column in columns_of(rows[0].DESCRIPTOR):
        values = [column.cell(row) for row in rows]
        is_set = column.field.has_presence and any(value is not None for value in values)
        if is_set or any(values) or column.name in _ALWAYS:
            cells[column.name] = values
    write_csv(path, cells)
