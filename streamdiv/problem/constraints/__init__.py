"""The rules beside k and the pins. Each is made for a pool's items and settings, or is None where it does not apply."""

from streamdiv.problem.constraints.caps import Caps
from streamdiv.problem.constraints.independence import Independence
from streamdiv.problem.constraints.min_distance import MinDistance
from streamdiv.problem.constraints.quotas import Quotas

CONSTRAINTS = (Quotas, Independence, Caps, MinDistance)
