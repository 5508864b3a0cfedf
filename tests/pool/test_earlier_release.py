"""What the first release stored opens whole, and serves on. Never make these fixtures again.

Both hold the same pool: i0 to i7, with k = 4. i0 and i1 are pinned in one group, above the quota `*/*`, which capped
nothing then.
"""

import pickle
import shutil
from pathlib import Path

import pytest

from streamdiv import Rejected
from tests.service.support import latest, running, send

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIXTURES = Path(__file__).parent / "fixtures"
PUBLISHED = ["i1", "i0", "i6", "i7"]


def test_a_pickled_pool_opens_whole_and_takes_the_new_settings():
    pool = pickle.loads((FIXTURES / "pool-v1.pickle").read_bytes())
    selection = pool.optimize()
    assert (len(pool), selection.seq, selection.changes, selection.items) == (8, 2, 8, PUBLISHED)
    assert selection.value == pytest.approx(5.954026842162952) and selection.meta["i7"] == {"n": 7}
    assert pool.explain("i4").relevance == pytest.approx(0.5 * 0.5 ** (3 / 1000))
    assert pool.apply({"type": "remove", "item": "i3", "id": 3}).repeated

    pool.apply({"type": "configure", "preset": "feed", "lateness": 60, "max_age": 100, "caps": {"brand": 1}})
    pool.apply({"type": "relevance", "item": "i7", "delta": 1, "time": 1006})
    pool.apply({"type": "upsert", "item": "new", "vector": [-1, 0, 0], "facets": {"brand": 1}, "time": 1106})
    assert set(pool.optimize().items) == {"i0", "i1", "i7", "new"} and len(pool) == 4


def test_pins_above_a_pattern_stand_until_their_group_gains_another():
    pool = pickle.loads((FIXTURES / "pool-v1.pickle").read_bytes())
    pool.apply({"type": "upsert", "item": "i0", "relevance": 3, "group": "shop/tea", "pinned": True})
    pool.extend(["i6"], [9], groups=["shop/tea"])
    for selection in (pool.select(exclude=["i7"]), pool.optimize()):
        assert selection.items[:2] == ["i0", "i1"] and len(selection.items) == 4 and "i6" not in selection.items
    with pytest.raises(Rejected, match='3 pins in group "shop/tea" are above its max, 1'):
        pool.apply({"type": "upsert", "item": "i6", "pinned": True})


async def test_a_journal_with_such_pins_opens_and_serves_on(tmp_path):
    shutil.copytree(FIXTURES / "journal-v1", tmp_path, dirs_exist_ok=True)
    for seq in (9, 10):
        async with running(tmp_path) as daemon:
            selection = latest(daemon, "shop")
            assert (selection["seq"], selection["items"]) == (seq, PUBLISHED)
            [verdict] = await send(daemon, {"pool": "shop", "type": "upsert", "item": "i0", "meta": {"seq": seq}})
            assert verdict.outcome == "accepted"
