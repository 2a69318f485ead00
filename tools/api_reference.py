"""Print the API reference, as Markdown, from the comments in the .proto files."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet

from tools.stubs import PACKAGE, ROOT, run_protoc

_FIRST = ("gateway", "study", "network", "common")
# The field numbers by which a source location names a part of a file.
_MESSAGES, _ENUMS, _SERVICES, _MEMBERS = 4, 5, 6, 2


def descriptors() -> list[Any]:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "files.binpb"
        for_all = sorted((ROOT / PACKAGE).glob("*.proto"))
        run_protoc("--include_source_info", f"--descriptor_set_out={output}", *map(str, for_all))
        files = FileDescriptorSet.FromString(output.read_bytes()).file
    order = {name: place for place, name in enumerate(_FIRST)}
    return sorted(files, key=lambda file: (order.get(Path(file.name).stem, len(order)), file.name))


def link(type_name: str) -> str:
    name = type_name.rpartition(".")[2]
    return f"[{name}](#{name.lower()})" if type_name.startswith(".gridward") else type_name[1:]


def type_of(field: Any, message: Any) -> str:
    for entry in message.nested_type:
        if entry.options.map_entry and field.type_name.endswith(f".{entry.name}"):
            return "map of {} to {}".format(*(type_of(part, entry) for part in entry.field))
    scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    repeated = field.label == FieldDescriptorProto.LABEL_REPEATED
    prefix = "repeated " if repeated else "optional " if field.proto3_optional else ""
    return prefix + (link(field.type_name) if field.type_name else scalar)


def lines_of(file: Any) -> Iterator[str]:
    comments = {tuple(at.path): at.leading_comments for at in file.source_code_info.location}

    def cell(*path: int) -> str:
        return " ".join(comments[path].split()).replace("|", "\\|")

    def heading(name: str, columns: str, *path: int) -> str:
        text = "\n".join(line.strip() for line in comments[path].splitlines())
        return f"\n### {name}\n\n{text}\n\n| {columns} |\n{'|---' * (columns.count('|') + 1)}|"

    yield f"\n## {Path(file.name).name}"
    for k, service in enumerate(file.service):
        yield heading(service.name, "RPC | Takes | Gives | Meaning", _SERVICES, k)
        for n, rpc in enumerate(service.method):
            takes = "stream " * rpc.client_streaming + link(rpc.input_type)
            gives = "stream " * rpc.server_streaming + link(rpc.output_type)
            yield f"| `{rpc.name}` | {takes} | {gives} | {cell(_SERVICES, k, _MEMBERS, n)} |"
    for k, message in enumerate(file.message_type):
        yield heading(message.name, "Field | Type | Meaning", _MESSAGES, k)
        for n, field in enumerate(message.field):
            meaning = cell(_MESSAGES, k, _MEMBERS, n)
            yield f"| `{field.name}` | {type_of(field, message)} | {meaning} |"
    for k, enum in enumerate(file.enum_type):
        yield heading(enum.name, "Value | Meaning", _ENUMS, k)
        for n, value in enumerate(enum.value):
            yield f"| `{value.name}` | {cell(_ENUMS, k, _MEMBERS, n)} |"


def main() -> None:
    files = descriptors()
    print("# API reference\n\n`make stubs` writes this page from the files of `gridward.v1`:\n")
    for name in (Path(file.name).name for file in files):
        print(f"- [{name}](#{name.replace('.', '')})")
    for file in files:
        print(*lines_of(file), sep="\n")


if __name__ == "__main__":
    main()
