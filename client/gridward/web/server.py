"""The console's process."""

import os
import socket
import ssl
from collections.abc import Sequence
from contextlib import closing

import uvicorn

from gridward.client.remote import Remote
from gridward.errors import InvalidInputError, ServiceError
from gridward.rpc import lifeline
from gridward.rpc.security import Tls, is_loopback
from gridward.rpc.server import Listen
from gridward.web.app import application, require_access
from gridward.web.guard import LOOPBACK_NAMES, Guard


def run_console(listen: Listen, server: str, hosts: Sequence[str]) -> None:
    """Run until signalled. With a certificate it serves HTTPS, and asks what the gateway would."""
    os.environ.pop("GRIDWARD_TOKEN", None)  # Or whoever reached the console would have its use.
    tls = Tls.from_environment()
    tls.server_credentials()  # For its clear errors.
    Remote(server, None, tls).close()
    if not (is_loopback(listen.host) or tls.client_ca or listen.insecure):
        _require_tokens(listen.host, server)

    async def beat() -> None:
        lifeline.beat()

    settings = uvicorn.Config(
        Guard(application(server), [*LOOPBACK_NAMES, listen.host, *hosts]),
        lifespan="off",
        ws="none",
        log_level="warning",
        server_header=False,
        proxy_headers=False,
        callback_notify=beat,
        timeout_notify=0,
        timeout_graceful_shutdown=2,
        ssl_certfile=tls.cert,
        ssl_keyfile=tls.key,
        ssl_ca_certs=tls.client_ca,
        ssl_cert_reqs=ssl.CERT_REQUIRED if tls.client_ca else ssl.CERT_NONE,
    )
    with _bound(listen) as door:
        address = listen.address(door.getsockname()[1])
        print(f"The console is ready on {'https' if tls.cert else 'http'}://{address}/", flush=True)
        uvicorn.Server(settings).run([door])


def _bound(listen: Listen) -> socket.socket:
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        return socket.create_server((listen.host.strip("[]"), listen.port), family=family)
    except OSError as error:
        cause = f"the console cannot listen there: {os.strerror(error.errno or 0)}."
        raise InvalidInputError(listen.address(listen.port), cause) from None


def _require_tokens(host: str, server: str) -> None:
    try:
        with closing(Remote(server, None, None)) as gateway:
            require_access(gateway)
    except ServiceError as error:
        if error.code == "UNAUTHENTICATED":
            return
        raise
    cause = f"{host} would let anyone on the network in, since the gateway asks for no token."
    raise InvalidInputError("--host", f"{cause} Give it GRIDWARD_TOKENS, or pass --insecure.")
