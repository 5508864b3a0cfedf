"""Events out of order: what `lateness` makes of each kind, and that without it the pool says so once."""

import time
from contextlib import suppress

import numpy as np
import pytest

from streamdiv import Pool, Rejected
from streamdiv.service.embedded.folder import read_folder
from streamdiv.service.journal.export import export_lines
from tests.pool.test_answers import warned
from tests.service.support import latest, running, send

HOUR, NOW = 3600, 1_700_000_000


def upsert(item, seconds, **fields):
    return {"type": "upsert", "item": item, "time": NOW + seconds, **fields}


def click(item, seconds):
    return {"type": "relevance", "item": item, "time": NOW + seconds, "delta": 1}


def remove(item, seconds):
    return {"type": "remove", "item": item, "time": NOW + seconds}


# The changes, then the relevances on the page with `lateness`, and those without.
CASES = {
    "clicks, then their article": ([click("a", 5), click("a", 6), upsert("a", 0, relevance=1)], {"a": 3}, {"a": 1}),
    "clicks dated before their article": ([click("a", 0), upsert("a", 5, relevance=1)], {"a": 2}, {"a": 1}),
    "an item, then its vector": (
        [upsert("b", 0, relevance=1, vector=[1, 0]), upsert("a", 1, relevance=2), upsert("a", 2, vector=[0, 1])],
        {"a": 2, "b": 1},
        {"a": 0, "b": 1},
    ),
    "an older update": ([upsert("a", 5, relevance=2), upsert("a", 0, relevance=1)], {"a": 2}, {"a": 1}),
    "an update after the removal": ([upsert("a", 0), remove("a", 9), upsert("a", 5, relevance=1)], {}, {"a": 1}),
    "a year-old event": (
        [upsert("b", 0, relevance=1), upsert("a", -365 * 24 * HOUR, relevance=2)],
        {"b": 1},
        {"a": 2, "b": 1},
    ),
    "an unsorted file": (
        [upsert("c", 2 * HOUR, relevance=3), upsert("a", 0, relevance=1), upsert("b", 1.5 * HOUR, relevance=2)],
        {"b": 2, "c": 3},
        {"a": 1, "b": 2, "c": 3},
    ),
    "a late click that renews an item": (
        [upsert("a", 0, relevance=1), upsert("a", HOUR + 5, meta={"n": np.int64(1)}), click("a", HOUR - 5)],
        {"a": 2},
        {"a": 1},
    ),
}


def page(changes, **settings):
    pool = Pool(ttl="1h", **settings)
    for change in changes:
        with suppress(Rejected):
            pool.apply(change)
        items = pool.optimize().items
    return {item: pool.explain(item).relevance for item in items}


@pytest.mark.parametrize("case", CASES)
def test_lateness_mends_it_and_is_named_once_where_it_is_not_set(case):
    changes, mended, as_they_come = CASES[case]
    found = []
    assert warned(lambda: found.append(page(changes, lateness="10m"))) == []
    [warning] = warned(lambda: found.append(page(changes)))
    assert found == [mended, as_they_come] and "set lateness" in warning


def test_an_item_is_not_eligible_until_it_has_its_vector():
    assert page(CASES["an item, then its vector"][0][:2], lateness="10m") == {"b": 1}


def test_a_late_event_does_not_undo_an_extend():
    pool = Pool(ttl="1h", lateness="10m", diversity=0)
    for change in CASES["a late click that renews an item"][0][:2]:
        pool.apply(change)
    pool.extend(["a"], groups=["news"])
    pool.apply(click("a", HOUR - 5))
    assert pool.explain("a").group == "news"


def test_an_event_is_reported_when_it_is_given_up():
    pool = Pool(lateness=60)
    assert pool.apply(click("a", 0)).skipped == () == pool.apply(upsert("b", 60)).skipped
    assert pool.apply(upsert("b", 61)).skipped == ("a",)
    [warning] = warned(pool.optimize)
    assert "raise lateness" in warning


async def test_a_clock_that_is_ahead_expires_nothing_and_the_journal_holds_the_time_that_was_read(tmp_path):
    start = time.time()
    changes = [
        {"type": "configure", "ttl": "1h", "lateness": "10m"},
        {"type": "upsert", "item": "a", "time": start - 1800},
        {"type": "upsert", "item": "ahead", "time": start + 2 * HOUR},
    ]
    async with running(tmp_path) as daemon:
        for change in changes:
            assert (await send(daemon, change))[0].outcome == "accepted"
        clock = await daemon.gateway.read("default", lambda core: core.clock)
        assert start <= clock <= time.time() and sorted(latest(daemon, "default")["items"]) == ["a", "ahead"]
        journal = b"".join(export_lines(read_folder(tmp_path)))
        assert f'"time":{clock!r}'.encode() in journal and repr(changes[-1]["time"]).encode() not in journal
    async with running(tmp_path) as daemon:
        assert await daemon.gateway.read("default", lambda core: (core.clock, len(core))) == (clock, 2)
