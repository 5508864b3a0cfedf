"""A pool done the slow, obvious way, and seeded small streams to compare the real one with it."""

import math
from itertools import combinations

import numpy as np

MEASURES = ["sum", "min", "mst"]
METRICS = ["cosine", "angular", "euclidean", "manhattan", "jaccard"]
COVERAGES = {
    "none": [],
    "top": [{"kind": "top", "p": 2, "weight": 0.7}],
    "sqrt": [{"kind": "sqrt", "prefix": "x"}],
    "saturate": [{"kind": "saturate", "share": 0.3, "weight": 2}, {"kind": "top", "p": 1, "prefix": "y"}],
}
QUOTAS = {
    "none": {},
    "caps": {"*": {"max": 2}, "a/1": {"max": 1}},
    "floors": {"a": {"min": 2, "max": 3}, "a/1": {"max": 1}, "c": {"max": 1}},
}
GROUPS = ["a", "a/1", "a/1/z", "a/2", "b", "b/1", "c", None]


def metric(name, a, b):
    a, b = np.array([a, b], np.float32).astype(float)
    if name in ("cosine", "angular"):
        cosine = np.clip(a @ b / math.sqrt((a @ a) * (b @ b)), -1, 1)
        return 1 - cosine if name == "cosine" else math.acos(cosine) / math.pi
    if name == "haversine":
        (lat, lon), (other_lat, other_lon) = np.radians([a, b])
        ends = [
            [math.cos(y) * math.cos(x), math.cos(y) * math.sin(x), math.sin(y)]
            for y, x in ((lat, lon), (other_lat, other_lon))
        ]
        return 2 * 6371.0088 * math.asin(math.dist(*ends) / 2)
    if name == "jaccard":
        return 1 - np.minimum(a, b).sum() / np.maximum(a, b).sum() if (a + b).any() else 0.0
    return np.linalg.norm(a - b, 2 if name == "euclidean" else 1)


def dispersion(measure, matrix):
    rows = matrix.tolist()
    pairs = sorted((rows[a][b], a, b) for a, b in combinations(range(len(rows)), 2))
    if not pairs or measure != "mst":
        return pairs[0][0] if pairs and measure == "min" else sum(distance for distance, _, _ in pairs)
    # Kruskal's algorithm, where the product uses Prim's.
    tree, total = list(range(len(rows))), 0.0
    for distance, a, b in pairs:
        if tree[a] != tree[b]:
            tree, total = [tree[a] if each == tree[b] else each for each in tree], total + distance
    return total


def within(item, group):
    return f"{item.get('group')}/".startswith(f"{group}/")


