"""The slow model with time, eligibility and the rules that are no matroid, and seeded streams that mix them all."""

import math
import random
from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tests.support.model import COVERAGES, GROUPS, MEASURES, METRICS, QUOTAS, Model, dispersion, within

ALGORITHMS = ["memetic", "gsemo", "greedy", "local-search", "local-search-2"]
PATTERNS = [{"*/*": {"max": 1}}, {"a/*": {"max": 1}, "*/1": {"max": 2}, "*": {"max": 3}, "b": {"min": 1}}]
REPRESENT = [[{"kind": "represent", "weight": 2}], [{"kind": "represent", "among": 4}, {"kind": "sqrt"}]]
# About the mean distance between the vectors of `vector`.
TYPICAL = {"cosine": 0.7, "angular": 0.4, "euclidean": 1.1, "manhattan": 1.6, "jaccard": 0.5, "haversine": 90, None: 1}


class Timed(Model):
    """It takes accepted changes in the order of their times, and every change has one."""

    clock = 0

    def apply(self, change):
        self.clock = change["time"]
        self._expire()
        for event in change.get("events", [change]):
            named = [event[key] for key in ("item", "a", "b") if key in event]
            if event["type"] != "upsert" and not self.items.keys() >= set(named):
                continue
            event = {name: value for name, value in event.items() if name != "time"}
            if "distances" in event:
                event["distances"] = {other: d for other, d in event["distances"].items() if other in self.items}
            if "delta" in event:
                event["value"] = self.relevance(event["item"]) + event["delta"]
            super().apply(event)
            if event["type"] in ("upsert", "relevance"):
                item = self.items[event["item"]]
                item["touched"] = self.clock
                item.setdefault("published", self.clock)
                if "relevance" in event or "value" in event or "scored" not in item:
                    item["scored"] = self.clock
        self._expire()

    def _expire(self):
        ttl, max_age = (self.settings.get(name) or math.inf for name in ("ttl", "max_age"))
        for name, item in list(self.items.items()):
            if self.clock >= min(item["touched"] + ttl, item["published"] + max_age) and not item.get("pinned"):
                super().apply({"type": "remove", "item": name})

    def relevance(self, name):
        item = self.items[name]
        return item["relevance"] * 0.5 ** ((self.clock - item["scored"]) / (self.settings.get("half_life") or math.inf))


class Candidate(NamedTuple):
    names: frozenset
    # How far it is from the quotas' minimums.
    lack: int


