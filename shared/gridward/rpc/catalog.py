"""Every analysis, as the protobuf descriptors declare it."""

import importlib
import pkgutil
from dataclasses import dataclass
from functools import cache
from typing import Any

from google.protobuf import any_pb2, descriptor_pool
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

import gridward.v1
from gridward.errors import InvalidInputError, did_you_mean


@dataclass(frozen=True)
class Method:
    """One RPC of an analysis service."""

    service: str
    """As in `gridward serve powerflow`."""
    descriptor: MethodDescriptor

    @property
    def name(self) -> str:
        return self.descriptor.name

    @property
    def path(self) -> str:
        return f"/{self.descriptor.containing_service.full_name}/{self.name}"

    @property
    def live(self) -> bool:
        """Whether it is a two-way stream, which is passed through and never queued."""
        return bool(self.descriptor.client_streaming)

    @property
    def splittable(self) -> bool:
        return "fan_out" in self.descriptor.input_type.fields_by_name

    @property
    def request(self) -> Any:
        return GetMessageClass(self.descriptor.input_type)

    @property
    def response(self) -> Any:
        return GetMessageClass(self.descriptor.output_type)

    @property
    def result(self) -> Any:
        return type(self.response().result)


@cache
def services() -> dict[str, ServiceDescriptor]:
    """The analysis services by their short names."""
    found: dict[str, ServiceDescriptor] = {}
    for module in pkgutil.iter_modules(gridward.v1.__path__, "gridward.v1."):
        if module.name.endswith("_pb2"):
            declared = importlib.import_module(module.name).DESCRIPTOR.services_by_name
            found |= {name.removesuffix("Service").lower(): one for name, one in declared.items()}
    del found["gateway"]
    return found


@cache
def methods() -> dict[str, Method]:
    """Every analysis, by the full name of its request."""
    return {
        method.input_type.full_name: Method(name, method)
        for name, service in services().items()
        for method in service.methods
    }


def method_taking(request_type: str) -> Method:
    if request_type not in methods():
        hint = did_you_mean(request_type, methods())
        raise InvalidInputError("request", f'no analysis takes a "{request_type[:100]}".{hint}')
    return methods()[request_type]


def decoded(kind: Any, data: bytes) -> Any:
    """A caller's message."""
    try:
        return kind.FromString(data)
    except DecodeError as error:
        if "memory" in str(error):
            raise MemoryError from None
        raise malformed_request() from None


def malformed_request() -> InvalidInputError:
    return InvalidInputError("request", "it is not a valid message of its type.")


def packed(message: Message) -> any_pb2.Any:
    envelope = any_pb2.Any()
    envelope.Pack(message)
    return envelope


def unpacked(envelope: any_pb2.Any) -> Any:
    """The Gridward message in an `Any`."""
    services()  # Loads every descriptor.
    descriptor = descriptor_pool.Default().FindMessageTypeByName(envelope.TypeName())
    return GetMessageClass(descriptor).FromString(envelope.value)
