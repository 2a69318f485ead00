"""Results for people: one `Page` for each, shown in the terminal, as CSV or as HTML."""

from gridward.report.html import write_report

__all__ = ["write_report"]
