"""Commands for the jobs on a gateway."""

import sys
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from gridward.cli.command import Csv, Json, Report, Run, print_json, progress_bar

if TYPE_CHECKING:
    from gridward.client import Client

app = typer.Typer()
_jobs = typer.Typer(no_args_is_help=True, help="List, watch, fetch, cancel and delete queued jobs.")
app.add_typer(_jobs, name="jobs", rich_help_panel="Platform")

JobId = Annotated[str, typer.Argument(metavar="ID")]
Gateway = Annotated[
    str, typer.Option(metavar="HOST:PORT", envvar="GRIDWARD_SERVER", help="The gateway.")
]
GATEWAY = "127.0.0.1:50051"


def _client(server: str) -> "Client":
    from gridward.client import Client

    return Client(server)


@_jobs.command("list")
def list_jobs(
    server: Gateway = GATEWAY,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="The most jobs to show.")] = 50,
    json: Json = False,
) -> None:
    """List your jobs, newest first."""
    from gridward.v1.gateway_pb2 import ListJobsResponse

    with _client(server) as client:
        Run(json=json).show(ListJobsResponse(jobs=islice(client.jobs(), limit)))


@_jobs.command()
def watch(job_id: JobId, server: Gateway = GATEWAY, json: Json = False) -> None:
    """Follow a job until it ends. Exits as the analysis itself would have."""
    from gridward.messages import enum_word
    from gridward.report.terminal import plain
    from gridward.rpc.status import error_of

    with _client(server) as client:
        job = client.job(job_id)
        for event in job.watch():
            state, progress = enum_word(event, "state"), event.progress
            line = f"{state:9} {progress.fraction:4.0%}  {progress.message}"
            print(str(plain(line)).rstrip(), file=sys.stderr)
        ended = job.status()
    if json:
        print_json(ended)
    else:
        print(enum_word(ended, "state"))
    if ended.HasField("failure"):
        raise error_of(ended.failure)


@_jobs.command()
def result(
    job_id: JobId,
    server: Gateway = GATEWAY,
    json: Json = False,
    csv: Csv = None,
    report: Report = None,
) -> None:
    """Wait for a job, and show its result."""
    run = Run(json=json, csv=csv, report=report)
    with _client(server) as client, progress_bar() as progress:
        outcome = client.job(job_id).result(progress)
    run.show(outcome)


@_jobs.command()
def cancel(job_id: JobId, server: Gateway = GATEWAY, json: Json = False) -> None:
    """Stop a job, and print the state that it ended in."""
    from gridward.messages import enum_word

    with _client(server) as client:
        job = client.job(job_id).cancel()
    if json:
        print_json(job)
    else:
        print(enum_word(job, "state"))


@_jobs.command()
def delete(
    job_ids: Annotated[list[str], typer.Argument(metavar="ID...")], server: Gateway = GATEWAY
) -> None:
    """Remove jobs and their results. Those that have not ended are stopped."""
    with _client(server) as client:
        for job_id in job_ids:
            client.job(job_id).delete()
