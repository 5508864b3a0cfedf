"""Binds the user's own functions of item ids to a ground set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamdiv.pool.arrays import ROUNDING
from streamdiv.problem.arrays import Bools
from streamdiv.problem.constraints.independence import check_one_matroid
from streamdiv.problem.ground import Ground
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.settings import LARGEST_NUMBER, Settings


class Functions(NamedTuple):
    quality: Callable[[list[str]], float] | None
    distance: Callable[[str, str], float] | None
    independent: Callable[[list[str]], bool] | None

    def attach(self, ground: Ground, ids: Sequence[str], settings: Settings) -> None:
        for name, function in self._asdict().items():
            if function is not None and not callable(function):
                raise Rejected(f"{name}: {show(function)} is not a function")
        if quality := self.quality:
            ground.quality = lambda slots: quality([ids[slot] for slot in slots])
        if independent := self.independent:
            ground.independent = lambda slots: independent([ids[slot] for slot in slots])
        check_one_matroid(ground, settings)

    def prepare(self, ground: Ground, ids: Sequence[str], stored: Callable[[], Bools]) -> None:
        """Ask for the distances that are missing, and check the pins."""
        if ground.independent and ground.pins and not ground.independent(pins := sorted(ground.pins)):
            raise Rejected(f"pinned: {show([ids[slot] for slot in pins])} are not independent")
        if self.distance is None:
            return
        pairs, there = ground.distances.pairs, stored()
        for slot in np.flatnonzero(there & (pairs.degree[: len(there)] < ground.stored - 1)).tolist():
            # Each pair is asked from its later slot, so that the triangle fills row by row.
            missing = there[:slot].copy()
            known = pairs.row(slot)[0]
            missing[known[known < slot]] = False
            for other in np.flatnonzero(missing).tolist():
                distance = float(self.distance(ids[other], ids[slot]))
                if not -ROUNDING <= distance <= LARGEST_NUMBER:
                    pair = f"{show(ids[other])} and {show(ids[slot])}"
                    raise Rejected(f"the distance function gave {show(distance)} for {pair}, not a number from 0 up")
                ground.link(slot, other, max(0.0, distance))
