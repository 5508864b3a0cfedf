"""Under `lateness`, a log that is shuffled by up to that long leaves a pool as the ordered one does."""

import random
from itertools import combinations

import msgspec
import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from tests.support.rules import Timed, vector

LATENESS, START = 30, 1000


def ordered_log(seed, length=60):
    """Each item is rescored by values or by deltas, never both, as the docs advise.

    Some events name an item that has gone. That item then stays away until they have been given up, since how long an
    event waits depends on when it came.
    """
    draw, model, time = random.Random(seed), Timed(), START
    settings = {name: draw.choice([None, value]) for name, value in [("ttl", 40), ("max_age", 70), ("half_life", 50)]}
    configure = {"type": "configure", "k": 3, "lambda": 0.5, "min_relevance": draw.choice([None, 0.2]), **settings}
    names, away_until = [f"i{number}" for number in range(draw.choice([3, 7]))], {}
    # An item that always has its vector, so that the pool never becomes one without vectors.
    anchor = {"type": "upsert", "item": "anchor", "vector": [1, 0, 0], "pinned": True}
    log = [{"type": "batch", "time": time, "events": [configure, anchor]}]
    model.apply(log[0])

    def fields(share):
        offered = {
            "vector": vector(draw, "cosine"),
            "group": draw.choice(["a", "b", None]),
            "topics": {draw.choice("xy"): 1},
            "facets": {"brand": draw.randrange(3)},
            "meta": {"version": draw.randrange(100)},
            "hidden": draw.random() < 0.2,
        }
        return {name: value for name, value in offered.items() if draw.random() < share}

    while len(log) <= length:
        time += draw.uniform(0.1, 6)
        model.apply({"type": "batch", "time": time, "events": []})
        name, other = draw.sample(names, 2)
        by_value, kind = names.index(name) % 2, draw.randrange(10)
        rescore = {"type": "relevance", "item": name, "value" if by_value else "delta": draw.random()}
        if name not in model.items and (kind == 0 or time < away_until.get(name, 0)):
            if kind:
                continue
            change, away_until[name] = rescore, time + 3 * LATENESS
        elif name not in model.items:
            change = {"type": "upsert", "item": name, "relevance": draw.random(), **fields(0.7)}
        elif kind == 0:
            change = {"type": "remove", "item": name}
        elif kind <= 3:
            change = {"type": "upsert", "item": name, **fields(0.3)}
            change |= {"relevance": draw.random()} if by_value and kind == 1 else {}
        elif kind == 4 and other in model.items:
            change = {"type": "distance", "a": name, "b": other, "value": draw.choice([None, *[draw.random()] * 3])}
        else:
            change = rescore
        log.append(change | {"time": time})
        model.apply(log[-1])
    return log, model


def shuffled(log, seed):
    draw = random.Random(seed)
    share = draw.choice([0.2, 1])
    delays = [draw.uniform(0, LATENESS) * (draw.random() < share) for _ in log[1:]]
    arrivals = sorted(zip(delays, log[1:], strict=True), key=lambda each: each[0] + each[1]["time"])
    return [log[0], *(change for _, change in arrivals)]


def outcome(log, restore_share=0.0):
    """All that can be seen of the pool at the end, as one flat dictionary."""
    draw, core = random.Random(0), PoolCore("p", {"lateness": LATENESS})
    for change in log:
        core.apply(convert_change(change))
        if draw.random() < restore_share:
            core = PoolCore.restore(core.snapshot())
    items = {item.item: item for item in core.items(0, 100)[0]}
    seen = {
        (name, field): value if isinstance(value, float) else repr(value)
        for name, item in items.items()
        for field, value in msgspec.structs.asdict(item).items()
    }
    eligible = sorted(name for name, item in items.items() if not item.ineligible)
    return seen | {pair: core.figures(pair)[2] for pair in combinations(eligible, 2)} | {"size": len(core)}


# The logs of these seeds have an item that a late event shows to have been renewed, or removed and added again.
RARE = [249, 264, 383, 388, 431, 502, 507, 510, 576, 596, 644, 646, 660]


@pytest.mark.parametrize("seeds", [range(100), range(100, 200), RARE], ids=["first", "second", "rare"])
def test_a_shuffled_log_ends_as_the_ordered_one(seeds):
    for seed in seeds:
        log, model = ordered_log(seed)
        expected = outcome(log)
        assert {name: model.relevance(name) for name in model.items} == pytest.approx(
            {key[0]: value for key, value in expected.items() if key[1] == "relevance"}
        ), seed
        assert outcome(shuffled(log, seed), restore_share=0.1 * (seed % 2)) == pytest.approx(expected), seed
