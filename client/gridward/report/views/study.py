"""A study's page: the verdict and what to do, the network, then the evidence."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from google.protobuf.message import Message

from gridward.equipment.ids import joined
from gridward.messages import columns_of, enum_word
from gridward.report.diagram import network_diagram
from gridward.report.page import Item, Page, Screen, Table, Tone, page_of, view
from gridward.report.views.feeder import feeder_plots
from gridward.report.views.remedial import coverage_table
from gridward.study.checks.security import REMEDIES
from gridward.study.released import table_of
from gridward.text.assumptions import NO_CONTINGENCY
from gridward.text.numbers import contingencies, count
from gridward.text.verdict import criteria_in_words, is_shown_insecure, study_headline
from gridward.text.violations import amount_in_words
from gridward.v1.study_pb2 import Finding, Severity, StudyComparison, StudyResult, StudyStep

_MAX_AT_THE_TOP = 10
_MAX_ON_THE_SCREEN = 2
"""Of what was not checked, and of what was assumed."""
_LARGEST_DRAWN = 200
_MAX_LOW_BUSES = 15
_MAX_OF_A_KIND = 8
"""Sections for outages, and for faults. Those with findings come first."""
_PASSED = "passed"


@view.register
def study_page(result: StudyResult) -> Page:
    tone: Tone = "good" if result.secure else "bad" if is_shown_insecure(result) else "warning"
    unchecked = [one for one in result.findings if one.severity == Severity.SEVERITY_UNCHECKED]
    facts = _numbered("Not checked", [one.message for one in unchecked], _MAX_AT_THE_TOP)
    facts |= _numbered("Assumed", result.assumptions, len(result.assumptions))
    facts["Load"] = f"{result.state.load_mw:,.6g} MW on {count(len(result.state.buses), 'bus')}"
    facts |= criteria_in_words(result)
    facts |= {f"Skipped: {step.name}": step.skipped for step in result.steps if step.skipped}
    findings = columns_of(result.findings, "severity", "message", "action")
    columns = dict(zip(("severity", "finding", "what to do"), findings.values(), strict=True))
    return Page(
        result.name or "Security study",
        study_headline(result),
        tone,
        facts,
        [Table("Findings", columns)],
        [],
        _further_notes(result),
        [*(_without(result, page) for page in _evidence(result)), _steps_page(result)],
        tables_first=True,
        explorer=partial(_explorer_data, result),
        coverage=coverage_table(result.coverage),
        screen=_screen(result, unchecked),
    )


def _further_notes(result: StudyResult) -> list[str]:
    return [note for note in result.notes if note not in result.assumptions]


def _screen(result: StudyResult, unchecked: Sequence[Finding]) -> Screen:
    """Beside violations, what is unchecked stands at the top. Alone, it is among the findings."""
    at_the_top = unchecked if is_shown_insecure(result) else ()
    facts = _numbered("Not checked", [one.message for one in at_the_top], _MAX_ON_THE_SCREEN)
    not_in_headline = [one for one in result.assumptions if one != NO_CONTINGENCY]
    facts |= _numbered("Assumed", not_in_headline, _MAX_ON_THE_SCREEN)
    facts |= criteria_in_words(result)

    def footer(shown: int) -> str:
        rest = {"more finding": len(result.findings) - shown, "note": len(_further_notes(result))}
        parts = [count(number, noun) for noun, number in rest.items() if number]
        return f"The report has {', '.join(parts) + ' and ' if parts else ''}the evidence."

    return Screen(facts, coverage_table(result.coverage), list(_items(result.findings)), footer)


def _items(findings: Sequence[Finding]) -> Iterator[Item]:
    """One remedy serves all the violations of its case, so it is spelt out for the first alone."""
    first_of_case: dict[str, int] = {}
    for number, finding in enumerate(findings, 1):
        action = finding.action
        if finding.HasField("value_after_remedy"):
            first = first_of_case.setdefault(finding.violations[0].contingency, number)
            if first != number:
                after = amount_in_words(finding.kind, finding.value_after_remedy, finding.limit)
                action = f"With the remedy of {first}: {after}."
        yield _item(number, finding, action)


def _item(number: int, finding: Finding, action: str) -> Item:
    label = f"{number}. {enum_word(finding, 'severity').capitalize()}"
    if finding.violations and not finding.contingencies:
        label += " in the base case"
    is_breach = finding.severity in (Severity.SEVERITY_CRITICAL, Severity.SEVERITY_VIOLATION)
    return Item(f"{label}:", "bad" if is_breach else "warning", f"{finding.message}.", action)


def _explorer_data(result: StudyResult) -> dict[str, Any]:
    from gridward.report.explorer import explorer_data

    return explorer_data(result)


def _numbered(title: str, texts: Sequence[str], most: int) -> dict[str, str]:
    shown = list(texts[:most])
    if len(texts) == most + 1:
        shown.append(texts[-1])
    elif len(texts) > most:
        shown.append(f"and {len(texts) - most:,} more")
    return {f"{title} ({k})" if len(shown) > 1 else title: text for k, text in enumerate(shown, 1)}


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
        if isinstance(value, Message) and field.name not in ("criteria", "state", "coverage"):
            if field.name == "base_case" and not result.base_case.ac:
                continue  # No remedy was sought.
            page = page_of(value)
            if field.name == "screening":  # The findings hold each contingency, with its remedy.
                page = replace(page, sections=(), tables=page.tables[:1])
            yield page
    ranked = [finding.subject for finding in result.findings] + [
        finding.step for finding in result.findings
    ]

    def place(name: str) -> int:
        return ranked.index(name) if name in ranked else len(ranked)

    sought = [remedy for remedy in result.remedies if remedy.ac or not result.cases]
    remedies = sorted(sought, key=lambda remedy: place(joined(remedy.outages)))
    yield from map(page_of, remedies[:_MAX_OF_A_KIND])
    for fault in sorted(result.faults, key=lambda fault: place(fault.step))[:_MAX_OF_A_KIND]:
        yield replace(page_of(fault.run), title=fault.step[0].upper() + fault.step[1:])


def _named(buses: Table, result: StudyResult) -> Table:
    """With names and levels. Where not all fit, the lowest voltages and then the highest."""
    columns, vm = dict(buses.columns), buses.columns["vm_pu"]
    if len(result.buses) == len(vm) and any(bus.name for bus in result.buses):
        described = columns_of(result.buses, "name", "nominal_kv")
        columns = {"id": columns.pop("id"), **described, **columns}
    rising = sorted(range(len(vm)), key=vm.__getitem__)
    order = [*rising[:_MAX_LOW_BUSES], *reversed(rising[_MAX_LOW_BUSES:])]
    return replace(buses, columns=columns, order=order)


def _without(result: StudyResult, page: Page) -> Page:
    """The notes on the network itself stand once, at the top."""
    return replace(page, notes=[note for note in page.notes if note not in result.notes])


def _steps_page(result: StudyResult) -> Page:
    """A step with contingencies is told by its rows, since a finding may stand for many steps."""
    found = Counter(finding.step for finding in result.findings)
    results = table_of(result)
    rows = [row for row in results if row.name]
    tried = Counter(step for row in rows for step in row.steps)
    failing = Counter(step for row in rows if row.violations for step in row.steps)
    breaking = {step for row in results.failing() for step in row.steps}

    def outcome(step: StudyStep) -> str:
        if step.skipped:
            return f"skipped: {step.skipped}"
        if step.HasField("failure"):
            return f"failed: {step.failure.message}"
        if failing[step.name] and tried[step.name] > 1:
            return f"{failing[step.name]:,} of {contingencies(tried[step.name])} break a limit"
        if step.name in breaking:
            return "breaks a limit"
        if step.name == REMEDIES:
            return "sought"
        return count(found[step.name], "finding") if found[step.name] else _PASSED

    outcomes = [outcome(step) for step in result.steps]
    order = sorted(range(len(outcomes)), key=lambda k: outcomes[k] == _PASSED)
    table = Table(
        "Steps", {"step": [step.name for step in result.steps], "outcome": outcomes}, order
    )
    return Page(
        "What was checked",
        f"{outcomes.count(_PASSED):,} of {count(len(outcomes), 'step')} passed.",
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
        "bad"
        if found["new"] or found["worse"] or found["now in base case"]
        else "warning"
        if found["not checked"]
        else tone,
        {
            "Before": result.before,
            "After": f"{result.after} ({'secure' if result.secure else 'not secure'})",
        },
        [replace(table, in_report=False), *parts],
        notes=result.notes,
    )
