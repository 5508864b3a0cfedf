"""Keep the best few items of a changing set on show: relevant, unlike each other, and within the rules."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamdiv.pool.api import Pool, select
    from streamdiv.schema.errors import Rejected
    from streamdiv.schema.selection import Explanation, Outcome, Selection

__all__ = ["Explanation", "Outcome", "Pool", "Rejected", "Selection", "select"]

_HOMES = {"Pool": "pool.api", "select": "pool.api", "Rejected": "schema.errors"}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts without numba."""
    if name not in __all__:
        raise AttributeError(f"module 'streamdiv' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"streamdiv.{_HOMES.get(name, 'schema.selection')}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
