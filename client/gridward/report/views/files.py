"""The results of the files service, for a caller who queued its requests as jobs."""

from collections import Counter

from gridward.report.page import Page, Table, view
from gridward.v1.files_pb2 import (
    ReadCaseResult,
    ReadStudyResult,
    WriteCaseResult,
    WriteReportResult,
)


@view.register
def read_page(read: ReadCaseResult | ReadStudyResult) -> Page:
    network = read.network if isinstance(read, ReadCaseResult) else read.study.network
    rows = {
        f.name: len(table) for f, table in network.ListFields() if f.is_repeated and f.message_type
    }
    table = Table("Elements", {"table": list(rows), "rows": list(rows.values())})
    return Page("Case", f"Read: {network.name}", tables=[table], notes=read.notes)


@view.register
def written_page(written: WriteCaseResult | WriteReportResult) -> Page:
    sizes = Counter[str]()
    for piece in written.files:
        sizes[piece.name] += len(piece.content)
    table = Table("Files", {"name": list(sizes), "bytes": list(sizes.values())})
    notes = written.notes if isinstance(written, WriteCaseResult) else ()
    return Page("Files", f"Files written: {len(sizes)}", tables=[table], notes=notes)
