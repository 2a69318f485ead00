"""A user's file as bytes or as text, whatever encoding it was saved in."""

import codecs
import logging
import os
import re
from collections.abc import MutableSequence
from itertools import islice
from pathlib import Path

from gridward import request_limits
from gridward.errors import InvalidInputError, did_you_mean

ENCODING_VARIABLE = "GRIDWARD_ENCODING"

_PIECE_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
# Thai spelling: [leading vowel] consonant [vowel or tone marks]; or a digit or punctuation.
_THAI = re.compile(
    rb"(?:[\xe0-\xe4]?[\xa1-\xce][\xd0-\xda\xe5\xe7-\xee]{0,3}"
    rb"|[\x80\x85\x91-\x97\xa0\xcf\xdf\xe6\xf0-\xf9])+"
)
_THAI_SYLLABLE = re.compile(rb"[\xa1-\xce][\xa1-\xee]|[\xe0-\xe4][\xa1-\xce]")
# Western text: up to three accented letters beside a plain one, a word of one letter, or a sign.
_WESTERN_LETTER = rb"[\x8a\x8c\x8e\x9a\x9c\x9e\x9f\xc0-\xff]"
_WESTERN = re.compile(
    rb"(?<=[A-Za-z])%b{1,3}|%b{1,3}(?=[A-Za-z])|(?<![\x80-\xff])[\xc0-\xff](?![\x80-\xff])"
    rb"|[\x80\x82\x84\x85\x91-\x97\x99\xa0\xa3\xa7\xa9-\xab\xae\xb0-\xb5\xb7\xba-\xbe]"
    % (_WESTERN_LETTER, _WESTERN_LETTER)
)


def read_bytes(path: Path | str) -> bytes:
    path = Path(path)
    try:
        with path.open("rb") as file:
            pieces = iter(lambda: file.read(_PIECE_BYTES), b"")
            data = b"".join(islice(pieces, request_limits.MESSAGE_BYTES // _PIECE_BYTES + 1))
    except FileNotFoundError:
        beside = (other.name for other in path.parent.glob("*"))
        cause = f"there is no such file.{did_you_mean(path.name, beside)}"
        raise InvalidInputError(str(path), cause) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidInputError(str(path), f"cannot be read: {reason}.") from None
    request_limits.require_at_most(str(path), "bytes", len(data), request_limits.MESSAGE_BYTES)
    return data


def read_text(path: Path | str, notes: MutableSequence[str] | None = None) -> str:
    """The text of a file, with "\\n" at the end of each line.

    A code page that cannot be told is an error. A caller whose results depend on ASCII alone
    passes `notes`, and gets a note there instead.
    """
    return decode(read_bytes(path), str(path), notes)


def decode(data: bytes, name: str, notes: MutableSequence[str] | None = None) -> str:
    encoding = _unicode_form(data)
    if encoding is None and b"\0" not in data:
        encoding = os.environ.get(ENCODING_VARIABLE) or _code_page(data, name, notes)
    try:
        text = data.decode(encoding or "latin-1")
    except UnicodeDecodeError as error:
        place = f"{name}, line {data.count(10, 0, error.start) + 1}"
        raise InvalidInputError(place, f"is not valid {encoding}. Save it as UTF-8.") from None
    except (LookupError, UnicodeError):
        cause = f'"{encoding}" is not an encoding. Name one such as cp874 or cp1252.'
        raise InvalidInputError(ENCODING_VARIABLE, cause) from None
    text = text.rstrip("\0\x1a")  # DOS programs pad a file's end with these.
    if "\0" in text:
        raise InvalidInputError(name, "is not a text file, or is damaged: it holds zero bytes.")
    text = text.lstrip("\ufeff")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(half) / 4:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes, name: str, notes: MutableSequence[str] | None) -> str:
    """Thai or Western, by which of the two the bytes can spell."""
    runs = list(_NOT_ASCII.finditer(data))
    thai = all(_THAI.fullmatch(run[0]) for run in runs)
    western = _WESTERN.sub(b"", data).isascii()
    if thai and (not western or any(len(run[0]) > 3 for run in runs)):
        if not any(len(run[0]) % 2 for run in runs):  # Chinese or Korean could spell this too.
            _warn(name, "Thai (cp874)")
        return "cp874"
    same = all(
        run[0].decode("cp874", "ignore") == run[0].decode("cp1252", "ignore") for run in runs
    )
    if western and (same or not thai or not _THAI_SYLLABLE.search(data)):
        if any(run[0].decode("cp1250", "ignore") != run[0].decode("cp1252") for run in runs):
            _warn(name, "Western (cp1252)")  # It could be Central European.
        return "cp1252"
    line, sample = data.count(10, 0, runs[0].start()) + 1, runs[0][0][:12]
    readings = (f'"{sample.decode(p, "replace")}" in {p}' for p in ("cp874", "cp1251", "cp1252"))
    cause = (
        f"the file is not UTF-8 and its code page is unclear: it reads {', '.join(readings)}. "
        f"Save it as UTF-8, or set {ENCODING_VARIABLE} to its code page."
    )
    if notes is None:
        raise InvalidInputError(f"{name}, line {line}", cause)
    notes.append(f"Names may be garbled. {Path(name).name}, line {line}: {cause}")
    return "latin-1"


def _warn(name: str, reading: str) -> None:
    warning = "%s is read as %s. If it is not, set %s to its code page."
    logging.getLogger(__name__).warning(warning, name, reading, ENCODING_VARIABLE)


def write_text(path: Path | str, text: str) -> None:
    try:
        Path(path).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InvalidInputError(str(path), f"cannot be written: {error.strerror}.") from None
