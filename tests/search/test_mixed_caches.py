"""Under mixes of all settings, neither a restore nor the bound's shortlist changes a selection."""

import random
from contextlib import suppress

import numpy as np
import pytest

import streamdiv
from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.schema.errors import Rejected
from streamdiv.schema.selection import encode_selection
from streamdiv.search import shortlist
from tests.support.large import as_if_large
from tests.support.rules import ALGORITHMS, mixed_stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("seed", range(32))
def test_restoring_at_any_moment_changes_no_byte(seed, monkeypatch):
    draw, steady, restored = random.Random(seed), PoolCore("p"), PoolCore("p")
    fixed = {
        "algorithm": draw.choice(["memetic"] * 4 + ALGORITHMS),
        "lateness": draw.choice([None, 25]),
        "budget": 3000,
    }
    fixed |= {"size": 400, "ttl": None, "max_age": None, "coverage": None} if seed % 4 == 0 else {"size": 40}
    if seed % 4 == 1:
        as_if_large(monkeypatch, outsiders=12, sample=4)
    for change in mixed_stream(seed, 25, **fixed):
        for core in (steady, restored):
            with suppress(Rejected):
                core.apply(convert_change(change | {"time": change["time"] - 20 * (change["time"] % 70 == 0)}))
        if draw.random() < 0.3:
            restored = PoolCore.restore(restored.snapshot())
        if draw.random() < 0.7:
            assert encode_selection(restored.optimize()) == encode_selection(steady.optimize())
            for item in restored.items(0, 3)[0]:
                restored.explain(item.item)


def busy_pool(seed, settings):
    """The selections of 500 items that are clicked, rescored, hidden, moved, added and removed as time passes."""
    generator, pool, count = np.random.default_rng(seed), streamdiv.Pool(k=6, budget=1000, **settings), 500

    def upsert(item, time):
        fields = {"relevance": generator.normal(1, 1), "vector": generator.normal(size=6), "group": f"g{item % 7}"}
        return {"type": "upsert", "item": item, "published": time - generator.uniform(0, 900), **fields}

    pool.apply({"type": "batch", "time": 1000, "events": [upsert(item, 1000) for item in range(count)]})
    for time in range(1001, 1101):
        yield (selection := pool.optimize())
        item = int(generator.choice(selection.items) if generator.random() < 0.3 else generator.integers(count + 50))
        changes = [
            {"type": "relevance", "item": item, "delta": generator.exponential()},
            {"type": "relevance", "item": item, "value": generator.normal(1, 2)},
            upsert(item, time) | {"hidden": generator.random() < 0.3},
            {"type": "remove", "item": item},
        ]
        pool.apply(changes[generator.choice(4, p=[0.5, 0.3, 0.15, 0.05])] | {"time": time})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"half_life": 40},
        {"max_age": 950, "normalize": True},
        {"half_life": 60, "normalize": True, "min_relevance": -0.5},
        {"half_life": 60, "max_age": 950, "preset": "feed"},
        {"half_life": 100, "quotas": {"*": {"max": 1}, "g3": {"min": 1}}},
        {"half_life": 30, "normalize": "log", "diversity": 0.1, "quotas": {"*": {"max": 2}, "g1": {"min": 2}}},
    ],
    ids=str,
)
def test_the_shortlist_gives_the_bound_that_a_pass_over_the_pool_does(settings, monkeypatch):
    passes, heaviest_basis = [], shortlist.heaviest_basis
    monkeypatch.setattr(shortlist, "heaviest_basis", lambda *given: passes.append(1) or heaviest_basis(*given))
    listed = list(busy_pool(0, settings))
    with_list = len(passes)
    monkeypatch.setattr(shortlist, "_LISTED", 10**6)
    assert list(busy_pool(0, settings)) == listed
    assert with_list < 0.7 * (len(passes) - with_list)
