"""The study's report, in a real browser."""

import csv
import hashlib
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

from gridward.client import Client
from gridward.formats.study import read_study
from gridward.report import write_report
from gridward.report.layout import places_of
from gridward.v1.network_pb2 import Bus
from tests.browser import chromium, is_usable, visit
from tests.networks import line, network, slack
from tests.support import EXAMPLES, reference_case

STUDY = EXAMPLES / "two-area" / "study.yaml"
MARKUP, THAI = "<img src=x onerror=alert(1)></script><!-- $x^$ [red]", "สถานีพิษณุโลก"
NARROW = {"width": 390, "height": 800}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def opened(browser, result, folder, inputs=(), **settings):
    write_report(result, folder / "report.html", inputs)
    return visit(browser, (folder / "report.html").as_uri(), offline=True, **settings)


def saved(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def corridors():
    """Each of two towns hangs on two lines, which carry the load at 1 pu and share it equally."""
    case = network(
        "abc",
        lines=[line("a", "b", 0.01, rating_mva=100), line("a", "c", 0.01, rating_mva=100)] * 2,
        generators=[slack("a"), {"bus": "b", "p_max_mw": 0}, {"bus": "c", "p_max_mw": 80}],
        loads=[{"bus": "b", "p_mw": 150}, {"bus": "c", "p_mw": 120}],
    )
    for bus, name, area in zip(case.buses, ("HUB", "BAY", "COVE"), "112", strict=True):
        bus.name, bus.area = name, area
    return Client().study(network=case, outages=[f"branch:a:{t}:{k}" for t in "bc" for k in "12"])


def test_it_opens_with_the_verdict_then_the_network_then_evidence_and_ends_with_hashes(
    browser, tmp_path
):
    files = [STUDY]
    with opened(browser, Client().run(read_study(STUDY, files)), tmp_path, files) as page:
        landmarks = [
            "Not secure",
            "Findings, and what to do",
            "The network",
            "State estimate",
            "Oscillation modes",
            "Rotor speeds",
            "Inputs, with",
        ]
        shown = (page.get_by_text(text).filter(visible=True).first for text in landmarks)
        heights = [one.bounding_box()["y"] for one in shown]
        assert heights == sorted(heights)
        assert all(one.bounding_box()["height"] > 100 for one in page.locator("figure > svg").all())
        footer = page.locator("footer").inner_text()
        assert hashlib.sha256(STUDY.with_name("two_area.dyr").read_bytes()).hexdigest() in footer
        assert footer.strip().endswith(metadata.version("gridward"))
        for opener in page.locator(".opener").all():
            opener.click()
            assert page.locator(".detail").count() == 1
        assert is_usable(page)


@pytest.mark.parametrize("settings", [{}, {"viewport": NARROW}])
def test_a_diagram_shows_the_flows_before_and_after_the_contingency_and_the_remedy(
    browser, corridors, tmp_path, settings
):
    with opened(browser, corridors, tmp_path, **settings) as page:
        page.locator(".opener").first.click()
        for stage, lines in (
            ("Base case", ["#1 · 75.0% · 75 MW", "#2 · 75.0% · 75 MW"]),
            ("After the contingency", ["#1 · open", "#2 · 150.0% · 150 MW"]),
            ("After the remedy", ["#1 · open", "#2 · 99.9% · 99.9 MW"]),
        ):
            page.get_by_role("button", name=stage, exact=True).click()
            texts = [
                " ".join(t.split()) for t in page.locator(".one-line text").all_text_contents()
            ]
            assert {*lines, "a HUB", "b BAY"} <= set(texts)
            assert page.locator(".one-line .broken").count() == (stage == "After the contingency")
        assert "Shed 50.1 MW at BAY 115 kV (bus b)" in page.locator(".detail li").all_inner_texts()
        assert is_usable(page)


def test_findings_are_searched_filtered_sorted_grouped_and_saved(browser, corridors, tmp_path):
    with opened(browser, corridors, tmp_path) as page:

        def values():
            return page.locator("#rows td.value").all_inner_texts()

        assert values() == ["150.0%", "120.0%"]
        for order in (["150.0%", "120.0%"], ["120.0%", "150.0%"]):
            page.get_by_role("button", name="Value").click()
            assert values() == order
        page.get_by_label("Search").fill("bay overload")
        assert values() == ["150.0%"]
        page.get_by_label("Search").fill("")
        page.get_by_label("Area").select_option("2")
        assert values() == ["120.0%"]
        for group in ("contingency", "element"):
            page.get_by_label("Group by").select_option(group)
            heads = page.locator("#rows th[scope=rowgroup]").all_inner_texts()
            assert sorted(text.split()[0] for text in heads) == ["branch:a:c:1", "branch:a:c:2"]
        rows = saved(page)
        assert [float(row["value"]) for row in rows] == pytest.approx([120, 120], abs=0.01)
        assert all("(gen:c:1) by 20.1 MW" in row["what to do"] for row in rows)


def test_the_network_pans_and_zooms_and_its_marks_open_their_findings(browser, corridors, tmp_path):
    with opened(browser, corridors, tmp_path) as page:

        def view():
            return [float(word) for word in page.locator("#map").get_attribute("viewBox").split()]

        left, _, width, _ = view()
        page.locator("#map").press("ArrowRight")
        assert view()[0] > left
        page.locator("#map").press("+")
        assert view()[2] == pytest.approx(width / 1.6)
        page.get_by_role("button", name="Show all").click()
        page.locator("#map").scroll_into_view_if_needed()
        label = page.locator("#map text", has_text="#2").bounding_box()
        page.mouse.click(label["x"] + label["width"] / 2, label["y"] + label["height"] + 5)
        assert page.locator(".chosen .value").inner_text() == "120.0%"


def test_buses_stand_on_their_coordinates_or_at_the_nearest_that_has_them():
    corners = [(10, 59.5), (12, 59.5), (12, 60.5)]  # At 60 degrees north, 2 east are as 1 north.
    buses = [*(Bus(x_coordinate=x, y_coordinate=y) for x, y in corners), Bus()]
    places, given = places_of(buses, np.array([0, 1, 2]), np.array([1, 2, 3]))
    assert given
    assert places == pytest.approx(np.array([(0, 0), (1e3, 0), (1e3, 1e3), (1e3, 1e3)]), abs=1)


def test_without_scripts_and_on_paper_the_verdict_and_the_worst_findings_are_there(
    browser, corridors, tmp_path
):
    for scripts in (False, True):
        with opened(browser, corridors, tmp_path, java_script_enabled=scripts) as page:
            page.emulate_media(media="print" if scripts else "screen")
            text = page.locator("main").inner_text()
            assert text.index("Not secure") < text.index("loaded 150.0%") < text.index("Shed 50.1")
            assert "Save as CSV" not in text


def test_users_names_stay_text_in_the_page_its_data_and_the_csv(browser, tmp_path):
    case = network(
        [MARKUP, THAI],
        lines=[line(MARKUP, THAI, rating_mva=150)] * 2,
        generators=[slack(MARKUP)],
        loads=[{"bus": THAI, "p_mw": 200}],
        notes=[MARKUP],
    )
    case.buses[1].area = "=1+1"
    named = [{"name": '@SUM("x")', "elements": [f"branch:{MARKUP}:{THAI}:1"]}]
    result = Client().study(network=case, name=MARKUP, contingencies=named)
    with opened(browser, result, tmp_path) as page:
        page.locator(".opener").first.click()
        assert page.locator("h1").inner_text() == MARKUP
        assert page.locator("img").count() == 0
        for where in ("figure text", "td", "#map text", ".one-line title"):
            assert {MARKUP, THAI} <= set(page.locator(where).all_text_contents())
        row = saved(page)[0]
        assert (row["area"], row["contingencies"]) == ("'=1+1", '\'@SUM("x")')
        assert MARKUP in row["finding"]


def test_the_report_of_2000_buses_holds_every_finding(browser, tmp_path):
    result = Client().run(read_study(reference_case("texas-2000/ACTIVSg2000.RAW")))
    with opened(browser, result, tmp_path) as page:
        assert [row["finding"] for row in saved(page)] == [one.message for one in result.findings]
        page.get_by_label("Group by").select_option("contingency")
        failing = {row["contingencies"] for row in saved(page)}
        assert failing == {row.outage for row in result.screening.violations}
        assert len(failing) > 100
        page.get_by_label("Group by").select_option("")
        page.get_by_role("button", name="Show more").click()
        without_a_mark = """(openers) => openers.filter((opener) => {
            opener.click();
            return !document.querySelector(".one-line :is(.broken, .dead)");
        }).length"""
        assert page.locator(".opener").evaluate_all(without_a_mark) == 0
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "gridward.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "matplotlib", "pandas", "highspy", "grpc"}
