"""A harbour town's news. When a story breaks, its headlines crowd the plain top, but not the selection."""

import json
from collections.abc import Iterator
from importlib.resources import files
from itertools import count
from random import Random
from typing import Any

from streamdiv.service.demo.vectors import embed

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
        # The relevance last sent, by story and headline number.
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
        return {"type": "relevance", "item": f"{name}-{number}", "value": self._out[name, number]}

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
            "relevance": self._out[name, number],
            "vector": embed(self._themes, story["themes"] | {name: 0.9}, title),
            "group": story["section"],
            "meta": {"title": title},
        }


def changes(random: Random) -> Iterator[dict[str, Any]]:
    """No quota and the default measure, so that the first selection waits for no further kernel."""
    room = _Newsroom(random)
    settings = {"type": "configure", "k": 8, "diversity": 0.7, "min_gain": 0.005}
    yield {"type": "batch", "events": [settings, *room.standing()]}
    for step in count():
        if step % _BREAK_EVERY == 0:
            breaking = random.choice(sorted(room.heat, key=room.heat.__getitem__)[:8])
            room.heat[breaking] = 1.0
            yield from room.follow_ups(breaking)
        for name in room.heat:
            room.heat[name] *= _COOLING
        yield room.update()
