"""An outdoor shop's shelf: at most two products of a department, one pinned, and some selling out."""

from collections.abc import Iterator
from random import Random
from typing import Any

from streamdiv.cli.demo_streams.vectors import embed

_USES = ("sleep", "cook", "walk", "wear", "water", "light")
_PRODUCTS: dict[str, dict[str, float]] = {
    "camping/Tent": {"sleep": 1, "walk": 0.2},
    "camping/Sleeping bag": {"sleep": 1, "wear": 0.4},
    "camping/Lantern": {"light": 1, "sleep": 0.4},
    "kitchen/Stove": {"cook": 1, "light": 0.2},
    "kitchen/Kettle": {"cook": 1, "water": 0.3},
    "kitchen/Flask": {"cook": 0.7, "walk": 0.5},
    "hiking/Backpack": {"walk": 1, "sleep": 0.2},
    "hiking/Head torch": {"light": 1, "walk": 0.5},
    "hiking/Boots": {"walk": 1, "wear": 0.6},
    "clothing/Rain jacket": {"wear": 1, "water": 0.3},
    "clothing/Fleece": {"wear": 1, "sleep": 0.2},
    "paddling/Kayak": {"water": 1},
    "paddling/Dry bag": {"water": 1, "walk": 0.4},
    "paddling/Wetsuit": {"water": 0.9, "wear": 0.6},
}
_RANGES = ("Basic", "Classic", "Ultralight", "Expedition")
_PINNED = "classic-tent"


def _catalogue(random: Random) -> Iterator[dict[str, Any]]:
    for path, uses in _PRODUCTS.items():
        department, kind = path.lower().split("/")
        for name in _RANGES:
            title = f"{name} {kind}"
            item = title.lower().replace(" ", "-")
            yield {
                "type": "upsert",
                "item": item,
                "relevance": round(random.uniform(0.2, 0.8), 3),
                "vector": embed(_USES, uses, title),
                "group": department,
                "facets": {"range": name.lower()},
                "pinned": item == _PINNED,
                "meta": {"title": title},
            }


def changes(random: Random) -> Iterator[dict[str, Any]]:
    products = list(_catalogue(random))
    settings = {"type": "configure", "preset": "search", "k": 6, "quotas": {"*": {"max": 2}}, "min_gain": 0.01}
    yield {"type": "batch", "events": [settings, *products]}
    sold_out: set[str] = set()
    while True:
        product = random.choice(products)
        item = product["item"]
        if item in sold_out:
            sold_out.remove(item)
            yield product
        elif item != _PINNED and random.random() < 0.1:
            sold_out.add(item)
            yield {"type": "remove", "item": item}
        else:
            yield {"type": "relevance", "item": item, "value": round(random.betavariate(3, 3), 3)}
