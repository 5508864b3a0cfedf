"""What the search, the bound and `explain` need to know of a rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from streamdiv.problem.arrays import Bools, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.parts import Part

# Gives the id in a slot, ready to print.
Namer = Callable[[int], str]


class Rule(ABC):
    """A rule on which sets may be selected. Every subset of a set that it allows must be allowed too."""

    # Those that say so must together form a matroid. The bound leaves the others out, so it holds whatever they are.
    matroid: ClassVar[bool] = False
    # Its part reads distances, which a problem over a whole large pool lacks. There `barred` stands in for it.
    reads_distances: ClassVar[bool] = False
    # The setting that asks for it, and what a user can do when it leaves the selection short.
    setting: ClassVar[str]
    remedy: ClassVar[str]
    # Whether it has a `preference`.
    prefers = False

    def __init__(self, context: Context) -> None:
        self.ground, self.settings = context.ground, context.settings

    @staticmethod
    @abstractmethod
    def applies(context: Context) -> bool: ...

    @abstractmethod
    def part(self, slots: Ints) -> Part:
        """The rule for the items in `slots`, as kernels see it."""

    @abstractmethod
    def broken(self, others: Ints, slot: int, name: Namer) -> str | None:
        """Why `slot` cannot stand beside `others`, in words, or None if it can."""

    def barred(self, members: Ints, slots: Ints) -> Bools:
        """Which of `slots` cannot stand beside `members`."""
        raise TypeError(f"{type(self).__name__} reads no distances")

    def preference(self, slots: Ints) -> Part:
        """A count that the search raises before it looks at the value."""
        raise TypeError(f"{type(self).__name__} has no preference")

    @property
    def key(self) -> list[Any]:
        """JSON that changes whenever the rule may judge the same, unchanged items differently."""
        return []
