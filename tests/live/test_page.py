"""The live page, in headless Chromium, against a real daemon."""

import re

import pytest
from playwright.sync_api import expect

from streamdiv.service.web.page.maps import MOST_POINTS
from tests.live.pages import MARKUP, forgive_failed_requests, show, titles
from tests.live.support import accept, batch, fruit, movie_ratings, relevance, upsert
from tests.support.daemon import Daemon
from tests.support.needs import free_port


def test_a_posted_change_appears_without_a_reload_with_every_figure(page, daemon):
    accept(daemon, fruit("posted"))
    with page.expect_response(f"{daemon.url}/") as loaded:
        show(page, daemon, "posted")
    assert loaded.value.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
    expect(titles(page)).to_have_text(["Apple", "Leek"])
    expect(page.locator("#versus")).to_have_text("1 not in the plain top 2 by relevance")
    page.evaluate("window.loadedOnce = true")

    accept(daemon, relevance("posted", "pear", 2))
    expect(titles(page)).to_have_text(["Pear", "Leek"])
    expect(page.locator("#items .mark")).to_have_text([re.compile(r"entered|\+"), ""])
    expect(page.locator("#left .title")).to_have_text(["Apple"])
    expect(page.locator("#value")).to_have_text("3.5")
    selection = daemon.selection("posted")
    assert float(page.inner_text("#bound")) == pytest.approx(selection["bound"], rel=1e-4)
    assert float(page.inner_text("#certified b")[:-1]) == pytest.approx(350 / selection["bound"], abs=0.11)
    expect(page.locator("#tiles b")).to_have_text(
        [re.compile(rf"^[\d.]+{unit}$") for unit in ("%", " /s", " m?s", "%")]
    )
    expect(page.locator("#chart polyline")).to_have_count(2)
    expect(page.locator("#markers text")).to_have_text(["2", "1"])
    expect(page.locator("#groups li")).to_have_text(["fruit", "vegetable"])

    daemon.post({"pool": "posted", **upsert("fig", 1, vector=[0, 0])})
    expect(page.locator("#rejections .reason").first).to_contain_text('"fig"')
    assert page.evaluate("window.loadedOnce")


def test_markup_stays_text_everywhere(page, daemon):
    marked = {"group": MARKUP, "meta": {"title": MARKUP}}
    accept(daemon, batch(MARKUP, upsert(MARKUP, 1, **marked), upsert("b", 0, **marked), k=1))
    daemon.post({"pool": MARKUP, "type": "configure", "metric": "<img src=x>"})
    show(page, daemon, MARKUP)
    page.locator("#items .row").click()
    page.locator("#markers circle").hover(force=True)
    accept(daemon, relevance(MARKUP, "b", 2))
    for place in ("#items", "#left", "#pools", "#groups", "#explanation", "#map-tip", "#rejections"):
        expect(page.locator(place)).to_contain_text("<img src=x")
    expect(page.locator("img")).to_have_count(1)
    assert page.title() == f"{MARKUP} · streamdiv"


def test_items_are_explained_by_keyboard_by_map_and_by_id(page, daemon, errors):
    accept(daemon, fruit("."))
    show(page, daemon, ".")
    explanation = page.locator("#explanation")
    page.get_by_role("button", name="Leek").press("Enter")
    expect(explanation).to_contain_text("Selected. It adds 1.5 to the value.")
    accept(daemon, relevance(".", "leek", 3))
    expect(titles(page)).to_have_text(["Leek", "Apple"])
    expect(page.get_by_role("button", name="Leek")).to_be_focused()
    expect(explanation).to_contain_text("It adds 4 to the value.")

    page.locator("#markers g", has_text="2").click()
    expect(explanation).to_contain_text("Apple")
    for item, words in (("pear", "replace Apple, which would lower the value by 0.25"), ("fig", 'no item "fig"')):
        page.get_by_label("Item id").fill(item)
        page.get_by_role("button", name="Explain").click()
        expect(explanation).to_contain_text(words)
    forgive_failed_requests(errors)


def test_pools_are_listed_found_paused_and_dropped(page, daemon):
    accept(daemon, [batch(f"Aisle {number:03}", upsert(f"on {number}", 1)) for number in range(110)])
    show(page, daemon, "Aisle 000")
    expect(page.locator("#pools a")).to_have_count(100)
    page.get_by_label("Find a pool").fill("aisle 109")
    page.get_by_role("link", name="Aisle 109").click()
    expect(titles(page)).to_have_text(["on 109"])

    page.get_by_role("button", name="Pause").click()
    accept(daemon, [{"pool": f"Aisle {number:03}", "type": "drop"} for number in range(110)])
    page.wait_for_timeout(1000)
    expect(titles(page)).to_be_visible()
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#summary")).to_have_text("There is no such pool now.")
    expect(titles(page)).to_be_hidden()
    accept(daemon, page.inner_text("#example").split("'")[1].encode())