class Page(Model):
    """What one selection is chosen from: the eligible items with their final relevance, and every set of them."""

    def __init__(self, pool, unit=None, request=None):
        request = request or {}
        self.settings = {name: value for name, value in (pool.settings | request).items() if value is not None}
        self.unit, self.pairs = unit or self.settings.get("unit", 1), pool.pairs
        least, after = self.settings.get("min_relevance", -math.inf), request.get("after", [])
        self.items = {
            name: item | {"relevance": pool.relevance(name)}
            for name, item in pool.items.items()
            if not item.get("hidden") and (item.get("pinned") or pool.relevance(name) >= least)
            if name not in [*request.get("exclude", []), *after] and _matches(item, request.get("where", {}))
        }
        self._targets = sorted(self.items, key=lambda name: -self.items[name]["relevance"])
        self._rescale(request)
        self.pins = {name for name, item in self.items.items() if item.get("pinned")}
        self._at = {name: at for at, name in enumerate(self.items)}
        everyone = Model()
        everyone.settings, everyone.items, everyone.pairs = self.settings, pool.items, pool.pairs
        self._matrix = everyone.matrix(list(self.items)) / self.unit
        self._to_earlier = {
            name: min(
                (everyone.distance(name, other) / self.unit for other in after if other in pool.items), default=1e99
            )
            for name in self.items
        }
        self.matroid = not (self.settings.get("min_distance") or self.settings.get("caps"))
        self.terms = self.settings.get("coverage", [])
        self.settings["coverage"] = [term for term in self.terms if term["kind"] != "represent"]

    def _rescale(self, request):
        values = np.array([item["relevance"] for item in self.items.values()], float)
        if self.settings.get("normalize") and len(values):
            values = np.sign(values) * np.log1p(abs(values)) if self.settings["normalize"] == "log" else values
            values = (values - values.min()) / (np.ptp(values) or 1)
        for (name, item), value in zip(self.items.items(), values, strict=True):
            item["relevance"] = value + request.get("boost", {}).get(name, 0)
            if query := request.get("query"):
                a, b = np.float32([item["vector"], query["vector"]]).astype(float)
                item["relevance"] += query.get("weight", 1) * (a @ b) / math.sqrt((a @ a) * (b @ b))
        if request:
            self._targets.sort(key=lambda name: -self.items[name]["relevance"])

    def matrix(self, names, others=None):
        rows, columns = ([self._at[name] for name in each] for each in (names, names if others is None else others))
        return self._matrix[rows][:, columns]

    def quality(self, names):
        total = super().quality(names)
        for term in self.terms:
            if term["kind"] == "represent" and names:
                nearest = self.matrix(names, self._targets[: term.get("among", 200)]).min(axis=0)
                total += term.get("weight", 1) * self.settings["k"] * np.mean(np.maximum(0, 1 - nearest) ** 2)
        return total

    def value(self, names):
        return self.quality(names) + self.settings["lambda"] * dispersion(self.settings["measure"], self.matrix(names))

    def _maximum(self, group):
        caps = {name: quota["max"] for name, quota in self.settings.get("quotas", {}).items() if "max" in quota}
        parts = group.split("/")
        fitting = (
            most
            for name, most in caps.items()
            if len(wanted := name.split("/")) == len(parts)
            and all(want in ("*", part) for want, part in zip(wanted, parts, strict=True))
        )
        return caps.get(group, min(fitting, default=math.inf))

    def fits(self, name, others):
        """Whether an item that is not pinned may stand beside the others."""
        item, least = self.items[name], self.settings.get("min_distance", 0)
        if min([self._to_earlier[name], *(self._matrix[self._at[name], self._at[other]] for other in others)]) < least:
            return False
        for facet, cap in self.settings.get("caps", {}).items():
            counts = Counter(value for other in others for value in _values(self.items[other], facet))
            if any(counts[value] >= cap for value in _values(item, facet)):
                return False
        parts = item["group"].split("/") if item.get("group") and self.settings.get("quotas") else []
        groups = ("/".join(parts[: depth + 1]) for depth in range(len(parts)))
        return all(sum(within(self.items[other], group) for other in others) < self._maximum(group) for group in groups)

    def candidates(self):
        """Every set that holds the pins and keeps the rules. Minimums bind only where the rules are a matroid."""
        found = level = {frozenset(self.pins)}
        for _ in range(self.settings["k"] - len(self.pins)):
            level = {
                names | {name}
                for names in level
                for name in self.items
                if name > max(names - self.pins, default="") and name not in names and self.fits(name, names)
            }
            found = found | level
        sets = [Candidate(names, self._lack(names)) for names in found]
        best = min((-len(each.names), each.lack) for each in sets)
        return [each for each in sets if not self.matroid or (-len(each.names), each.lack) == best]

    def lead(self, candidates, holder=None):
        """As a set of one item, or of none."""
        allowed = set().union(*(each.names for each in candidates)) - self.pins
        if not self.settings.get("lead") or not allowed:
            return set()
        bonus = {name: self.settings.get("stickiness", 0) + 1e-12 for name in holder or ()}
        return {max(allowed, key=lambda name: self.items[name]["relevance"] + bonus.get(name, 0))}

    def check(self, selection, shown=(), holder=None):
        """Assert that the selection keeps the rules and that its figures are true. Gives whether it is the best."""
        names, candidates = frozenset(selection.items), self.candidates()
        lead = self.leading = self.lead(candidates, holder)
        assert names in {each.names for each in candidates}
        assert not any(names < each.names for each in candidates), "an item can be added"
        assert lead <= names
        assert math.isclose(selection.value, self.value(selection.items), rel_tol=1e-6, abs_tol=1e-6)
        values = {each: self.value(list(each.names)) for each in candidates if len(each.names) >= len(names)}
        assert selection.bound >= max(values.values()) - 1e-6 * (1 + abs(selection.bound))
        stickiness = self.settings.get("stickiness", 0)
        ranks = {
            each.names: (len(each.names), -each.lack, value + stickiness * len(each.names & set(shown)))
            for each, value in values.items()
            if lead <= each.names
        }
        size, lack, value = ranks[names]
        return (size, lack, value + 1e-6 * (1 + abs(value))) >= max(ranks.values())

    def twins(self, names):
        least = self.settings.get("min_distance", 0)
        return [(a, b) for a, b in combinations(names, 2) if self.matrix([a], [b]).item() < least]


def _values(item, facet):
    values = (item.get("facets") or {}).get(facet, [])
    return set(map(str, values if isinstance(values, list) else [values]))


