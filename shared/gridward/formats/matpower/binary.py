"""The variables of a MAT-file of level 5, as MATLAB's `save` writes it up to -v7.

SciPy's reader takes the sizes that a file states on trust, so a damaged one can crash it.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod

import numpy as np

from gridward.errors import InvalidInputError
from gridward.formats.matpower.matlab import Value
from gridward.formats.text.archives import Allowance

_HEADER_BYTES = 128
_COMPRESSED = 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_TEXT = {1: "latin-1", 2: "latin-1", 16: "utf-8", 4: "utf-16", 17: "utf-16", 18: "utf-32"}
_CURE = "Save it again with savecase, or with save -v7."


def read_variables(data: bytes, name: str) -> dict[str, Value]:
    """A struct's fields are named as in "mpc.bus". What is neither numbers nor text is ""."""
    if (mark := data[_HEADER_BYTES - 4 : _HEADER_BYTES]) not in (b"\0\1IM", b"\1\0MI"):
        raise InvalidInputError(name, f"is not a MAT-file of MATLAB 5 to 7. {_CURE}")
    file = _File("<" if mark.endswith(b"IM") else ">", Allowance(name, len(data)))
    try:
        for kind, body in file.elements(memoryview(data)[_HEADER_BYTES:]):
            for _, matrix in (
                file.elements(file.inflated(body)) if kind == _COMPRESSED else [(0, body)]
            ):
                file.add(matrix)
    except (struct.error, zlib.error, ValueError, LookupError):
        raise InvalidInputError(name, f"is damaged or cut short. {_CURE}") from None
    return file.variables


class _File:
    def __init__(self, order: str, allowance: Allowance) -> None:
        self.order, self.allowance = order, allowance
        self.variables: dict[str, Value] = {}

    def inflated(self, body: memoryview) -> memoryview:
        inflater, pieces = zlib.decompressobj(), []
        rest: bytes | memoryview = body
        while not inflater.eof:
            if not (piece := inflater.decompress(rest, 2**22)) and not inflater.eof:
                raise ValueError
            self.allowance.spend("bytes", len(piece))
            pieces.append(piece)
            rest = inflater.unconsumed_tail
        return memoryview(b"".join(pieces))

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each has a type and a length, and is padded to 8 bytes. A small one shares its tag."""
        at = 0
        while at < len(data):
            self.allowance.spend("elements", 1)
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if small := kind >> 16:
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(small, 4)]
                at += 8
            elif at + 8 + size > len(data):
                raise ValueError
            else:
                yield kind, data[at + 8 : at + 8 + size]
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _array(self, element: tuple[int, memoryview]) -> np.ndarray:
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def add(self, matrix: memoryview) -> None:
        parts = list(self.elements(matrix))
        name = bytes(parts[2][1][:64]).decode("latin-1")
        if self._class(parts) != _STRUCT or self._shape(parts) != (1, 1):
            self.variables[name] = self._value(parts)
            return
        width, names = int(self._array(parts[3])[0]), parts[4][1]
        for k, (_, field) in enumerate(parts[5:]):
            label = bytes(names[k * width : (k + 1) * width][:64]).partition(b"\0")[0]
            value = self._value(list(self.elements(field)))
            self.variables[f"{name}.{label.decode('latin-1')}"] = value

    def _class(self, parts: list[tuple[int, memoryview]]) -> int:
        return int(self._array(parts[0])[0]) & (_COMPLEX | 0xFF)

    def _shape(self, parts: list[tuple[int, memoryview]]) -> tuple[int, ...]:
        return tuple(map(int, self._array(parts[1])[:3]))

    def _value(self, parts: list[tuple[int, memoryview]], within_cell: bool = False) -> Value:
        if not parts:
            return np.zeros((0, 0))
        kind = self._class(parts)
        if kind in _NUMERIC and len(shape := self._shape(parts)) == 2:
            self.allowance.spend("cells", abs(prod(shape)))
            numbers = self._array(parts[3]).astype(float)
            return numbers.reshape(shape, order="F") if numbers.size else np.zeros((0, 0))
        if kind == _CHAR and len(parts) > 3:
            encoding = _TEXT[parts[3][0]]
            wide = ("-le" if self.order == "<" else "-be") * (encoding[-2:] in ("16", "32"))
            return bytes(parts[3][1]).decode(encoding + wide, "replace")
        if kind == _CELL and not within_cell:
            cells = (self._value(list(self.elements(cell)), True) for _, cell in parts[3:])
            return [cell if isinstance(cell, str) else "" for cell in cells]
        return ""
