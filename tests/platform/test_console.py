"""The console as `gridward up --web-port` serves it, in a real browser."""

import json
from base64 import b64encode
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from gridward.client import Client
from gridward.errors import InvalidInputError
from gridward.stack.child import Child, stop
from gridward.stack.plan import GRIDWARD, free_ports
from gridward.web import server, studies
from tests.browser import chromium, is_usable, tab_to, visit
from tests.platform.cluster import Stack, environment, until
from tests.support import EXAMPLES, gridward, reference_case

ANN, BOB = "ann-0123456789abcdef", "bob-0123456789abcdef"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Its environment holds Ann's token, which the console must not lend to anyone."""
    tokens = {"tokens": f"ann:{ANN},bob:{BOB}", "token": ANN}
    stack = Stack(tmp_path_factory.mktemp("up"), "--web-port", "0", **tokens)
    stack.console = stack.process.stdout.readline().split()[-1]
    yield stack
    assert not stack.stop()


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def savnw():
    return [reference_case(f"savnw/savnw.{suffix}") for suffix in ("RAW", "con", "mon", "sub")]


def sign_in(page, token):
    page.get_by_label("API token").wait_for()
    page.keyboard.type(token)
    page.keyboard.press("Enter")
    page.get_by_text("Your jobs").wait_for()


def drop(page, files):
    script = """(files) => {
        const dataTransfer = new DataTransfer();
        for (const [name, content] of files) {
            const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
            dataTransfer.items.add(new File([bytes], name));
        }
        const event = new DragEvent("drop", { dataTransfer, bubbles: true });
        document.getElementById("drop").dispatchEvent(event);
    }"""
    page.evaluate(script, [(name, b64encode(content).decode()) for name, content in files.items()])


def holds_a_checked_remedy(report):
    actions = report.locator(".detail li").all_inner_texts()
    assert any(text.startswith(("Raise", "Lower", "Shed")) for text in actions)
    assert report.locator(".one-line svg").get_attribute("aria-label").endswith("After the remedy")
    return is_usable(report)


