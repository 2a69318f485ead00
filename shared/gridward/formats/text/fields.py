"""A field's value from the text that a user wrote for it."""

import re
from math import isfinite
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from gridward.errors import did_you_mean, listed
from gridward.formats.text.cells import FLAGS

_INTEGERS = {
    FieldDescriptor.CPPTYPE_INT32: range(-(2**31), 2**31),
    FieldDescriptor.CPPTYPE_INT64: range(-(2**63), 2**63),
    FieldDescriptor.CPPTYPE_UINT32: range(2**32),
    FieldDescriptor.CPPTYPE_UINT64: range(2**64),
}


def is_real(field: FieldDescriptor) -> bool:
    return field.cpp_type in (field.CPPTYPE_DOUBLE, field.CPPTYPE_FLOAT)


def enum_words(enum: Any) -> dict[str, int]:
    """An enum's values by their short names: "slack" for CONTROL_SLACK."""
    prefix = enum.values[0].name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower(): value.number for value in enum.values}


def scalar(field: FieldDescriptor, text: str) -> Any:
    """Raises ValueError with the cause and the cure."""
    if field.type == field.TYPE_STRING:
        return text
    if field.type == field.TYPE_BYTES:
        return text.encode()
    if field.type == field.TYPE_BOOL:
        if text.lower() not in FLAGS:
            raise ValueError(f'"{text[:40]}" is neither true nor false.')
        return FLAGS[text.lower()]
    if field.enum_type:
        return _enum_value(field.enum_type, text)
    try:
        value = float(text)
    except ValueError:
        cure = " Write it with a decimal point." if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise ValueError(f'"{text[:40]}" is not a number.{cure}') from None
    if not isfinite(value):
        raise ValueError(f'"{text[:40]}" is not a finite number.')
    if is_real(field):
        return value
    allowed = _INTEGERS[field.cpp_type]
    whole = int(text) if re.fullmatch(r"-?\d{1,30}", text) else int(value)
    if value % 1 or whole not in allowed:
        raise ValueError(f"{text[:40]} is not a whole number from {allowed[0]} to {allowed[-1]}.")
    return whole


def _enum_value(enum: Any, text: str) -> int:
    words, word = enum_words(enum), re.sub(r"[-\s]", "_", text.lower())
    if word in words:
        return words[word]
    if word.upper() in enum.values_by_name:
        return int(enum.values_by_name[word.upper()].number)
    choices = [choice for choice in words if choice != "unspecified"]
    raise ValueError(
        f'"{text[:40]}" is none of {listed(choices, 20)}.{did_you_mean(word, choices)}'
    )
