"""Steering from the live page, in headless Chromium, against a real daemon."""

import re

import pytest
from playwright.sync_api import expect

from streamdiv.schema.presets import PRESETS
from tests.live.pages import MARKUP, forgive_failed_requests, show, titles
from tests.live.support import accept, batch, fruit, pool_path, upsert
from tests.support.daemon import Daemon


def steer(page, daemon, pool):
    show(page, daemon, pool)
    page.get_by_role("button", name="Steer").click()


def field(page, name):
    return page.get_by_label(name, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def settings(daemon, pool):
    return daemon.get(pool_path(pool, "settings")).json()


def test_a_setting_is_tried_beside_the_live_page_and_then_applied(page, daemon):
    accept(daemon, fruit("tried", min_gain=0.001))
    steer(page, daemon, "tried")
    expect(page.get_by_role("button", name="Apply")).to_be_disabled()
    field(page, "diversity slider").press("Home")
    expect(page.locator("#preview-items .title")).to_have_text(["Apple", "Pear"])
    expect(page.locator("#preview-items .mark")).to_have_text(["", "would enter"])
    expect(page.locator("#items .leaving .title")).to_have_text(["Leek"])
    expect(page.locator("#preview-note")).to_contain_text("A preview ignores min_gain")
    expect(titles(page)).to_have_text(["Apple", "Leek"])
    assert daemon.selection("tried")["seq"] == 1

    field(page, "min_distance").fill(".5")
    expect(page.locator("#preview-items .title")).to_have_text(["Apple", "Leek"])
    press(page, "Discard")
    expect(page.locator("#preview-items li")).to_have_count(0)
    expect(field(page, "min_distance")).to_have_value("0")

    field(page, "diversity").fill("0")
    page.get_by_text("All other settings").click()
    field(page, "ttl").fill("2h")
    expect(page.locator("#preview-note")).to_contain_text("The change to ttl shows only once it is applied.")
    press(page, "Apply")
    expect(titles(page)).to_have_text(["Apple", "Pear"])
    expect(page.locator("#outcome")).to_have_text("Applied the settings.")
    expect(field(page, "ttl")).to_have_value("7200")
    now = settings(daemon, "tried")
    assert (now["diversity"], now["lambda"], now["ttl"], now["k"]) == (0, None, 7200, 2)


def test_a_preset_wins_over_the_pools_own_values_and_a_fault_is_named(page, daemon, errors):
    accept(daemon, fruit("with a preset", k=3))
    steer(page, daemon, "with a preset")
    field(page, "preset").select_option("feed")
    expect(field(page, "diversity")).to_have_value(str(PRESETS["feed"]["diversity"]))
    expect(page.locator("#preview-items .title")).to_have_text(["Apple", "Leek"])
    field(page, "k").fill("many")
    expect(page.locator("#preview-fault")).to_contain_text('k: "many" is not an integer')
    press(page, "Apply")
    expect(page.locator("#outcome")).to_contain_text('Rejected: k: "many"')
    field(page, "k").fill("4")
    press(page, "Apply")
    expect(titles(page)).to_have_text(["Apple", "Leek"])
    now = settings(daemon, "with a preset")
    assert now == now | PRESETS["feed"] | {"preset": "feed", "k": 4, "lambda": None}
    forgive_failed_requests(errors)


def test_items_are_searched_pinned_hidden_and_explained(page, daemon, errors):
    fillers = [upsert(f"filler {at}", -at - 5, vector=[1, 0]) for at in range(9)]
    marked = upsert(MARKUP, -1, vector=[1, 0], facets={MARKUP: MARKUP})
    accept(daemon, [fruit("sorted"), batch("sorted", marked, *fillers)])
    steer(page, daemon, "sorted")
    expect(page.locator("#found-count")).to_contain_text("1 to 8 of 13")
    expect(page.locator("#found .note").nth(3)).to_contain_text(f"{MARKUP}: {MARKUP}")
    expect(page.locator("img")).to_have_count(1)
    press(page, "Next")
    expect(page.locator("#found .title")).to_have_count(5)

    page.get_by_label("Search items").fill("PEA")
    expect(page.locator("#found .title")).to_have_text(["Pear"])
    press(page, "Pin Pear")
    expect(titles(page)).to_have_text(["Pear", "Leek"])
    expect(page.locator("#found .note")).to_contain_text("pinned · on show")
    press(page, "Hide Pear")
    expect(titles(page)).to_have_text(["Apple", "Leek"])
    page.locator("#found .row").click()
    expect(page.locator("#explanation")).to_contain_text(re.compile("Not selected.*hidden"))
    press(page, "Unhide Pear")
    expect(titles(page)).to_have_text(["Pear", "Leek"])

    page.locator("#items .row", has_text="Leek").click()
    press(page, "Hide Leek")
    expect(titles(page)).to_have_text(["Pear", "Apple"])
    forgive_failed_requests(errors)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"type": "remove", "item": "b"}, 'there is no item "b"'), ({"type": "optimize", "time": 1060}, "it is too old")],
)
def test_pinning_brings_back_no_item_that_has_gone(page, daemon, errors, change, words):
    pool = f"gone by {change['type']}"
    accept(daemon, batch(pool, upsert("a", 1), upsert("b", 0, published=950), max_age=100) | {"time": 1000})
    steer(page, daemon, pool)
    expect(page.locator("#found .title")).to_have_text(["a", "b"])
    accept(daemon, {"pool": pool, **change})
    press(page, "Pin b")
    expect(page.locator("#outcome")).to_contain_text(f"Nothing was sent: {words}")
    assert daemon.selection(pool)["items"] == ["a"]
    forgive_failed_requests(errors)


def test_a_warning_shows_until_its_cause_is_mended_on_a_phone(page, daemon):
    items = [upsert("w" * 300 + str(at), 1e6 * at, vector=[1, at], group="g" * 200) for at in range(5)]
    accept(daemon, batch("swamped", *items, k=2))
    page.set_viewport_size({"width": 320, "height": 640})
    show(page, daemon, "swamped")
    expect(page.locator("#warnings")).to_contain_text("dispersion cannot matter")
    press(page, "Steer")
    field(page, "normalize").select_option("true")
    expect(page.locator("#preview-items li")).to_have_count(2)
    expect(page.locator("#found li")).to_have_count(5)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    press(page, "Apply")
    expect(page.locator("#warnings")).to_be_hidden()


def test_a_preview_needs_no_token_and_a_write_asks_for_it(page, errors, tmp_path):
    with Daemon(tmp_path, env={"STREAMDIV_TOKEN": "open-sesame"}) as daemon:
        accept(daemon, fruit("guarded"), {"Authorization": "Bearer open-sesame"})
        steer(page, daemon, "guarded")
        field(page, "k").fill("1")
        expect(page.locator("#preview-items .title")).to_have_text(["Apple"])
        press(page, "Apply")
        press(page, "Cancel")
        press(page, "Apply")
        for token, words in (("wrong", "need its token"), ("open-sesame", "refused that token")):
            expect(page.locator("#permit-fault")).to_contain_text(words)
            assert daemon.selection("guarded")["seq"] == 1
            page.get_by_role("textbox", name="Token for changes").fill(token)
            press(page, "Send")
        expect(titles(page)).to_have_text(["Apple"])
        page.goto("about:blank")
    forgive_failed_requests(errors)
