"""Pages in Chromium, which may log no error and ask for nothing beyond their own address."""

from contextlib import contextmanager

from tests.support import peer, program

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    with peer("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=_QUIET)


@contextmanager
def visit(browser, address, refusals=(), **settings):
    """`refusals` are the HTTP statuses that the test brings about on purpose."""
    context, errors, requests = browser.new_context(**settings), [], []
    context.set_default_timeout(90_000)
    context.on("request", lambda request: requests.append(request.url))
    context.on("console", lambda said: said.type == "error" and errors.append(said.text))
    context.on("weberror", lambda error: errors.append(str(error.error)))
    page = context.new_page()
    page.goto(address)
    yield page
    context.close()
    assert [text for text in errors if not any(f"status of {n}" in text for n in refusals)] == []
    assert [url for url in requests if not url.startswith((address, "data:", "blob:"))] == []


def is_usable(page):
    """Nothing runs off the side of the window, and axe-core finds nothing serious."""
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    found = peer("axe_playwright_python.sync_playwright").Axe().run(page).response["violations"]
    grave = [one for one in found if one["impact"] in ("serious", "critical")]
    assert [(one["id"], one["nodes"][0]["html"][:200]) for one in grave] == []
    return True


def tab_to(page, target):
    """Press Tab until it has the focus."""
    target.wait_for()
    for _ in range(80):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {target}")
