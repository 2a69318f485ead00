"""A study's page: the verdict and what to do, the network, then the evidence."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from google.protobuf.message import Message

from gridward.messages import columns_of, enum_word
from gridward.report.diagram import network_diagram
from gridward.report.page import Page, Table, Tone, page_of, view
from gridward.report.views.feeder import feeder_plots
from gridward.summaries import count
from gridward.v1.study_pb2 import Severity, StudyComparison, StudyResult, StudyStep

_MOST_AT_THE_TOP = 10
_LARGEST_DRAWN, _MOST_LOW_BUSES = 200, 15
_MOST_OF_A_KIND = 8
"""Sections for outages, and for faults. Those with findings come first."""


@view.register
def study_page(result: StudyResult) -> Page:
    headline, tone = verdict_of(result)
    buses = count(len(result.state.buses), "bus", "buses")
    omitted = [
        one.message for one in result.findings if one.severity == Severity.SEVERITY_UNCHECKED
    ]
    facts = _numbered("Not checked", omitted) | _numbered("Assumed", result.assumptions)
    facts["Load"] = f"{result.state.load_mw:,.6g} MW on {buses}"
    facts |= _criteria(result)
    facts |= {f"Skipped: {step.name}": step.skipped for step in result.steps if step.skipped}
    findings = columns_of(result.findings, "severity", "message", "action")
    columns = dict(zip(("severity", "finding", "what to do"), findings.values(), strict=True))
    return Page(
        result.name or "Security study",
        headline,
        tone,
        facts,
        [Table("Findings", columns, terminal_rows=30)],
        [],
        [note for note in result.notes if note not in result.assumptions],
        [*(_without(result, page) for page in _evidence(result)), _steps_page(result)],
        tables_first=True,
        explorer=partial(_explorer_data, result),
    )


def _explorer_data(result: StudyResult) -> dict[str, Any]:
    from gridward.report.explorer import explorer_data

    return explorer_data(result)


def _numbered(title: str, texts: Sequence[str]) -> dict[str, str]:
    shown = [
        *texts[:_MOST_AT_THE_TOP],
        *[f"and {len(texts) - _MOST_AT_THE_TOP:,} more, among the findings"]
        * (len(texts) > _MOST_AT_THE_TOP),
    ]
    return {f"{title} ({k})" if len(shown) > 1 else title: text for k, text in enumerate(shown, 1)}


def _criteria(result: StudyResult) -> dict[str, str]:
    criteria = result.criteria

    def limits(lowest: float, highest: float, field: str) -> str:
        word = enum_word(criteria, field if getattr(criteria, field) else "rating")
        rating = {"unspecified": "rate A", "highest": "the highest rating"}.get(
            word, f"rate {word.upper()}"
        )
        return f"{lowest:g} to {highest:g} pu, up to {criteria.loading_max_pct:g}% of {rating}"

    facts = {
        "Criteria": f"{limits(criteria.vm_min_pu, criteria.vm_max_pu, 'rating')}, "
        f"damping from {criteria.damping_min_pct:g}%, "
        f"load margin from {criteria.load_margin_min_pct:g}%"
    }
    if result.state.phases:
        each = limits(criteria.vm_min_pu, criteria.vm_max_pu, "rating")
        facts["Criteria"] = f"on each phase {each}; unbalance up to {criteria.unbalance_max_pct:g}%"
    if result.contingencies:
        after = [limits(criteria.outage_vm_min_pu, criteria.outage_vm_max_pu, "outage_rating")]
        after += (
            f"a {step} of up to {limit:g} pu"
            for step in ("drop", "rise")
            if (limit := getattr(criteria, f"vm_{step}_max_pu"))
        )
        facts["After a contingency"] = ", ".join(
            [*after, f"up to {criteria.load_loss_max_mw:g} MW cut off"]
        )
    if criteria.regions or criteria.interfaces:
        regions = count(len(criteria.regions), "region")
        facts["Further limits"] = f"{regions}, {count(len(criteria.interfaces), 'interface')}"
    return facts


def verdict_of(result: StudyResult) -> tuple[str, Tone]:
    found = Counter(finding.severity for finding in result.findings)
    words = {
        Severity.SEVERITY_CRITICAL: "critical finding",
        Severity.SEVERITY_VIOLATION: "violation",
        Severity.SEVERITY_UNCHECKED: "unchecked point",
        Severity.SEVERITY_WARNING: "warning",
    }
    summary = ", ".join(count(found[kind], word) for kind, word in words.items() if found[kind])
    tried, failing = result.contingencies, result.failing_contingencies
    tally = f" Contingencies that fail: {failing:,} of {tried:,}." * bool(tried)
    if result.secure:
        also = f"; {summary}" if summary else ""
        return f"Secure: every criterion that was checked holds{also}.{tally}", "good"
    if found[Severity.SEVERITY_CRITICAL] or found[Severity.SEVERITY_VIOLATION]:
        return f"Not secure: {summary}.{tally}", "bad"
    return f"Not shown to be secure: {summary}.{tally}", "warning"


def _evidence(result: StudyResult) -> Iterator[Page]:
    """A section for each result that the study holds."""
    origin = "the estimated state" if result.HasField("estimate") else "the case's own dispatch"
    title, headline = "The state that was studied", f"The power flow at {origin}."
    criteria, small = result.criteria, len(result.state.buses) <= _LARGEST_DRAWN
    band = criteria.vm_min_pu, criteria.vm_max_pu
    plots = (
        feeder_plots(result.state, band)
        if result.state.phases
        else [network_diagram(result.state, band, criteria.loading_max_pct)] * small
    )
    state = page_of(result.state)
    tables = [_named(one, result) if one.title == "Buses" else one for one in state.tables]
    yield replace(state, title=title, headline=headline, tone="neutral", plots=plots, tables=tables)
    for field, value in result.ListFields():
        if isinstance(value, Message) and field.name not in ("criteria", "state"):
            page = page_of(value)
            if field.name == "screening":  # The findings hold each contingency, with its remedy.
                page = replace(page, sections=(), tables=page.tables[:1])
            yield page
    ranked = [finding.subject for finding in result.findings] + [
        finding.step for finding in result.findings
    ]

    def place(name: str) -> int:
        return ranked.index(name) if name in ranked else len(ranked)

    remedies = sorted(result.remedies, key=lambda remedy: place(" + ".join(remedy.outages)))
    yield from map(page_of, remedies[:_MOST_OF_A_KIND])
    for fault in sorted(result.faults, key=lambda fault: place(fault.step))[:_MOST_OF_A_KIND]:
        yield replace(page_of(fault.run), title=fault.step[0].upper() + fault.step[1:])


def _named(buses: Table, result: StudyResult) -> Table:
    """With names and levels. Where not all fit, the lowest voltages and then the highest."""
    columns, vm = dict(buses.columns), buses.columns["vm_pu"]
    if len(result.buses) == len(vm) and any(bus.name for bus in result.buses):
        described = columns_of(result.buses, "name", "nominal_kv")
        columns = {"id": columns.pop("id"), **described, **columns}
    rising = sorted(range(len(vm)), key=vm.__getitem__)
    order = [*rising[:_MOST_LOW_BUSES], *reversed(rising[_MOST_LOW_BUSES:])]
    return replace(buses, columns=columns, order=order)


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


@view.register
def comparison_page(result: StudyComparison) -> Page:
    changes = result.changes
    found = Counter(enum_word(change, "trend") for change in changes)
    always = ("new", "worse", "cleared")
    tally = [f"{found[word]:,} {word}" for word in dict.fromkeys([*always, *found])]
    fields = ("trend", "message", "before", "after", "kind", "element", "contingency")
    table = Table("Changes", columns_of(changes, *fields), terminal_rows=0)
    parts = [
        Table(
            word.capitalize(),
            columns_of([one for one in changes if enum_word(one, "trend") == word], *fields[1:4]),
        )
        for word in found
    ]
    tone: Tone = "good" if result.secure else "neutral"
    return Page(
        "Two studies compared",
        f"Violations: {', '.join(tally)}; {result.unchanged:,} unchanged.",
        "bad" if found["new"] or found["worse"] else "warning" if found["not checked"] else tone,
        {
            "Before": result.before,
            "After": f"{result.after} ({'secure' if result.secure else 'not secure'})",
        },
        [replace(table, in_report=False), *parts],
        notes=result.notes,
    )
