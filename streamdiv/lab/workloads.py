"""Synthetic change logs. Each workload yields one pool's changes as JSON objects; those that fill it come first."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Json = dict[str, Any]

_START = 1_767_225_600  # 2026-01-01T00:00:00Z
_TOPICS = 12
_DECIMALS = 4
# Within what Kafka takes by default.
_BATCH_BYTES = 900_000


@dataclass(frozen=True)
class Shape:
    """The sizes of a workload. The defaults are the paper's."""

    items: int = 500
    perturbations: int = 50
    dimensions: int = 32

    def paper_bytes(self) -> int:
        """At least the size of the largest change of `paper`, which gives all its distances at once."""
        return max(7 * self.items**2 + 80 * self.items, 60 * self.perturbations)


def paper(random: Generator, shape: Shape) -> Iterator[Json]:
    """The dynamic experiment of Qian, Liu and Zhou: relevances in 0..1 and distances in 1..2, redrawn at random."""
    ids = [str(number) for number in range(shape.items)]
    events: list[Json] = [{"type": "configure", "k": 20, "lambda": 1.0}]
    for number, item in enumerate(ids):
        distances = dict(zip(ids, _rounded(random.uniform(1, 2, number)), strict=False))
        events.append({"type": "upsert", "item": item, "relevance": _draw(random), "distances": distances})
    while True:
        yield {"type": "batch", "events": events}
        events = []
        for _ in range(shape.perturbations):
            a = random.integers(shape.items)
            if random.random() < 0.5:
                events.append({"type": "relevance", "item": ids[a], "value": _draw(random)})
            else:
                b = (a + random.integers(1, shape.items)) % shape.items
                events.append({"type": "distance", "a": ids[a], "b": ids[b], "value": _draw(random, 1)})


def drift(random: Generator, shape: Shape) -> Iterator[Json]:
    """Topics wander, and each change moves one item's vector toward where its topic is now."""
    catalog = _Catalog(random, shape)
    yield from catalog.fill()
    for second in count(1):
        place = int(random.integers(shape.items))
        catalog.move(place)
        yield {"time": _START + second, "type": "upsert", "item": catalog.ids[place], "vector": catalog.vector(place)}


def churn(random: Generator, shape: Shape) -> Iterator[Json]:
    """Items leave and new ones arrive, at a constant size, among changes of relevance."""
    catalog = _Catalog(random, shape)
    yield from catalog.fill()
    seconds = count(_START + 1)
    while True:
        place = int(random.random() * shape.items)
        if random.random() < 0.8:
            yield {"time": next(seconds), "type": "relevance", "item": catalog.ids[place], "value": _draw(random)}
        else:
            yield {"time": next(seconds), "type": "remove", "item": catalog.ids[place]}
            yield {"time": next(seconds), **catalog.renew(place)}


def bursts(random: Generator, shape: Shape) -> Iterator[Json]:
    """Calm, with a change a second; then one topic's items surge within moments, and later fall back."""
    catalog = _Catalog(random, shape)
    yield from catalog.fill()
    time = float(_START)
    while True:
        topic = catalog.topics[random.integers(shape.items)]
        surging = np.flatnonzero(catalog.topics == topic)[: shape.perturbations]
        for lift in (1, 0):
            calm = random.integers(shape.items, size=random.geometric(1 / (2 * shape.perturbations)))
            for places, pause, least in ((calm, 1, 0), (surging, 0.002, lift)):
                for place in places:
                    time = round(time + pause, 3)
                    yield {"time": time, "type": "relevance", "item": catalog.ids[place], "value": _draw(random, least)}


WORKLOADS: dict[str, Callable[[Generator, Shape], Iterator[Json]]] = {
    "paper": paper,
    "drift": drift,
    "churn": churn,
    "bursts": bursts,
}


def simulate(
    workload: str = "paper",
    *,
    changes: int = 50,
    pools: int = 1,
    seed: int = 0,
    shape: Shape = Shape(),
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Json]:
    """For each of several independent pools: the changes that fill it, then `changes` more, with pools taking turns."""
    streams = {}
    for pool in range(pools):
        name = workload if pools == 1 else f"{workload}-{pool + 1}"
        stream = streams[name] = WORKLOADS[workload](np.random.default_rng([seed, pool]), shape)
        filled = 0
        while filled < shape.items:
            batch = next(stream)
            if settings and not filled:
                batch["events"].insert(1, {"type": "configure", **settings})
            filled += sum(event["type"] == "upsert" for event in batch["events"])
            yield {"pool": name, **batch}
    for _ in range(changes):
        for name, stream in streams.items():
            yield {"pool": name, **next(stream)}


class _Catalog:
    """Items whose vectors cluster around topics."""

    def __init__(self, random: Generator, shape: Shape) -> None:
        self._random = random
        self._serial = count()
        self._centres = random.normal(size=(_TOPICS, shape.dimensions))
        self._vectors = np.zeros((shape.items, shape.dimensions))
        self.ids = [""] * shape.items
        self.topics = np.zeros(shape.items, dtype=int)

    def fill(self) -> Iterator[Json]:
        """The batches that configure and fill the pool."""
        events = chain([{"type": "configure", "k": 20}], map(self.renew, range(len(self.ids))))
        size = max(2, _BATCH_BYTES // (100 + 8 * self._centres.shape[1]))
        while batch := list(islice(events, size)):
            yield {"time": _START, "type": "batch", "events": batch}

    def renew(self, place: int) -> Json:
        """Put a new item in `place`."""
        self.ids[place] = str(next(self._serial))
        topic = self.topics[place] = int(self._random.random() * _TOPICS)
        self._vectors[place] = self._near(topic)
        fields = {"relevance": _draw(self._random), "group": f"topic-{topic + 1}", "vector": self.vector(place)}
        return {"type": "upsert", "item": self.ids[place], **fields}

    def move(self, place: int) -> None:
        topic = self.topics[place]
        # 0.99 squared and 0.14 squared come to 1, so the centres keep their spread.
        self._centres[topic] = 0.99 * self._centres[topic] + 0.14 * self._random.normal(size=self._centres.shape[1])
        self._vectors[place] = (self._vectors[place] + self._near(topic)) / 2

    def vector(self, place: int) -> list[float]:
        return _rounded(self._vectors[place])

    def _near(self, topic: int) -> NDArray[np.float64]:
        return self._random.normal(0, 0.5, self._centres.shape[1]) + self._centres[topic, :]


def _draw(random: Generator, least: int = 0) -> float:
    return round(least + random.random(), _DECIMALS)


def _rounded(values: NDArray[np.float64]) -> list[float]:
    rounded: list[float] = values.round(_DECIMALS).tolist()
    return rounded