class Model:
    """It takes only accepted changes without times."""

    def __init__(self):
        self.settings, self.items, self.pairs = {"measure": "sum", "metric": "cosine"}, {}, {}

    def apply(self, change):
        fields = {name: value for name, value in change.items() if name != "type"}
        match change["type"]:
            case "batch":
                for event in change["events"]:
                    self.apply(event)
            case "configure":
                self.settings |= fields
            case "upsert":
                self.items.setdefault(change["item"], {"relevance": 0}).update(fields)
                for other, value in change.get("distances", {}).items():
                    self.pairs[frozenset((change["item"], other))] = value
            case "relevance":
                self.items[change["item"]]["relevance"] = change["value"]
            case "distance":
                self.pairs[frozenset((change["a"], change["b"]))] = change["value"]
            case "remove":
                del self.items[change["item"]]
                self.pairs = {pair: value for pair, value in self.pairs.items() if change["item"] not in pair}

    def distance(self, a, b):
        if a == b:
            return 0.0
        if (value := self.pairs.get(frozenset((a, b)))) is not None:
            return value
        if "vector" in self.items[a]:
            return metric(self.settings["metric"], self.items[a]["vector"], self.items[b]["vector"])
        return self.settings.get("default_distance", 1.0)

    def matrix(self, names):
        return np.array([[self.distance(a, b) for b in names] for a in names]).reshape(len(names), len(names))

    def quality(self, names):
        total = sum(self.items[name]["relevance"] for name in names)
        for term in self.settings.get("coverage", []):
            topics = {topic for name in names for topic in self.items[name].get("topics", {})}
            for topic in (topic for topic in topics if topic.startswith(term.get("prefix", ""))):
                weights = {name: item.get("topics", {}).get(topic, 0) for name, item in self.items.items()}
                mine = sorted((weights[name] for name in names), reverse=True)
                total += (
                    term.get("weight", 1)
                    * {
                        "top": sum(mine[: term.get("p")]),
                        "sqrt": math.sqrt(sum(mine)),
                        "saturate": min(sum(mine), term.get("share", 0) * sum(weights.values())),
                    }[term["kind"]]
                )
        return total

    def value(self, names):
        return self.quality(names) + self.settings["lambda"] * dispersion(self.settings["measure"], self.matrix(names))

    def _under_caps(self, names):
        quotas, items = self.settings.get("quotas", {}), [self.items[name] for name in names]
        caps = {item["group"].split("/")[0]: quotas.get("*", {}).get("max") for item in items if item.get("group")}
        caps |= {group: quota["max"] for group, quota in quotas.items() if "max" in quota}
        return all(cap is None or sum(within(item, group) for item in items) <= cap for group, cap in caps.items())

    def bases(self):
        """The largest sets under the caps that hold the pins, and of those the ones that lack least of the minimums."""
        pins = {name for name, item in self.items.items() if item.get("pinned")}
        for size in range(min(self.settings["k"], len(self.items)), -1, -1):
            sets = [names for names in combinations(self.items, size) if pins <= set(names) and self._under_caps(names)]
            if sets:
                lacks = [self._lack(names) for names in sets]
                return [names for names, lack in zip(sets, lacks, strict=True) if lack == min(lacks)]
        return []

    def _lack(self, names):
        return sum(
            max(0, quota.get("min", 0) - sum(within(self.items[name], group) for name in names))
            for group, quota in self.settings.get("quotas", {}).items()
        )

    def optimum(self, bases):
        place = {name: number for number, name in enumerate(self.items)}
        matrix, measure = self.matrix(list(self.items)), self.settings["measure"]
        rows = ([place[name] for name in names] for names in bases)
        spreads = (dispersion(measure, matrix[at][:, at]) for at in rows)
        return max(self.quality(names) + self.settings["lambda"] * d for names, d in zip(bases, spreads, strict=True))


def small_stream(seed, settings, length, size=9):
    """Changes of every kind. With `metric` None there are no vectors. Some changes may be rejected."""
    random = np.random.default_rng(seed)
    vectors = settings.get("metric", "cosine") is not None
    settings = {name: value for name, value in settings.items() if value is not None}
    low, linked = random.choice([0, -1]), not vectors or random.random() < 0.5
    reach = random.choice([0.5, 3])

    def number(low, high):
        return round(float(random.uniform(low, high)), 2)

    def upsert(name):
        event = {"type": "upsert", "item": name, "relevance": number(low, 1)}
        event["group"] = GROUPS[random.integers(len(GROUPS))]
        event["topics"] = {topic: number(0, 1) for topic in ("x1", "x2", "y1", "y2") if random.random() < 0.6}
        if vectors:
            least = 0 if settings.get("metric") == "jaccard" else -1
            event["vector"] = [number(least, 1), number(least, 1), number(0.1, 1)]
        if linked:
            share = 0.15 if vectors else 0.8
            event["distances"] = {
                other: number(0, reach) for other in alive if other != name and random.random() < share
            }
        if name not in alive:
            alive.append(name)
        return event

    alive = []
    first = {"type": "configure", "k": int(random.integers(2, 6)), "lambda": number(0.05, 1.5), **settings}
    yield {"type": "batch", "events": [first, *(upsert(f"i{n}") for n in range(size))]}
    for step in range(length):
        a, b = (alive[at] for at in random.choice(len(alive), 2, replace=False))
        kind = random.integers(8)
        if kind == 0 and len(alive) > 3:
            alive.remove(a)
            yield {"type": "remove", "item": a}
        elif kind == 1:
            alive.remove(a)
            yield {"type": "batch", "events": [{"type": "remove", "item": a}, upsert(f"n{step}")]}
        elif kind == 2:
            yield upsert(a)
        elif kind == 3 and linked:
            yield {"type": "distance", "a": a, "b": b, "value": number(0, reach) if random.random() < 0.7 else None}
        elif kind == 4 and settings.get("quotas"):
            yield {"type": "upsert", "item": a, "pinned": bool(random.random() < 0.7)}
        elif kind == 5:
            yield {"type": "configure", "k": int(random.integers(1, 6)), "lambda": number(0, 1.5)}
        else:
            yield {"type": "relevance", "item": a, "value": number(low, 1.5)}
