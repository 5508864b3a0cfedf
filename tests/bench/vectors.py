"""Clustered vectors, like sentence embeddings: items of one cluster have a cosine of about a half."""

import numpy as np

CLUSTERS = 200


class Clustered:
    def __init__(self, dimensions, seed=0):
        self.random = np.random.default_rng(seed)
        self._centres = self.random.standard_normal((CLUSTERS, dimensions), np.float32)

    def draw(self, count):
        vectors = self.random.standard_normal((count, self._centres.shape[1]), np.float32)
        for first in range(0, count, 10_000):
            rows = vectors[first : first + 10_000]
            rows += self._centres[self.random.integers(CLUSTERS, size=len(rows))]
        return vectors


def relevance_change(random, count, selected):
    """50 new relevances; in one change of ten, one of them is a selected item's."""
    items = [str(item) for item in random.integers(count, size=50)]
    if random.random() < 0.1:
        items[0] = selected[random.integers(len(selected))]
    values = random.random(50).tolist()
    events = [{"type": "relevance", "item": item, "value": value} for item, value in zip(items, values, strict=True)]
    return {"type": "batch", "events": events}
