"""The system's Chromium, headless, driven by Playwright."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import needs

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def open_page(**options):
    """A new page, and a list that collects its console errors and uncaught exceptions.

    `options` are those of Playwright's `new_page`, such as `viewport` and `color_scheme`. Use it from plain tests, not
    async ones: it runs an event loop of its own until it closes.
    """
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)
    if not program:
        needs.unavailable("Chromium", "install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu", *_OFFLINE])
        try:
            page, errors = browser.new_page(**options), []
            page.set_default_timeout(120_000)
            page.on("console", lambda message: message.type == "error" and errors.append(message.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            yield page, errors
        finally:
            browser.close()
