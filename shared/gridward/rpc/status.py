"""Errors as gRPC statuses and stored failures, and back again."""

import logging
from typing import Any, NoReturn

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from gridward import request_limits
from gridward.errors import (
    CancelledError,
    GridwardError,
    InvalidInputError,
    NoSolutionError,
    Problem,
    ServiceError,
)
from gridward.v1.gateway_pb2 import Failure

_CODES = {
    InvalidInputError: "INVALID_ARGUMENT",
    NoSolutionError: "FAILED_PRECONDITION",
    CancelledError: "CANCELLED",
}
# A status travels in HTTP/2 trailers, which most clients cut off at 8 kB, with its text in them
# twice. Our own clients take more, and say so in a header.
LONG_STATUS_HEADER = ("gridward-long-status", "yes")
LONG_STATUS_BYTES = 2**19
_SHORT_TEXT_BYTES, _LONG_TEXT_BYTES = 1200, 2**16


def failure_of(error: BaseException) -> Failure:
    """What the user is told. An error that we did not foresee is logged with its traceback."""
    if isinstance(error, ServiceError):
        return Failure(code=error.code, message=str(error))
    if isinstance(error, MemoryError):
        message = f"The analysis ran out of memory. {error}".strip()
        return Failure(code="RESOURCE_EXHAUSTED", message=message)
    if type(error) not in _CODES:
        logging.getLogger("gridward").error("Unforeseen error", exc_info=error)
        return Failure(code="INTERNAL", message=internal_text(error))
    failure = Failure(code=_CODES[type(error)], message=str(error))
    for problem in getattr(error, "problems", ()):
        failure.problems.add(place=problem.place, cause=problem.cause)
    return failure


def internal_text(error: BaseException) -> str:
    return f"Gridward met an error of its own ({type(error).__name__}: {error})."


def error_of(failure: Failure) -> GridwardError:
    """The error that an in-process call would have raised."""
    if failure.code == "INVALID_ARGUMENT":
        first, *more = [Problem(p.place, p.cause) for p in failure.problems] or [
            Problem("", failure.message)
        ]
        return InvalidInputError(first.place, first.cause, *more)
    kinds = {"FAILED_PRECONDITION": NoSolutionError, "CANCELLED": CancelledError}
    if failure.code in kinds:
        return kinds[failure.code](failure.message)
    return ServiceError(failure.code, failure.message)


def abort(context: grpc.ServicerContext, failure: Failure) -> NoReturn:
    """End an RPC with a `google.rpc` status: `BadRequest` or `PreconditionFailure` details."""
    takes_long = LONG_STATUS_HEADER in context.invocation_metadata()
    room = _LONG_TEXT_BYTES if takes_long else _SHORT_TEXT_BYTES
    code = grpc.StatusCode[failure.code]
    status = status_pb2.Status(code=code.value[0], message=_clip(failure.message, room))
    if failure.problems:
        status.details.add().Pack(_bad_request(failure, room))
    elif code is grpc.StatusCode.FAILED_PRECONDITION:
        violation = {"type": "NO_SOLUTION", "description": status.message}
        status.details.add().Pack(error_details_pb2.PreconditionFailure(violations=[violation]))
    context.abort_with_status(rpc_status.to_status(status))
    raise AssertionError("abort_with_status always raises")


def _bad_request(failure: Failure, room: int) -> Any:
    details = error_details_pb2.BadRequest()
    for shown, problem in enumerate(failure.problems):
        if shown and details.ByteSize() + problem.ByteSize() > room:
            details.field_violations.add(
                description=f"... and {len(failure.problems) - shown} more"
            )
            break
        place, cause = _clip(problem.place, room // 4), _clip(problem.cause, room)
        details.field_violations.add(field=place, description=cause)
    return details


def _clip(text: str, room: int) -> str:
    encoded = text.encode(errors="replace")
    return text if len(encoded) <= room else encoded[:room].decode(errors="ignore") + " ..."


def error_from_rpc(error: Any, peer: str) -> GridwardError:
    """Our error for a failed call to `peer`."""
    failure = Failure(code=error.code().name, message=error.details() or error.code().name)
    status = rpc_status.from_call(error)
    if status is None and error.code() is grpc.StatusCode.UNAVAILABLE:
        failure.message = (
            f"No connection to {peer}. Check its address and TLS settings. ({failure.message})"
        )
    if status is None and "larger than max" in failure.message:
        most = request_limits.MESSAGE_BYTES // 2**20
        return InvalidInputError("request", f"it is larger than the limit of {most} MiB.")
    details = error_details_pb2.BadRequest()
    if status is not None and any(packed.Unpack(details) for packed in status.details):
        for violation in details.field_violations:
            failure.problems.add(place=violation.field, cause=violation.description)
    return error_of(failure)
