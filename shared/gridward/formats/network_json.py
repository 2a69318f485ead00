"""Gridward's own JSON: the `Network` message under a format version."""

import json
from pathlib import Path

from google.protobuf.json_format import MessageToDict

from gridward.errors import InvalidInputError
from gridward.formats.draft import validate_file
from gridward.formats.text import write_text
from gridward.formats.text.documents import Document
from gridward.v1.network_pb2 import Network

FORMAT_VERSION = 1


def read_json(document: Document) -> Network:
    """Also reads a bare `Network`, and any result that holds one as `network`."""
    version = document.take_text("format_version")
    if version not in (None, f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        cause = f"this Gridward reads format {FORMAT_VERSION}, not {version}. Upgrade Gridward."
        raise InvalidInputError(document.place("format_version"), cause)
    part = document.take_part("network") or document
    network = part.fill(Network())
    validate_file(network, document.path, part.place)
    return network


def write_json(network: Network, path: Path) -> None:
    """One element a line, so that two versions of a case compare well."""
    members = []
    for key, value in MessageToDict(network, preserving_proto_field_name=True).items():
        if isinstance(value, list):
            rows = ",\n".join(f"      {json.dumps(row, ensure_ascii=False)}" for row in value)
            members.append(f'    "{key}": [\n{rows}\n    ]')
        else:
            members.append(f'    "{key}": {json.dumps(value, ensure_ascii=False)}')
    body = ",\n".join(members)
    write_text(
        path, f'{{\n  "format_version": {FORMAT_VERSION},\n  "network": {{\n{body}\n  }}\n}}\n'
    )
