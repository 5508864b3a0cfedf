"""What the browser tests share. Their fixtures are in conftest.py."""

from urllib.parse import urlencode

from playwright.sync_api import expect

MARKUP = "<img src=x onerror=\"document.title='taken'\">"

expect.set_options(timeout=60_000)


def show(page, daemon, pool):
    page.goto(f"{daemon.url}/#{urlencode({'pool': pool})}")
    expect(page.locator("#name")).to_have_text(pool)


def titles(page):
    return page.locator("#items .title")


def forgive_failed_requests(errors):
    """Chromium logs those itself, whatever the page does."""
    errors[:] = [error for error in errors if not error.startswith("Failed to load resource")]