def request(address, method, path, body=None, **headers):
    connection = HTTPConnection(urlsplit(address).netloc)
    connection.request(method, path, body and json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def as_user(token):
    return {"Authorization": f"Bearer {token}"}


def test_by_mouse_from_dropped_files_to_a_remedy(stack, browser):
    with visit(browser, stack.console, refusals=[401]) as page:
        sign_in(page, ANN)
        drop(page, {path.name: path.read_bytes() for path in savnw()})
        page.get_by_label("Highest loading").fill("110")
        assert is_usable(page)
        page.get_by_role("button", name="Run the study").click()
        page.get_by_text("Not secure").first.wait_for()
        with page.expect_popup() as popup:
            page.get_by_role("link", name="Open the report").first.click()
        report = popup.value
        report.get_by_text("up to 110% of rate A").first.wait_for()
        report.get_by_label("Kind").select_option("interface")
        report.locator(".opener").first.click()
        report.get_by_role("button", name="After the remedy").click()
        assert holds_a_checked_remedy(report)
        with report.expect_download() as download:
            report.get_by_role("button", name="Save as CSV").click()
        assert download.value.suggested_filename == "savnw-findings.csv"
        assert report.evaluate("origin") == "null"


def test_by_keyboard_alone_on_a_narrow_screen(stack, browser):
    def press(page, target):
        tab_to(page, target)
        page.keyboard.press("Enter")

    narrow = {"width": 390, "height": 800}
    with visit(browser, stack.console, refusals=[401], viewport=narrow) as page:
        sign_in(page, BOB)
        with page.expect_file_chooser() as chooser:
            press(page, page.get_by_role("button", name="Choose files"))
        chooser.value.set_files(savnw())
        press(page, page.get_by_role("button", name="Run the study"))
        page.get_by_text("Not secure").wait_for()
        assert is_usable(page)
        with page.expect_popup() as popup:
            press(page, page.get_by_role("link", name="Open the report"))
        report = popup.value
        tab_to(report, report.get_by_label("Search"))
        report.keyboard.type("interface")
        press(report, report.locator(".opener").first)
        press(report, report.get_by_role("button", name="After the remedy"))
        assert holds_a_checked_remedy(report)
        page.on("dialog", lambda dialog: dialog.accept())
        press(page, page.get_by_role("button", name="Delete"))
        page.get_by_text("There are none yet").wait_for()


def test_wrong_input_gets_its_message_where_it_was_given(stack, browser):
    raw, con = (path.read_bytes() for path in savnw()[:2])
    wrong = f"CONTINGENCY X\n {MARKUP}\nEND\nEND".encode()
    with visit(browser, stack.console, refusals=[400, 401]) as page:
        sign_in(page, ANN)
        drop(page, {"savnw.raw": raw, "savnw.con": wrong})
        problem = page.locator("#files li", has_text="savnw.con").locator(".problem")
        problem.wait_for()
        assert problem.inner_text().startswith("savnw.con, line 2, ")
        assert (page.locator("img").count(), page.locator(".problem:visible").count()) == (0, 2)
        drop(page, {"savnw.con": con, "savnw.sub": savnw()[3].read_bytes()})
        lowest = page.get_by_label("Lowest voltage").first
        lowest.fill("95")
        page.get_by_role("button", name="Run the study").click()
        page.get_by_text("95 to 1.05 is no voltage band").wait_for()
        assert lowest.get_attribute("aria-invalid") == "true"


def test_an_example_runs_and_a_job_shows_its_progress_and_is_cancelled(stack, browser):
    with (
        visit(browser, stack.console, refusals=[401]) as page,
        Client(stack.address, token=ANN) as client,
    ):
        sign_in(page, ANN)
        page.get_by_role("button", name="Use the example").click()
        page.get_by_label("Name", exact=True).fill(MARKUP)
        page.get_by_role("button", name="Run the study").click()
        page.locator("#jobs li", has_text=MARKUP).get_by_text("Not secure").wait_for()
        assert page.locator("img").count() == 0
        folder = EXAMPLES / "two-area"
        arguments = ["--outage-data", folder / "outage-data", "--samples", 10**8, "--detach"]
        arguments += ["--server", stack.address]
        queued = gridward(
            "reliability", folder / "two_area.raw", *arguments, env=environment({"token": ANN})
        )
        job = page.locator("#jobs li", has_text=queued.stdout.strip())
        job.get_by_role("progressbar").wait_for()
        job.get_by_role("button", name="Cancel").click()
        job.get_by_text("cancelled").wait_for()
        assert client.job(queued.stdout.strip()).status().HasField("end_time")


def test_every_example_that_is_offered_can_be_read(stack):
    assert {"two-area", "loop-115kv", "three-bus"} <= set(studies.example_titles())
    for name in studies.example_titles():
        status, text = request(
            stack.console, "POST", "/api/studies", {"example": name}, **as_user(ANN)
        )
        assert status == 200, text


def test_it_keeps_the_gateways_tokens_and_ownership(stack):
    _, read = request(
        stack.console, "POST", "/api/studies", {"example": "three-bus"}, **as_user(ANN)
    )
    order = {"submission": json.loads(read)["submission"]}
    job = json.loads(request(stack.console, "POST", "/api/jobs", order, **as_user(ANN))[1])["id"]
    for method, path, body in (
        ("GET", f"/jobs/{job}/report", None),
        ("GET", f"/api/jobs/{job}/verdict", None),
        ("POST", f"/api/jobs/{job}/cancel", None),
        ("DELETE", f"/api/jobs/{job}", None),
        ("POST", "/api/jobs", order),
    ):
        assert request(stack.console, method, path, body)[0] == 401
        assert request(stack.console, method, path, body, **as_user(BOB))[0] == 404
    assert job not in request(stack.console, "GET", "/api/jobs", **as_user(BOB))[1]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "localhost.elsewhere.example"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:9"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
    ids=str,
)
def test_it_refuses_a_foreign_host_or_origin(stack, headers, status):
    assert request(stack.console, "GET", "/api/jobs", **as_user(ANN), **headers)[0] == status


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/api/studies", [1]),
        ("/api/studies", {"upload": 5}),
        ("/api/studies", {"example": ["../two-area"]}),
        ("/api/studies", {"upload": {"files": [{"name": "../case.m"}]}}),
        ("/api/jobs", {"submission": "?x"}),
        ("/api/jobs", {"submission": "", "changes": {"criteria.none": 1}}),
        ("/api/jobs", {"submission": "", "changes": {"criteria.vm_min_pu": "low"}}),
    ],
    ids=str,
)
def test_a_malformed_request_is_refused_as_such(stack, path, body):
    assert request(stack.console, "POST", path, body, **as_user(ANN))[0] == 400


def test_an_upload_beyond_the_gateways_limit_is_refused_unread(stack):
    length = {"Content-Length": str(2**30)}
    status, text = request(stack.console, "POST", "/api/studies", **as_user(ANN), **length)
    assert (status, "256 MiB" in text) == (413, True)


def test_beyond_loopback_it_needs_a_gateway_that_asks_for_tokens(stack, monkeypatch):
    monkeypatch.delenv("GRIDWARD_TOKEN", raising=False)
    server._require_tokens("0.0.0.0", stack.address)
    monkeypatch.setattr(server, "require_access", lambda gateway: None)  # One that asks for none.
    with pytest.raises(InvalidInputError, match="would let anyone on the network in"):
        server._require_tokens("0.0.0.0", stack.address)


def test_alone_it_takes_further_host_names_and_says_when_its_gateway_is_away(tmp_path):
    port, away = free_ports(2)
    arguments = [
        "--server",
        f"127.0.0.1:{away}",
        "--port",
        str(port),
        "--allow-host",
        "Grid.example",
    ]
    child = Child("console", [*GRIDWARD, "web", *arguments], environment({}), tmp_path / "log")
    child.start()
    try:
        until(child.ready)
        status, text = request(f"//127.0.0.1:{port}", "GET", "/api/jobs", Host="grid.example")
        assert (status, "No connection to" in text) == (503, True)
        until(child.sign_of_life)
    finally:
        stop([child], 5)
