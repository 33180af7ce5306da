"""Pages in a real Chromium."""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pytest


@dataclass
class Visit:
    """`page` is Playwright's. A request for anything but the page's own origin is noted, and never sent."""

    page: Any
    errors: list[str] = field(default_factory=list)
    outside_requests: list[str] = field(default_factory=list)


@contextmanager
def visiting(url, *, width=1280, height=900, **page_options):
    """`url` is a file's or a local server's. The options are those of Playwright's `new_page`."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if executable is None:
        pytest.skip("there is no chromium on the PATH")
    own = url if url.startswith("file:") else "/".join(url.split("/")[:3]) + "/"

    def screen(route):
        if route.request.url.startswith((own, "data:", "blob:")):
            route.continue_()
        else:
            visit.outside_requests.append(route.request.url)
            route.abort()

    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=executable) as browser:
        page = browser.new_page(viewport={"width": width, "height": height}, **page_options)
        page.set_default_timeout(60_000)
        visit = Visit(page)
        page.on("console", lambda message: visit.errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: visit.errors.append(str(error)))
        page.route("**/*", screen)
        page.goto(url)
        yield visit
