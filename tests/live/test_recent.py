"""What the page is told of the past, and that none of it grows without bound."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.schema.selection import Selection
from streamdiv.service.engine.commit import PoolStats
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.engine.selections import Published, Selections
from streamdiv.service.web.page import maps
from streamdiv.service.web.page.recent import MOST_POOLS, SAMPLES, Recent, Sample
from streamdiv.service.web.page.titles import title_of

LATER = int(time.time()) + 10**6


def published(pool="p", at=0.0, changes=1, items=("a",), value=1.0, delay=0.0, cause="round"):
    figures = {"quality": value, "dispersion": 0, "lambda_": 0, "bound": 2 * value, "evaluations": 10}
    meta = {item: {"title": item.upper()} for item in items}
    selection = Selection(
        pool=pool,
        seq=changes,
        changes=changes,
        items=list(items),
        added=[],
        removed=[],
        value=value,
        meta=meta,
        **figures,
    )
    return Published(selection, b"", cause, PoolStats(9, 1, budget=40, delay=delay), LATER + at)


def record(*selections):
    recent = Recent(Selections())
    for each in selections:
        recent.selected(each)
    return recent, recent.watch(selections[-1].selection)


def test_a_second_has_its_last_value_its_longest_delay_and_its_sums():
    _, trail = record(
        published(changes=100, cause="restore"),
        published(at=1.1, changes=103, value=5, delay=0.3),
        published(at=1.9, changes=104, value=4, delay=0.1),
    )
    assert trail.since(LATER) == [
        Sample(LATER, value=1, bound=2),
        Sample(LATER + 1, value=4, bound=8, changes=4, rounds=2, evaluations=20, budget=80, delay=0.3),
    ]


def test_an_item_that_returns_is_no_longer_among_those_that_left():
    _, trail = record(published(items="ab"), published(at=1, items="ac"), published(at=2, items="ab"))
    assert trail.entered == {"b": LATER + 2}
    assert [(each.title, each.time) for each in trail.left] == [("C", LATER + 2)]


def test_a_long_run_keeps_a_bounded_trail():
    _, trail = record(*(published(at=second, items=[str(second)]) for second in range(2 * SAMPLES)))
    assert (len(trail.since(0)), len(trail.entered), len(trail.left)) == (SAMPLES, 1, 12)


def test_only_the_first_pools_and_those_looked_at_are_recorded():
    recent, _ = record(published("0"))
    pools = [published(str(number)) for number in range(1, MOST_POOLS + 5)]
    for each in pools:
        recent.selected(each)
    assert recent.watch(pools[0].selection).since(LATER)
    assert not recent.watch(pools[-1].selection).since(LATER)
    assert recent.watch(pools[0].selection).since(LATER)
    assert not recent.watch(published("0").selection).since(LATER)


def test_a_flood_of_rejections_in_one_pool_hides_none_of_another():
    recent, _ = record(published("quiet"), published("noisy"))
    recent.rejected(Rejection("quiet", "its own", b"\xff" + b"x" * 1000, time=1))
    recent.rejected(Rejection(None, "of no pool", None, time=2))
    for _ in range(100):
        recent.rejected(Rejection("noisy", "flood", b""))
    assert [(each.reason, len(each.excerpt)) for each in recent.rejections("quiet")] == [
        ("of no pool", 0),
        ("its own", 163),
    ]
    assert len(recent.rejections("noisy")) == 20


@pytest.mark.parametrize(
    ("meta", "title"),
    [
        (None, "id"),
        ({"title": "T", "name": "N"}, "T"),
        ({"title": " ", "name": "N"}, "N"),
        ({"title": 1984}, "1984"),
        ({"title": {"en": "T"}, "name": True}, "id"),
        ({"title": "x" * 999}, "x" * 197 + "..."),
    ],
)
def test_titles(meta, title):
    assert title_of("id", meta) == title


async def test_viewers_share_one_map_which_is_redrawn_only_when_both_old_and_outdated(monkeypatch):
    core, drawings, clock = PoolCore("p"), [], SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(maps, "time", clock)
    core.extend(["a"])
    core.optimize()

    async def read(_pool, look):
        drawings.append(core.seq)
        return look(core)

    shared = maps.Maps(SimpleNamespace(read=read, selections=SimpleNamespace(latest=lambda _: core)))
    await asyncio.gather(*(shared.of("p") for _ in range(10)))
    core.optimize()
    await shared.of("p")
    assert drawings == [1]
    for now in (100, 200):
        clock.monotonic = lambda now=now: now
        await shared.of("p")
    assert drawings == [1, 2]
