"""The constraints beside k and the pins. Each gives a builder of its part, or None where it does not apply.

Those that apply to one pool must together form a matroid: the search and the bound rely on it.
"""

from streamdiv.problem.constraints.quotas import quotas
from streamdiv.problem.oracles import independence

CONSTRAINTS = (quotas, independence)
