"""The list of jobs."""

from datetime import UTC

from gridward.messages import columns_of
from gridward.report.page import Page, Table, view
from gridward.v1.gateway_pb2 import ListJobsResponse


@view.register
def jobs_page(listing: ListJobsResponse) -> Page:
    jobs = listing.jobs
    columns = columns_of(jobs, "id", "analysis", "name", "state") | {
        "done": [f"{job.progress.fraction:.0%}" for job in jobs],
        "submitted": [f"{job.submit_time.ToDatetime(UTC).astimezone():%F %T}" for job in jobs],
        "failure": [job.failure.message.partition("\n")[0][:60] for job in jobs],
    }
    table = Table("Newest first", columns, terminal_rows=len(jobs))
    return Page("Jobs", f"Jobs: {len(jobs) or 'none'}", tables=[table])
