"""A restored pool is the original, byte for byte, whatever was cached or looked at in between."""

import json
import random
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest

from streamdiv.pool.core import PoolCore
from streamdiv.pool.snapshot import summarize
from streamdiv.schema.codec import convert_change
from streamdiv.schema.errors import Damaged, Rejected
from streamdiv.schema.selection import encode_selection
from streamdiv.search import budget, matrix_cache
from tests.support.large import as_if_large
from tests.support.model import COVERAGES, MEASURES, METRICS, QUOTAS, small_stream

FIXTURES = Path(__file__).parent / "fixtures"


def varied(seed):
    draw = random.Random(seed)
    settings = {
        "measure": draw.choice([*MEASURES, "sum"]),
        "metric": draw.choice([*METRICS, None]),
        "coverage": draw.choice([*COVERAGES.values(), []]),
        "quotas": draw.choice(list(QUOTAS.values())),
        "algorithm": draw.choice(["memetic", "memetic", "memetic", "gsemo", "local-search"]),
        "half_life": draw.choice([None, 200]),
        "ttl": draw.choice([None, None, 50]),
        "normalize": draw.random() < 0.3,
        "min_gain": draw.choice([0, 0.02]),
    }
    for number, change in enumerate(small_stream(seed, settings, 60, size=70)):
        yield convert_change(change | {"time": number, "id": number})
        if number == 30:
            yield convert_change({"type": "configure", "measure": draw.choice(MEASURES), "metric": "manhattan"})


@pytest.mark.parametrize("seed", range(24))
def test_restoring_at_any_moment_changes_no_selection(seed, monkeypatch):
    if seed % 2:
        as_if_large(monkeypatch, outsiders=12, sample=4)
    draw, steady, restored = random.Random(seed), PoolCore("p"), PoolCore("p")
    for change in varied(seed):
        for core in (steady, restored):
            with suppress(Rejected):
                core.apply(change)
        if draw.random() < 0.3:
            restored = PoolCore.restore(restored.snapshot())
        if draw.random() < 0.7:
            assert encode_selection(restored.optimize()) == encode_selection(steady.optimize())
            for item in restored.layout(5).items[-1:]:
                restored.explain(item)


def test_the_matrix_cache_keeps_to_its_limit_and_changes_no_selection():
    def selections():
        core = PoolCore("p")
        for change in small_stream(0, {}, 40, size=100):
            core.apply(convert_change(change))
            yield core.optimize(2000), matrix_cache.cache_bytes()

    cached, held = zip(*selections(), strict=True)
    matrix_cache.set_cache_limit(0)
    try:
        rebuilt, none_held = zip(*selections(), strict=True)
    finally:
        matrix_cache.set_cache_limit(matrix_cache.DEFAULT_LIMIT)
    assert rebuilt == cached and min(held) > 0 == max(none_held)


def test_a_halted_round_replays():
    core = PoolCore("p")
    core.apply(convert_change(next(small_stream(0, {}, 0, size=50))))
    twin = PoolCore.restore(core.snapshot())
    halted = core.optimize(10**10, halt=lambda spent: spent > 1_500_000)
    assert halted.evaluations == 2 * budget.SLICE
    assert twin.optimize(10**10, halt=lambda spent: spent >= halted.evaluations) == halted


def test_a_snapshot_of_version_1_opens():
    core = PoolCore.restore((FIXTURES / "pool-v1.snapshot").read_bytes())
    expected = json.loads((FIXTURES / "pool-v1.json").read_text())
    assert json.loads(encode_selection(core.selection)) == expected["selection"]
    assert (len(core), core.clock, core.has_accepted(7)) == (expected["items"], expected["clock"], True)
    assert core.optimize(100_000).value == pytest.approx(expected["optimum"])


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_snapshot_opens_with_all_that_event_time_remembers(version):
    """Both fixtures hold the same pool."""
    core = PoolCore.restore((FIXTURES / f"pool-v{version}.snapshot").read_bytes())
    expected = json.loads((FIXTURES / "pool-v2.json").read_text())
    assert json.loads(encode_selection(core.selection)) == expected["selection"]
    for item, stored in zip(core.items(0, 99)[0], expected["items"], strict=True):
        assert msgspec.to_builtins(item) == stored | {"relevance": pytest.approx(stored["relevance"])}
    assert core.optimize().items == expected["selection"]["items"] and "too old" in core.explain("old").rule
    for change in [
        {"type": "upsert", "item": "coming", "time": 1095},
        {"type": "upsert", "item": "gone", "time": 1085},
        {"type": "relevance", "item": "renewed", "delta": 0, "time": 1099},
    ]:
        core.apply(convert_change(change))
    items = {item.item: item for item in core.items(0, 99)[0]}
    assert "gone" not in items and items["coming"].relevance == pytest.approx(2 * 0.5 ** (11 / 600))
    assert (items["renewed"].meta, items["renewed"].facets) == ({"title": "Café"}, {"brand": 9})


def test_a_summary_says_what_a_restore_would():
    core = PoolCore.restore(data := (FIXTURES / "pool-v3.snapshot").read_bytes())
    assert summarize(data) == (core.selection, core.summary()) and core.summary().waiting
    for lacking in PoolCore("p").snapshot(), *((FIXTURES / f"pool-v{old}.snapshot").read_bytes() for old in (1, 2)):
        assert summarize(lacking) is None
    with pytest.raises(Damaged, match="fails its checksum"):
        summarize(data[:-9] + bytes([data[-9] ^ 1]) + data[-8:])


def test_any_damage_is_named():
    data, draw = (FIXTURES / "pool-v1.snapshot").read_bytes(), random.Random(0)
    for _ in range(300):
        at = draw.randrange(len(data))
        with pytest.raises(Damaged):
            PoolCore.restore(
                draw.choice([data[:at], data[:at] + bytes([data[at] ^ draw.randrange(1, 256)]) + data[at + 1 :]])
            )
    with pytest.raises(Damaged, match="has version 4, and this release reads versions 1 to 3"):
        PoolCore.restore(data[:6] + b"\x04" + data[7:])


def test_no_meta_can_pass_for_part_of_the_format():
    core = PoolCore("p", {"quotas": {"$array": {"max": 1}}})
    core.extend(["$array"], meta=[{"$array": "<f8", "shape": [9]}])
    assert core.optimize() == PoolCore.restore(core.snapshot()).selection
