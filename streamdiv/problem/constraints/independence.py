"""The user's own matroid, given as `Pool(independent=)`."""

from streamdiv.problem.arrays import Ints
from streamdiv.problem.constraints.base import Namer, Rule
from streamdiv.problem.context import Context
from streamdiv.problem.ground import Ground
from streamdiv.problem.oracles import own_constraint
from streamdiv.problem.parts import Part
from streamdiv.schema.errors import Rejected
from streamdiv.schema.settings import Settings


class Independence(Rule):
    matroid = True
    setting = "independent"
    remedy = "lower k"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.ground.independent is not None

    def part(self, slots: Ints) -> Part:
        return own_constraint(self._allows, slots, self.settings.k)

    def broken(self, others: Ints, slot: int, name: Namer) -> str | None:
        return None if self._allows([*others.tolist(), slot]) else "the independence oracle"

    def _allows(self, slots: list[int]) -> bool:
        return self.ground.independent is None or self.ground.independent(slots)


def check_one_matroid(ground: Ground, settings: Settings) -> None:
    if ground.independent and settings.quotas:
        raise Rejected("quotas: they cannot go with independent=, since two matroids together are not one")
