"""Binds the user's own functions of item ids to a pool."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamdiv.pool.contents import Contents
from streamdiv.problem.oracles import check_one_matroid
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.settings import LARGEST_NUMBER


class Functions(NamedTuple):
    quality: Callable[[list[str]], float] | None
    distance: Callable[[str, str], float] | None
    independent: Callable[[list[str]], bool] | None

    def attach(self, contents: Contents) -> None:
        ground, ids = contents.items.ground, contents.items.ids
        for name, function in self._asdict().items():
            if function is not None and not callable(function):
                raise Rejected(f"{name}: {show(function)} is not a function")
        if quality := self.quality:
            ground.quality = lambda slots: quality([ids[slot] for slot in slots])
        if independent := self.independent:
            ground.independent = lambda slots: independent([ids[slot] for slot in slots])
        check_one_matroid(ground, contents.settings)

    def prepare(self, contents: Contents) -> None:
        """Ask for the distances that are missing, and check the pins."""
        ground, ids = contents.items.ground, contents.items.ids
        if ground.independent and ground.pins and not ground.independent(pins := sorted(ground.pins)):
            raise Rejected(f"pinned: {show([ids[slot] for slot in pins])} are not independent")
        if self.distance is None:
            return
        pairs = ground.distances.pairs
        for slot in np.flatnonzero(ground.alive & (pairs.degree < ground.count - 1)).tolist():
            # Each pair is asked from its later slot, so that the triangle fills row by row.
            missing = ground.alive[:slot].copy()
            known = pairs.row(slot)[0]
            missing[known[known < slot]] = False
            for other in np.flatnonzero(missing).tolist():
                distance = float(self.distance(ids[other], ids[slot]))
                if not 0 <= distance <= LARGEST_NUMBER:
                    pair = f"{show(ids[other])} and {show(ids[slot])}"
                    raise Rejected(f"the distance function gave {show(distance)} for {pair}, not a number from 0 up")
                ground.link(slot, other, distance)
