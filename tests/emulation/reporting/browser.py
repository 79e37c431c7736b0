"""Reports in the system's own Chromium."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    assert program, "the report's tests need Chromium: `make test` installs it"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


def open_report(page, path):
    """Open a report and wait until it is drawn.

    Returns a list that goes on collecting console messages, errors, dialogs and requests. A report
    must cause none.
    """
    problems = []
    address = path.as_uri()
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == address or problems.append(request.url))
    # Ubuntu's Chromium is a snap, which has a /tmp of its own and so cannot see the tests' files.
    # Playwright can, and hands it the page under the same address.
    page.route(address, lambda route: route.fulfill(path=path))
    page.goto(address)
    try:
        page.wait_for_selector("body:not([aria-busy])")
    finally:
        assert not problems
    return problems
