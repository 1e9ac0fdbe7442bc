"""Headless Chromium, from TRUEUP_CHROMIUM or the PATH."""

import os
import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.servers import unavailable

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
WIDE, NARROW = {"width": 1280, "height": 800}, {"width": 380, "height": 760}


@contextmanager
def running_chromium():
    path = os.environ.get("TRUEUP_CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)
    if not path:
        unavailable("there is no chromium on the PATH, and TRUEUP_CHROMIUM names none")
    expect.set_options(timeout=30_000)
    with sync_playwright() as driver, closing(driver.chromium.launch(executable_path=path, args=_FLAGS)) as browser:
        yield browser


@contextmanager
def watched_page(browser, console, **options):
    """Fails on a script error, on a breach of the content policy, and on a request to anywhere but the console."""
    faults = []
    with closing(browser.new_context(**{"base_url": console.address, "viewport": WIDE, **options})) as context:
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        context.on("request", lambda asked: asked.url.startswith(console.address) or faults.append(asked.url))
        yield context.new_page()
    assert not faults


def drawn(page, title):
    expect(page.locator("main[aria-busy=false] h1")).to_have_text(title)
    return page.locator("main")
