"""Vectors that put items with the same themes and words near each other, with no model."""

import math
from collections.abc import Mapping, Sequence
from zlib import crc32

_WORD_COORDINATES = 24
_WORD_WEIGHT = 0.5


def embed(themes: Sequence[str], weights: Mapping[str, float], title: str) -> list[float]:
    """One coordinate for each theme, then the title's words, hashed."""
    words = [0.0] * _WORD_COORDINATES
    for word in title.lower().split():
        code = crc32(word.encode())
        words[code // 2 % _WORD_COORDINATES] += 1 if code % 2 else -1
    scale = _WORD_WEIGHT / (math.hypot(*words) or 1)
    return [*(weights.get(theme, 0.0) for theme in themes), *(round(count * scale, 3) for count in words)]
