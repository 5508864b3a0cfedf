"""A harbour town's news. When a story breaks, its headlines crowd the plain top, but not the selection.

The newsroom sends changes. Its analytics sends counts of readers in a shape of its own, which SOURCE maps.
"""

import json
import math
from collections.abc import Iterator
from importlib.resources import files
from itertools import count
from random import Random
from typing import Any

from streamdiv.cli.demo_streams.vectors import embed
from streamdiv.schema.requests import Request
from streamdiv.service.config.sources import SourceOptions

POOL = "front-page"
SOURCE = SourceOptions(
    name="readers", pool=POOL, map='{type: "relevance", item: (.path | ltrimstr("/news/")), value: .readers}'
)
READER = "a reader who has seen those, and follows sport, science and culture"

# A story's later headlines are out only while it is hot.
_STANDING = 4
_BREAK_EVERY = 30
_COOLING = 0.994
_COLD = 0.1


class _Newsroom:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._stories = json.loads(files(__package__).joinpath("stories.json").read_bytes())
        self._themes = sorted({theme for story in self._stories.values() for theme in story["themes"]}) + list(
            self._stories
        )
        self.heat = {name: random.uniform(0, 0.5) for name in self._stories}
        # The interest last sent, by story and headline number.
        self._out: dict[tuple[str, int], float] = {}

    def standing(self) -> list[dict[str, Any]]:
        return [self._publish(name, number) for name in self._stories for number in range(_STANDING)]

    def follow_ups(self, name: str) -> Iterator[dict[str, Any]]:
        for number in range(_STANDING, len(self._stories[name]["headlines"])):
            yield self._publish(name, number)

    def update(self) -> dict[str, Any]:
        """Of a few headlines, bring the most out of date up to date."""
        some = self._random.sample(list(self._out), 12)
        name, number = max(some, key=lambda key: abs(self._out[key] - self._interest(*key)))
        if number >= _STANDING and self.heat[name] < _COLD:
            del self._out[name, number]
            return {"type": "remove", "item": f"{name}-{number}"}
        self._out[name, number] = self._interest(name, number)
        return {"path": f"/news/{name}-{number}", "readers": _readers(self._out[name, number])}

    def _interest(self, name: str, number: int) -> float:
        appeal = Random(f"{name}-{number}").uniform(0.1, 0.3)
        fresh = 0.65 if number >= _STANDING else 0.45
        return round(appeal + fresh * self.heat[name] + self._random.uniform(0, 0.02), 3)

    def _publish(self, name: str, number: int) -> dict[str, Any]:
        story = self._stories[name]
        title = story["headlines"][number]
        self._out[name, number] = self._interest(name, number)
        return {
            "type": "upsert",
            "item": f"{name}-{number}",
            "relevance": _readers(self._out[name, number]),
            "vector": embed(self._themes, story["themes"] | {name: 0.9}, title),
            "group": story["section"],
            "meta": {"title": title},
        }


def _readers(interest: float) -> int:
    """As with real traffic, the top story has hundreds of times the readers of the last."""
    return round(10 * math.exp(7 * interest))


def for_reader(seen: list[str]) -> Request:
    return Request(after=list(seen), where={"group": ["sport", "science", "culture"]}, k=3)


def changes(random: Random) -> Iterator[dict[str, Any]]:
    """What has no `type` is a record for SOURCE."""
    room = _Newsroom(random)
    settings = {"type": "configure", "preset": "feed", "k": 8}
    yield {"type": "batch", "events": [settings, *room.standing()]}
    for step in count():
        if step % _BREAK_EVERY == 0:
            breaking = random.choice(sorted(room.heat, key=room.heat.__getitem__)[:8])
            room.heat[breaking] = 1.0
            yield from room.follow_ups(breaking)
        for name in room.heat:
            room.heat[name] *= _COOLING
        yield room.update()
