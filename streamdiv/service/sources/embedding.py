"""Vectors for texts, for code on the event loop."""

import asyncio
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from hashlib import blake2b

import numpy as np

from streamdiv.schema.errors import Rejected, show
from streamdiv.service.sources.model import Model, Vectors

_CACHE_BYTES = 32 * 2**20


def check_text(text: object, field: str = "text") -> str:
    """Raise Rejected unless there is something to embed."""
    if not isinstance(text, str) or not text.strip():
        raise Rejected(f"{field}: {show(text)} is not a string with words in it")
    return text


class Embedder:
    """The model runs one batch at a time, and callers take turns, so a backlog holds up no short text."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._thread = ThreadPoolExecutor(1, "embedding")
        # By a digest of the text, least recently used first.
        self._cache: OrderedDict[bytes, Vectors] = OrderedDict()
        self._most_cached = _CACHE_BYTES // (4 * model.dimensions)
        self.dimensions = model.dimensions
        # How many texts the model has been run on, and how many it was spared.
        self.computed = self.cached = 0

    async def embed(self, texts: Sequence[str]) -> Vectors:
        """A row of length 1 for each text. Raises Rejected if one is empty."""
        texts = [check_text(text)[: self._model.most_letters] for text in texts]
        rows = {text: row for text in texts if (row := self._recall(text)) is not None}
        missing = list(dict.fromkeys(text for text in texts if text not in rows))
        self.cached += len(texts) - len(missing)
        for batch in self._model.batches(missing):
            vectors = await asyncio.wrap_future(self._thread.submit(self._model.encode_batch, batch))
            self.computed += len(batch)
            for text, row in zip(batch, vectors, strict=True):
                # A copy, or one cached row would keep its whole batch in memory.
                rows[text] = self._cache[_digest(text)] = row.copy()
            while len(self._cache) > self._most_cached:
                self._cache.popitem(last=False)
        return np.array([rows[text] for text in texts], np.float32).reshape(len(texts), self.dimensions)

    def _recall(self, text: str) -> Vectors | None:
        if (row := self._cache.get(digest := _digest(text))) is not None:
            self._cache.move_to_end(digest)
        return row


def _digest(text: str) -> bytes:
    return blake2b(text.encode(), digest_size=16).digest()
