"""The submodular terms of quality, told apart by `kind` in the `coverage` setting."""

from streamdiv.problem.coverage.represent import Represent
from streamdiv.problem.coverage.saturate import Saturate
from streamdiv.problem.coverage.sqrt import Sqrt
from streamdiv.problem.coverage.top import Top

AnyTerm = Top | Sqrt | Saturate | Represent
