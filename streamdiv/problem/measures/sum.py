"""The sum of distances over all pairs. Its kernel is built into `problem.sets`."""

import numpy as np

from streamdiv.problem.measures.base import Goal, Measure

_SCALED = (Goal(None, scaled=True),)

SUM = Measure(
    dispersion=None,
    scale=lambda k: 2 / (k - 1),
    share_of_sum=lambda _: 1.0,
    reach=np.add,
    greedy=(Goal(None, quality=0.5),),
    populations={None: _SCALED, "scaled": _SCALED, "matroid": (Goal(None, larger=True),)},
)
