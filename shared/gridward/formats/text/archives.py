"""Zip archives and XML, read in memory and bounded by what they expand to."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from xml.parsers import expat

from gridward import request_limits
from gridward.errors import InvalidInputError

_MOST_MEMBERS = 10_000
_MOST_UNPACKED = 2**30
_MOST_XML_LEVELS = 64
_INCLUSION = "http://www.w3.org/2001/XInclude"
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)


class Allowance:
    """How much a file may expand to. Real ones stay far within it, so only a fault reaches it."""

    def __init__(self, name: str, size: int) -> None:
        self.name, self.size = name, size
        self._left = {
            "bytes": min(4 * 2**20 + 100 * size, _MOST_UNPACKED),
            "elements": 200_000 + 2 * size,
            "cells": min(2_000_000 + 20 * size, request_limits.RECORDED_VALUES),
            "characters": 20_000_000 + 100 * size,
            "files": _MOST_MEMBERS,
        }
        self._most = dict(self._left)

    def spend(self, what: str, amount: int, place: str = "", cure: str = "") -> None:
        self._left[what] -= amount
        if self._left[what] < 0:
            cause = f"its {self.size:,} bytes expand to more than the limit of"
            raise InvalidInputError(
                place or self.name, f"{cause} {self._most[what]:,} {what}. {cure}".strip()
            )


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def members(data: bytes, name: str, allowance: Allowance) -> Iterator[tuple[str, bytes]]:
    """The files of an archive, each with its name there."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            every = [member for member in archive.infolist() if not member.is_dir()]
            allowance.spend("files", len(every))
            allowance.spend("bytes", sum(member.file_size for member in every))
            for member in every:
                # zipfile unpacks the other methods with no bound, whatever size a member states.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise NotImplementedError("only plain deflate is read")
                with archive.open(member) as file:
                    yield member.filename, file.read(member.file_size + 1)
    except (*_DAMAGED, RuntimeError, IndexError, OverflowError) as error:
        cause = f"is not a readable zip archive ({error}). Pack it again, with no password."
        raise InvalidInputError(name, cause) from None


def xml_root(data: bytes, place: str, allowance: Allowance) -> tuple[str, str]:
    """The namespace and the name of its root, once it is known to be safe for any other parser:
    well formed, not absurdly deep or long, and with nothing that names another file."""
    parser = expat.ParserCreate(namespace_separator=" ")
    roots: list[str] = []
    depth = 0

    def error(cause: str) -> InvalidInputError:
        return InvalidInputError(f"{place}, line {parser.CurrentLineNumber}", cause)

    def start(tag: str, _: object) -> None:
        nonlocal depth
        if not depth:
            roots.append(tag)
        depth += 1
        allowance.spend("elements", 1)
        if depth > _MOST_XML_LEVELS:
            raise error(f"elements are nested more than {_MOST_XML_LEVELS} deep.")
        if tag.startswith(_INCLUSION):
            raise error("it includes another file, which is not read. Put the content in.")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: object) -> None:
        raise error("a DOCTYPE is not allowed, since it can name other files. Take it out.")

    def namespace(_: str | None, address: str | None) -> None:
        if len(address or "") > 1000:  # It would be repeated in each element's name.
            raise error("a namespace is absurdly long.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler, parser.StartNamespaceDeclHandler = doctype, namespace
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError, ValueError) as fault:
        reason = expat.ErrorString(fault.code) if isinstance(fault, expat.ExpatError) else fault
        raise error(f"is not well-formed XML: {reason}. Is it cut short?") from None
    address, _, tag = roots[0].rpartition(" ")
    return address, tag