def test_it_works_under_a_proxys_prefix(page, daemon):
    def proxy(route):
        if "/prefix/" not in route.request.url:
            return route.abort()
        answer = daemon.get(route.request.url.partition("/prefix")[2])
        return route.fulfill(status=answer.status, headers=answer.headers, body=answer.body)

    accept(daemon, fruit("proxied"))
    page.route("**/*", proxy)
    try:
        page.goto(f"{daemon.url}/prefix/#pool=proxied")
        expect(page.locator("#markers g")).to_have_count(2)
    finally:
        page.goto("about:blank")
        page.unroute_all(behavior="ignoreErrors")


@pytest.mark.parametrize("relevances", [[], [0], [-5, -6, -7], [1e100, -1e100, 1e-300]], ids=str)
def test_odd_pools_fit_a_phone_in_the_dark(page, daemon, relevances):
    pool = f"{relevances}{'w' * 150}"
    accept(daemon, batch(pool, *(upsert("w" * 400 + str(each), each) for each in relevances), k=2))
    page.set_viewport_size({"width": 320, "height": 640})
    page.emulate_media(color_scheme="dark")
    show(page, daemon, pool)
    expect(page.locator("#markers g")).to_have_count(min(2, len(relevances)))
    assert not re.search("NaN|undefined|Infinity|∞", page.inner_html("main"))
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 23)")


def test_a_turned_or_mirrored_map_is_put_back(page, daemon):
    page.goto(daemon.url)
    before = [[0, 0], [3, 0], [0, 1], [2, 2]]
    for moved in ([[-y, x] for x, y in before], [[y, x] for x, y in before]):
        aligned = page.evaluate(
            """async ([before, moved]) => {
                const points = (pairs) => pairs.map(([x, y], item) => ({ item, x, y }));
                const after = points(moved);
                (await import("./static/align.js")).align(after, new Map(points(before).entries()));
                return after.map(({ x, y }) => [x, y]);
            }""",
            [before, moved],
        )
        assert aligned == [pytest.approx(point) for point in before]


def test_it_asks_for_the_token_waits_for_a_pool_and_reconnects(page, errors, tmp_path):
    token = {"Authorization": "Bearer open-sesame"}
    with Daemon(tmp_path, "--private", env={"STREAMDIV_TOKEN": "open-sesame"}, port=free_port()) as daemon:
        for route in ("/page/pools", "/page/pool", "/page/map", "/page/item", "/v1/pools/p/stream"):
            assert daemon.get(route).status == 401
        for route in ("/page/preview", "/v1/select", "/v1/pools/p/select"):
            assert daemon.request("POST", route, b"{}").status == 401
        assert daemon.get("/static/..%2Ffiles.py").status == 404
        page.goto(daemon.url)
        for given, place, words in (("wröng ☃", "#token-fault", "refused"), ("open-sesame", "#name", "No pools yet")):
            page.get_by_label("need its token").fill(given)
            page.get_by_role("button", name="Unlock").click()
            expect(page.locator(place)).to_contain_text(words)
        accept(daemon, fruit("first"), token)
        expect(titles(page)).to_have_text(["Apple", "Leek"])
        page.reload()
        expect(titles(page)).to_have_text(["Apple", "Leek"])

        daemon.kill()
        expect(page.locator("#status")).to_have_text("Offline")
        expect(titles(page)).to_have_text(["Apple", "Leek"])
        accept(daemon.start(), relevance("first", "pear", 2), token)
        expect(titles(page)).to_have_text(["Pear", "Leek"])
        expect(page.locator("#status")).to_have_text("Live")
        page.goto("about:blank")
    forgive_failed_requests(errors)


def test_its_work_on_the_movie_ratings_is_bounded_while_they_pour_in(page, daemon):
    """Frame times are measured by `python -m tests.bench page`."""
    films, ratings = movie_ratings()
    accept(daemon, films)
    show(page, daemon, "movies")
    for start in range(0, 4000, 500):
        accept(daemon, ratings[start : start + 500])
    selection = daemon.selection("movies")
    expect(page.locator("#summary")).to_contain_text(f"20 of 9,724 items · {selection['changes']:,} changes")
    expect(titles(page)).to_have_text([selection["meta"][item]["title"] for item in selection["items"]])
    expect(page.locator("#markers g")).to_have_count(20)
    expect(page.locator("#map-note")).to_contain_text(f"{MOST_POINTS:,} of 9,724 items")
    assert page.locator("main *").count() < 600
    asked = page.evaluate("performance.getEntriesByType('resource').filter((each) => each.name.includes('/page/'))")
    assert len(asked) < 10 + 5 * page.evaluate("performance.now() / 1000")