def _matches(item, where):
    return all(
        any(within(item, group) for group in _values({"facets": where}, facet))
        if facet == "group"
        else _values(item, facet) & _values({"facets": where}, facet)
        for facet in where
    )


def mixed_settings(draw, metric):
    """Each of the settings that shape a selection is on in about a third of the draws."""

    def sometimes(*values):
        return draw.choice(values) if draw.random() < 0.35 else None

    unit = sometimes("auto", "auto", TYPICAL[metric]) or (TYPICAL[metric] if metric == "haversine" else None)
    return {
        "k": draw.randint(1, 5),
        "lambda": draw.choice([0, *(round(draw.uniform(0.05, 1.5), 2) for _ in range(7))]),
        "unit": unit,
        "normalize": sometimes(True, "log"),
        "min_distance": sometimes(*(share * (1 if unit else TYPICAL[metric]) for share in (0.3123, 0.6123, 0.9123))),
        "caps": sometimes({"brand": 1}, {"genre": 2}, {"brand": 2, "genre": 1}),
        "min_relevance": sometimes(-0.3, 0, 0.3),
        "lead": sometimes(True),
        "quotas": sometimes(QUOTAS["caps"], QUOTAS["floors"], *PATTERNS),
        "coverage": sometimes(*REPRESENT, *REPRESENT, COVERAGES["top"], COVERAGES["saturate"]),
    }


def vector(draw, metric):
    if metric == "haversine":
        return [round(draw.uniform(51, 52.5), 3), round(draw.uniform(-1, 1), 3)]
    least = 0 if metric == "jaccard" else -1
    return [round(draw.uniform(low, 1), 3) for low in (least, least, 0.1)]


def mixed_stream(seed, length, size=9, **fixed):
    """Changes of every kind, ten seconds apart, under a mix of all settings. Those on pins may be rejected."""
    draw = random.Random(seed)
    metric = fixed.pop("metric", draw.choice([*METRICS, "cosine", "haversine", None]))
    low, high = draw.choice([(0, 1), (-1, 1), (0, 30)])
    names, linked = [], metric is None or draw.random() < 0.2

    def upsert(name, time):
        event = {"type": "upsert", "item": name, "relevance": draw.uniform(low, high), "group": draw.choice(GROUPS)}
        event["topics"] = {topic: draw.random() for topic in ("x1", "x2", "y1") if draw.random() < 0.6}
        event["facets"] = {"brand": draw.choice([1, "1", 2, 3, 4, 5]), "genre": draw.sample("pqrs", draw.randint(0, 2))}
        if metric:
            event["vector"] = vector(draw, metric)
        if linked:
            others = [other for other in names[-12:] if other != name and draw.random() < (0.15 if metric else 0.8)]
            event["distances"] = {other: draw.uniform(0, 2 * TYPICAL[metric]) for other in others}
        if draw.random() < 0.2:
            event["published"] = time - draw.randrange(60)
        names.extend({name} - set(names))
        return event

    settings = mixed_settings(draw, metric) | {"measure": draw.choice(MEASURES), "metric": metric}
    for name, value in [("stickiness", 0.15), ("half_life", 45), ("ttl", 85), ("max_age", 95)]:
        settings[name] = value if draw.random() < 0.3 else None
    first = {"type": "configure"} | {name: value for name, value in (settings | fixed).items() if value is not None}
    yield {"type": "batch", "time": 1000, "events": [first, *(upsert(f"i{n}", 1000) for n in range(size))]}
    for time in range(1010, 1010 + 10 * length, 10):
        a, b = draw.sample(names, 2)
        shaping = {name: value for name, value in mixed_settings(draw, metric).items() if name not in fixed}
        match draw.randrange(12):
            case 0:
                change = {"type": "remove", "item": a}
            case 1 | 2:
                change = upsert(a, time)
            case 3 if linked:
                change = {"type": "distance", "a": a, "b": b, "value": draw.uniform(0, 2 * TYPICAL[metric])}
            case 4 | 5:
                change = upsert(a, time) | {"pinned": draw.random() < 0.7, "position": draw.choice([None, 1, 2, 4])}
            case 6:
                change = upsert(a, time) | {"hidden": draw.random() < 0.7}
            case 7:
                change = {"type": "configure"} | dict(draw.sample(list(shaping.items()), min(2, len(shaping))))
            case 8 | 9:
                change = {"type": "relevance", "item": a, "delta": draw.uniform(low, high) / 3}
            case _:
                change = {"type": "relevance", "item": a, "value": draw.uniform(low, high)}
        yield change | {"time": time}
