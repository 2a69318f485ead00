"""Results that each release saved. `stored/README.md` says how they were made."""

import json
import lzma
from pathlib import Path

import pytest
from google.protobuf import json_format

from gridward.cli.command import Run
from gridward.client import Client
from gridward.formats.study import read_study
from gridward.messages import enum_word
from gridward.study.comparison import compare
from gridward.v1.remedial_pb2 import ScreenResult
from gridward.v1.study_pb2 import StudyResult
from tests.support import EXAMPLES, gridward

STORED = Path(__file__).with_name("stored")
STUDIES = {
    "town": STORED / "town.yaml",
    "two-area": EXAMPLES / "two-area" / "study.yaml",
    "feeder": EXAMPLES / "orchard-road" / "study.yaml",
}
FILES = sorted(f"{path.parent.name}/{path.name.split('.')[0]}" for path in STORED.glob("*/*.xz"))


def text_of(name):
    return lzma.decompress((STORED / f"{name}.json.xz").read_bytes()).decode()


def result_of(name):
    """Every field must still be known."""
    return json_format.Parse(text_of(name), ScreenResult() if "screen" in name else StudyResult())


def trends(before, after):
    return {enum_word(change, "trend") for change in compare(before, after).changes}


@pytest.mark.parametrize("name", FILES)
def test_a_stored_result_is_shown_as_jobs_result_shows_it(name, tmp_path, capsys):
    result = result_of(name)
    Run(csv=tmp_path / "table.csv", report=tmp_path / "report.html").show(result)
    shown = " ".join(capsys.readouterr().out.split())
    if isinstance(result, StudyResult):
        assert shown.startswith("Not secure")
        assert "No contingency was tried" not in shown
        assert result.findings[0].message in shown
        rows = (tmp_path / "table.csv").read_text().splitlines()
        assert len(rows) == 1 + len(result.findings)
    else:
        assert "Breaking a limit: 3" in shown
    assert "<table" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", [name for name in FILES if "screen" not in name])
def test_nothing_is_cleared_between_a_stored_study_and_the_same_study_today(name):
    stored = result_of(name)
    today = Client().run(read_study(STUDIES[Path(name).name]))
    assert not trends(stored, stored)
    assert "cleared" not in trends(stored, today) | trends(today, stored)
    if name.startswith("d859bf1"):
        assert "new" not in trends(stored, today)


@pytest.mark.parametrize("release", ["2c145b0", "d859bf1"])
def test_a_stored_studys_overloads_are_cleared_by_stronger_lines(release, tmp_path):
    request = read_study(STUDIES["town"])
    request.criteria.rating_scale = 3
    (tmp_path / "after.json").write_text(json_format.MessageToJson(Client().run(request)))
    (tmp_path / "before.json").write_text(text_of(f"{release}/town"))
    done = gridward("compare", "before.json", "after.json", "--json", cwd=tmp_path)
    assert {change["trend"] for change in json.loads(done.stdout)["changes"]} == {"TREND_CLEARED"}
