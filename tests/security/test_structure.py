"""Names are parsed once, at the edge, and one function decides that a limit is violated."""

import ast

import pytest

from tests.support import ROOT

BELOW_THE_EDGE = [
    path
    for package in ("security", "study", "text", "remedial", "loadflow")
    for root in ("shared", "services")
    for path in (ROOT / root / "gridward" / package).rglob("*.py")
]
TAKES_APART = {"split", "rsplit", "partition", "rpartition", "startswith", "removeprefix"}
READS_OLD_RESULTS = ROOT / "shared/gridward/study/released.py"


def calls(path):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)]


def test_no_code_below_the_edge_takes_a_name_apart():
    found = [
        f"{path.relative_to(ROOT)}:{call.lineno}"
        for path in BELOW_THE_EDGE
        if path != READS_OLD_RESULTS
        for call in calls(path)
        if getattr(call.func, "attr", "") in TAKES_APART
        and call.args
        and ast.unparse(call.func.value) != "np"
        and not ast.unparse(call.func.value).endswith(".place")  # A file's name and row.
    ]
    assert len(BELOW_THE_EDGE) > 50
    assert not found


@pytest.mark.parametrize("back_end", ["ac", "dc", "phases"])
def test_each_back_end_asks_the_one_check_of_limits(back_end):
    modules = (ROOT / "shared/gridward/security/backends" / back_end).glob("*.py")
    called = {getattr(call.func, "attr", "") for path in modules for call in calls(path)}
    assert {"violated", "violations"} <= called
