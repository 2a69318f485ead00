"""A study's page: the verdict and what to do, the network, then the evidence."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from google.protobuf.message import Message

from gridward.messages import columns_of
from gridward.report.diagram import network_diagram
from gridward.report.page import Page, Table, Tone, page_of, view
from gridward.v1.study_pb2 import Severity, StudyResult, StudyStep
from gridward.wording import count

_MOST_OF_A_KIND = 8
"""Sections for outages, and for faults. Those with findings come first."""


@view.register
def study_page(result: StudyResult) -> Page:
    headline, tone = _verdict(result)
    criteria = result.criteria
    band = criteria.vm_min_pu, criteria.vm_max_pu
    buses = count(len(result.state.buses), "bus", "buses")
    facts = {
        "Load": f"{result.state.load_mw:,.6g} MW on {buses}",
        "Criteria": f"{band[0]:g} to {band[1]:g} pu, loading up to {criteria.loading_max_pct:g}%, "
        f"damping from {criteria.damping_min_pct:g}%, "
        f"load margin from {criteria.load_margin_min_pct:g}%",
    }
    facts |= {f"Skipped: {step.name}": step.skipped for step in result.steps if step.skipped}
    findings = columns_of(result.findings, "severity", "message", "action")
    columns = dict(zip(("severity", "finding", "what to do"), findings.values(), strict=True))
    return Page(
        result.name or "Security study",
        headline,
        tone,
        facts,
        [Table("Findings", columns, terminal_rows=30)],
        [network_diagram(result.state, band, criteria.loading_max_pct)],
        result.notes,
        [*(_without(result, page) for page in _evidence(result)), _steps_page(result)],
        tables_first=True,
    )


def _verdict(result: StudyResult) -> tuple[str, Tone]:
    found = Counter(finding.severity for finding in result.findings)
    words = {
        Severity.SEVERITY_CRITICAL: "critical finding",
        Severity.SEVERITY_VIOLATION: "violation",
        Severity.SEVERITY_UNCHECKED: "unchecked point",
        Severity.SEVERITY_WARNING: "warning",
    }
    summary = ", ".join(count(found[kind], word) for kind, word in words.items() if found[kind])
    if result.secure:
        return (
            f"Secure: every criterion that was checked holds{f'; {summary}' if summary else ''}.",
            "good",
        )
    if found[Severity.SEVERITY_CRITICAL] or found[Severity.SEVERITY_VIOLATION]:
        return f"Not secure: {summary}.", "bad"
    return f"Not shown to be secure: {summary}.", "warning"


def _evidence(result: StudyResult) -> Iterator[Page]:
    """A section for each result that the study holds."""
    origin = "the estimated state" if result.HasField("estimate") else "the case's own dispatch"
    title, headline = "The state that was studied", f"The power flow at {origin}."
    yield replace(page_of(result.state), title=title, headline=headline, tone="neutral", plots=())
    for field, value in result.ListFields():
        if isinstance(value, Message) and field.name not in ("criteria", "state"):
            yield page_of(value)
    ranked = [finding.subject for finding in result.findings] + [
        finding.step for finding in result.findings
    ]

    def place(name: str) -> int:
        return ranked.index(name) if name in ranked else len(ranked)

    remedies = sorted(result.remedies, key=lambda remedy: place(" + ".join(remedy.outages)))
    yield from map(page_of, remedies[:_MOST_OF_A_KIND])
    for fault in sorted(result.faults, key=lambda fault: place(fault.step))[:_MOST_OF_A_KIND]:
        yield replace(page_of(fault.run), title=fault.step[0].upper() + fault.step[1:])


def _without(result: StudyResult, page: Page) -> Page:
    """The notes on the network itself stand once, at the top."""
    return replace(page, notes=[note for note in page.notes if note not in result.notes])


def _steps_page(result: StudyResult) -> Page:
    found = Counter(finding.step for finding in result.findings)

    def outcome(step: StudyStep) -> str:
        if step.skipped:
            return f"skipped: {step.skipped}"
        if step.HasField("failure"):
            return f"failed: {step.failure.message}"
        return count(found[step.name], "finding") if found[step.name] else "passed"

    outcomes = [outcome(step) for step in result.steps]
    order = sorted(range(len(outcomes)), key=lambda k: outcomes[k] == "passed")
    table = Table(
        "Steps", {"step": [step.name for step in result.steps], "outcome": outcomes}, order
    )
    return Page(
        "What was checked",
        f"{outcomes.count('passed'):,} of {count(len(outcomes), 'step')} passed.",
        tables=[table],
    )
