"""Small files that expand to far more than any real one does."""

import io
import zipfile

import numpy as np
import openpyxl
from scipy.io import savemat

from tests.formats.samples import THREE_BUS

_SHEET = "xl/worksheets/sheet1.xml"
_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def _cell(place, text="x"):
    return f'<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>'


def _workbook(rows, header=""):
    """A sheet of buses, with these rows below its first."""
    book = openpyxl.Workbook()
    book.active.title = "buses"
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    body = "".join(f'<row r="{n}">{cells}</row>' for n, cells in rows)
    head = f'<row r="1">{_cell("A1", "id")}{header}</row>'
    return zipped(
        files | {_SHEET: f"<worksheet {_MAIN}><sheetData>{head}{body}</sheetData></worksheet>"}
    )


def _mat():
    savemat(
        buffer := io.BytesIO(),
        {"mpc": {"bus": np.zeros((2_000_000, 13), "u1")}},
        do_compression=True,
    )
    return buffer.getvalue()


_TALL = "a = [" + "1;" * 50_000 + "];\n"
SWELLING = {
    "names.m": lambda: THREE_BUS + _TALL + "".join(f"b{k}=a;" for k in range(10_000)),
    "tests.m": lambda: THREE_BUS + _TALL + "b=find(0*a);" * 10_000,
    "texts.m": lambda: f"{THREE_BUS}s='{'x' * 100_000}';mpc.bus_name={{{'s;' * 40_000}}};",
    "aliases.yaml": lambda: f"name: &a {'x' * 60_000}\noutages: [{'*a, ' * 40_000}]",
    "row.xlsx": lambda: _workbook([(49_000_000, _cell("A49000000"))]),
    "column.xlsx": lambda: _workbook((n, _cell(f"XFD{n}")) for n in range(2, 3002)),
    "header.xlsx": lambda: _workbook(
        ((n, _cell(f"A{n}", n)) for n in range(2, 20_000)), _cell("XFD1")
    ),
    "cells.xlsx": lambda: _workbook([(2, "<c/>" * 1_000_000)]),
    "blanks.zip": lambda: zipped({"a_EQ.xml": " " * 30_000_000}),
    "nested.zip": lambda: zipped(
        {f"{k}.zip": zipped({"a.txt": " " * 3_000_000}) for k in range(9)}
    ),
    "elements.zip": lambda: zipped({"a.xml": f"<a>{'<b/>' * 1_000_000}</a>"}),
    "entities.xiidm": lambda: '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>',
    "zeros.mat": _mat,
}


def write(folder, name):
    content = SWELLING[name]()
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name
