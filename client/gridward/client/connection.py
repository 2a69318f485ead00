"""One way to run a request, wherever it runs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, Self, TypeVar

from google.protobuf.message import Message

from gridward.client import local
from gridward.client.remote import Remote, RemoteJob
from gridward.errors import InvalidInputError
from gridward.progress import Progress, quiet
from gridward.rpc.security import Tls
from gridward.v1.gateway_pb2 import DeleteNetworkRequest, Job
from gridward.v1.network_pb2 import Network

Fields = ParamSpec("Fields")
Result = TypeVar("Result", bound=Message)


class Connection:
    """`token` and `tls` default to the GRIDWARD_TOKEN and GRIDWARD_TLS_* variables."""

    def __init__(
        self, server: str | None = None, *, token: str | None = None, tls: Tls | None = None
    ) -> None:
        self._remote = Remote(server, token, tls) if server else None

    def run(self, request: Message, progress: Progress = quiet, *, priority: int = 0) -> Any:
        """The result of any analysis's request. `progress` hears the fraction done and a text."""
        if self._remote:
            return self._remote.run(request, progress, priority)
        return local.run(request, progress)

    def stream(self, requests: Iterable[Message]) -> Iterator[Any]:
        """The responses of a two-way stream, such as the monitor's."""
        return (self._remote or local).stream(requests)

    def submit(
        self,
        request: Message,
        *,
        network_id: str = "",
        idempotency_key: str = "",
        timeout_s: float = 0,
        priority: int = 0,
    ) -> RemoteJob[Any]:
        """Queue a request on the gateway without waiting. `priority` orders your own jobs."""
        return self._gateway.submit(request, network_id, idempotency_key, timeout_s, priority)

    def job(self, job_id: str) -> RemoteJob[Any]:
        return RemoteJob(self._gateway, job_id)

    def jobs(self) -> Iterator[Job]:
        """Your jobs on the gateway, newest first."""
        return self._gateway.jobs()

    def store_network(self, network: Network) -> str:
        """Keep a network on the gateway, and return the `network_id` that names it."""
        return self._gateway.store_network(network)

    def delete_network(self, network_id: str) -> None:
        """Remove a stored network. Jobs that work on it and have not ended still finish."""
        self._gateway.ask("DeleteNetwork", DeleteNetworkRequest(network_id=network_id))

    def close(self) -> None:
        if self._remote:
            self._remote.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _gateway(self) -> Remote:
        if self._remote is None:
            raise InvalidInputError("server", "jobs live on a gateway. Give its HOST:PORT.")
        return self._remote


@dataclass(frozen=True)
class _Bound(Generic[Fields, Result]):
    _connection: Connection
    _request: Callable[Fields, Message]

    def __call__(self, *args: Fields.args, **fields: Fields.kwargs) -> Result:
        result: Result = self._connection.run(self._request(*args, **fields))
        return result

    def submit(self, *args: Fields.args, **fields: Fields.kwargs) -> RemoteJob[Result]:
        """Queue it on the gateway without waiting."""
        return self._connection.submit(self._request(*args, **fields))


class Analysis(Generic[Fields, Result]):
    """A client method whose keywords and return type are those of two generated messages."""

    def __init__(self, request: Callable[Fields, Message], result: type[Result]) -> None:
        self._request = request

    def __get__(self, connection: Connection, owner: type) -> _Bound[Fields, Result]:
        return _Bound(connection, self._request)
