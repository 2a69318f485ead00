"""The console's pages, each of which is one or two calls to the gateway with its user's token."""

import json
from collections.abc import Awaitable, Callable
from contextlib import closing
from importlib import resources
from typing import Any
from urllib.parse import parse_qs

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from gridward import request_limits
from gridward.client.remote import Remote, RemoteJob
from gridward.errors import GridwardError, InvalidInputError, ServiceError
from gridward.report.page import page_of
from gridward.rpc.status import failure_of
from gridward.v1 import gateway_pb2 as api
from gridward.web import studies
from gridward.web.studies import as_json, parsed

_LARGEST_BODY = request_limits.MESSAGE_BYTES * 4 // 3  # Files come in base 64.
_LARGEST_FORM = 2**14
_STATUSES = {
    "INVALID_ARGUMENT": 400,
    "UNAUTHENTICATED": 401,
    "NOT_FOUND": 404,
    "OUT_OF_RANGE": 413,
    "RESOURCE_EXHAUSTED": 429,
    "INTERNAL": 500,
    "UNAVAILABLE": 503,
}
_FILES = {
    "/": ("web", "static/index.html", "text/html"),
    "/console.js": ("web", "static/console.js", "text/javascript"),
    "/console.css": ("web", "static/console.css", "text/css"),
    "/report.css": ("report", "assets/report.css", "text/css"),
}
# A report has an origin of its own, so that even a fault in it could not reach the user's token.
_REPORT_POLICY = "sandbox allow-scripts allow-downloads allow-modals; frame-ancestors 'none'"

Action = Callable[[Remote, dict[str, Any]], Any]


def application(server: str) -> Starlette:
    def route(method: str, path: str, action: Action) -> Route:
        return Route(path, _endpoint(server, action), methods=method.split())

    return Starlette(
        routes=[
            *(Route(path, _file) for path in _FILES),
            Route("/api/examples", lambda _: JSONResponse(studies.example_titles())),
            route("POST", "/api/studies", _read),
            route("GET", "/api/jobs", _list),
            route("POST", "/api/jobs", _submit),
            route("GET", "/api/jobs/{job}/verdict", _verdict),
            route("POST", "/api/jobs/{job}/cancel", _cancel),
            route("DELETE", "/api/jobs/{job}", _delete),
            route("GET POST", "/jobs/{job}/report", _report),
        ]
    )


def _file(request: Request) -> Response:
    package, name, kind = _FILES[request.scope["path"]]
    return Response((resources.files(f"gridward.{package}") / name).read_bytes(), media_type=kind)


def _read(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    if "example" not in given:
        return studies.described(
            _imported(gateway, parsed(given.get("upload"), api.Upload(), "upload"))
        )
    imported = _imported(gateway, studies.example_upload(given["example"]))
    imported.notes[:] = [note for note in imported.notes if not note.startswith("Not read: ")]
    return studies.described(imported)


def _imported(gateway: Remote, upload: api.Upload) -> api.ImportStudyResponse:
    answer: api.ImportStudyResponse = gateway.ask(
        "ImportStudy", api.ImportStudyRequest(upload=upload)
    )
    return answer


def _submit(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    order = studies.edited(given.get("submission"), given.get("changes", {}))
    return as_json(gateway.submit_order(order).status())


def _list(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    return as_json(gateway.ask("ListJobs", parsed(given, api.ListJobsRequest(), "the query")))


def _verdict(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    page = page_of(_ended(gateway, given["job"]).result())
    return {"headline": page.headline, "tone": page.tone}


def _cancel(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    return as_json(RemoteJob(gateway, given["job"]).cancel())


def _delete(gateway: Remote, given: dict[str, Any]) -> dict[str, Any]:
    RemoteJob(gateway, given["job"]).delete()
    return {}


def _report(gateway: Remote, given: dict[str, Any]) -> Response:
    request = api.RenderReportRequest(job_id=_ended(gateway, given["job"]).id)
    html = gateway.patiently(
        lambda: b"".join(p.html for p in gateway.open("RenderReport", request))
    )
    return HTMLResponse(html, headers={"Content-Security-Policy": _REPORT_POLICY})


def _ended(gateway: Remote, job_id: str) -> RemoteJob[Any]:
    """Waiting for a job would hold one of the console's few threads."""
    job = RemoteJob[Any](gateway, job_id)
    if not job.status().HasField("end_time"):
        raise ServiceError("FAILED_PRECONDITION", "The job has not ended yet.")
    return job


def _endpoint(server: str, action: Action) -> Callable[[Request], Awaitable[Response]]:
    def call(token: str, work: Callable[[Remote], Any]) -> Any:
        with closing(Remote(server, token, None)) as gateway:
            return work(gateway)

    async def endpoint(request: Request) -> Response:
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        is_page = action is _report
        try:
            given: dict[str, Any] = dict(request.query_params)
            if is_page and request.method == "POST":  # A link cannot carry a token, but a form can.
                form = parse_qs((await _body(request, _LARGEST_FORM)).decode(errors="replace"))
                token = form.get("token", [token])[0]
            elif request.method == "POST":
                await run_in_threadpool(call, token, require_access)  # Before a large body is read.
                given = _object(await _body(request, _LARGEST_BODY))
            given |= request.path_params
            answer = await run_in_threadpool(call, token, lambda gateway: action(gateway, given))
        except ClientDisconnect:
            return Response(status_code=400)
        except GridwardError as error:
            failure = failure_of(error)
            status = _STATUSES.get(failure.code, 409)
            if is_page:
                return PlainTextResponse(failure.message, status)
            return JSONResponse(as_json(failure), status)
        return answer if is_page else JSONResponse(answer)

    return endpoint


def require_access(gateway: Remote) -> None:
    gateway.ask("ListJobs", api.ListJobsRequest(page_size=1))


async def _body(request: Request, most: int) -> bytes:
    too_large = ServiceError(
        "OUT_OF_RANGE",
        f"It is larger than the limit of {request_limits.MESSAGE_BYTES // 2**20} MiB.",
    )
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > most:
            raise too_large
    return bytes(body)


def _object(body: bytes) -> dict[str, Any]:
    try:
        if isinstance(given := json.loads(body or "{}"), dict):
            return given
    except (ValueError, RecursionError):
        pass
    raise InvalidInputError("request", "it is not a JSON object.")
