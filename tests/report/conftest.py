import shutil

import pytest

from mtkde import Report, RiskModel
from tests.report.studies import MARKUP, driven_town

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def model():
    events, layers, area = driven_town({"theft": 150, MARKUP: 50, "$rare^$": 3})
    return RiskModel(cell_size="75m", threads=1).fit(events, layers, area)


@pytest.fixture(scope="session")
def report(model):
    return Report(model)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("There is no Chromium on PATH")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page's text as a file. The test fails on any console message or request."""
    pages, problems = [], []

    def open_page(html, width=1280, **options):
        path = tmp_path / f"report{len(pages)}.html"
        path.write_text(html, encoding="utf-8")
        page = browser.new_page(viewport={"width": width, "height": 1000}, offline=True, **options)
        pages.append(page)

        def requested(request):
            if request.url != path.as_uri() and not request.url.startswith("data:"):
                problems.append(request.url)

        page.on("request", requested)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda message: problems.append(message.text))
        page.goto(path.as_uri())
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body[data-ready], #failure:not([hidden])")
        assert not problems
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not problems
