"""The study's report, in a real browser."""

import hashlib
import subprocess
import sys
from importlib import metadata

import pytest

from gridward.client import Client
from gridward.formats import read_network
from gridward.formats.study import read_study
from gridward.report import write_report
from tests.networks import line, network, slack
from tests.support import EXAMPLES, matpower_case, peer, program

STUDY = EXAMPLES / "two-area" / "study.yaml"
MARKUP, THAI = "<img src=x onerror=alert(1)> $x^$ [red]", "สถานีพิษณุโลก"


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with peer("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=quiet)


def opened(browser, result, path, inputs=()):
    """The page, which may ask for nothing beyond its own file."""
    write_report(result, path, inputs)
    page, requests = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    return page


def test_it_opens_with_the_verdict_then_the_diagram_then_evidence_and_ends_with_hashes(
    browser, tmp_path
):
    files = [STUDY]
    page = opened(browser, Client().run(read_study(STUDY, files)), tmp_path / "report.html", files)
    landmarks = [
        "Not secure",
        "what to do",
        "The network, by voltage",
        "State estimate",
        "Oscillation modes",
        "Rotor speeds",
        "Inputs, with",
    ]
    heights = [page.get_by_text(text).first.bounding_box()["y"] for text in landmarks]
    assert heights == sorted(heights)
    assert all(svg.bounding_box()["height"] > 100 for svg in page.locator("figure > svg").all())
    footer = page.locator("footer").inner_text()
    assert hashlib.sha256(STUDY.with_name("two_area.dyr").read_bytes()).hexdigest() in footer
    assert footer.strip().endswith(metadata.version("gridward"))
    assert page.pdf().startswith(b"%PDF")


def test_users_names_stay_text_in_tables_and_plots(browser, tmp_path):
    case = network(
        [MARKUP, THAI],
        lines=[line(MARKUP, THAI)],
        generators=[slack(MARKUP)],
        loads=[{"bus": THAI, "p_mw": 400}],
    )
    page = opened(browser, Client().study(network=case, name=MARKUP), tmp_path / "report.html")
    assert page.locator("h1").inner_text() == MARKUP
    assert page.locator("img").count() == 0
    for where in ("svg text", "td"):
        assert {MARKUP, THAI} <= set(page.locator(where).all_text_contents())


def test_it_stays_short_at_2000_buses(browser, tmp_path):
    result = Client().study(
        network=read_network(matpower_case("case_ACTIVSg2000")),
        criteria={"vm_min_pu": 1, "loading_max_pct": 70},
    )
    page = opened(browser, result, tmp_path / "report.html")
    assert page.locator("table").first.locator("tbody tr").count() <= 60
    assert page.locator("figure").first.locator("text").count() < 40
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "gridward.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "matplotlib", "pandas", "highspy", "grpc"}
