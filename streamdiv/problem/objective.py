"""The objective and the constraints under one set of settings, and the problems that kernels get from them."""

from dataclasses import replace

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.constraints import CONSTRAINTS
from streamdiv.problem.coverage import AnyTerm
from streamdiv.problem.ground import Ground
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.measures.base import Dispersion, Goal
from streamdiv.problem.oracles import own_quality
from streamdiv.problem.parts import Builder, Part, Parts, pack
from streamdiv.problem.sets import Problem
from streamdiv.schema.reasons import convert
from streamdiv.schema.settings import Settings

_MOST_DIVERSITY = 0.999999
_NO_DISTANCES = np.zeros((0, 0))
_NO_PARTS = pack([], 0)


class Objective:
    """`relevance` (-inf in empty slots) and `rank` are set at the start of each round."""

    def __init__(self, ground: Ground, settings: Settings) -> None:
        self.ground, self.settings = ground, settings
        self.measure = MEASURES[settings.measure]
        self.terms: list[AnyTerm] = convert(settings.coverage, list[AnyTerm], "coverage")
        self.relevance: Floats = np.zeros(0)
        self.rank = 0
        if settings.lambda_ is not None:
            self.lambda_ = settings.lambda_
        else:
            share = min(settings.diversity, _MOST_DIVERSITY)
            self.lambda_ = self.measure.scale(settings.k) * share / (1 - share) if settings.k > 1 else 0.0
        # What was built for the ground set as of `_version`.
        self._version = -1
        self._constraints: list[Builder] = []
        self._whole: Scope | None = None

    @property
    def modular(self) -> bool:
        return not self.terms and self.ground.quality is None

    @property
    def populations(self) -> tuple[Goal, ...]:
        """The paper's formulation for this problem, unless another is set."""
        name = self.settings.formulation
        if name == "plain":
            return (Goal(self.measure.dispersion),)
        constrained = self.ground.pins or self.whole().parts.constraints
        if name is None and constrained and "matroid" in self.measure.populations:
            name = "matroid"
        return self.measure.populations[name]

    def whole(self) -> Problem:
        """Quality and constraints over every slot, with no dispersion."""
        self._catch_up()
        scope = self._whole = self._whole or Scope(self, self.ground.slots, min(self.settings.k, self.ground.count))
        return Problem(self.relevance, _NO_DISTANCES, False, 0.0, scope.rank, scope.pins, scope.packed(None))

    def _catch_up(self) -> None:
        if self._version != self.ground.version:
            self._version, self._whole = self.ground.version, None
            self._constraints = [build for rule in CONSTRAINTS if (build := rule(self.ground, self.settings))]

    def tables(self, slots: Ints, rank: int) -> list[Part]:
        self._catch_up()
        ground, parts = self.ground, [build(slots) for build in self._constraints]
        for term in self.terms:
            part = term.part(ground.topics.rows(slots, term.prefix), ground.topics, rank)
            parts.append(replace(part, weight=term.weight))
        if ground.quality is not None:
            parts.append(own_quality(ground.quality, slots, rank))
        return parts


class Scope:
    """The tables of some slots, which include the pins. A problem may be used only while its scope lives."""

    def __init__(self, objective: Objective, slots: Ints, rank: int) -> None:
        self.rank, self._size = rank, len(slots)
        pins = objective.ground.pins
        self.pins = np.flatnonzero(np.isin(slots, list(pins))) if pins else NOTHING
        self._tables = objective.tables(slots, rank)
        self._packed: dict[Dispersion, Parts] = {}

    def packed(self, dispersion: Dispersion) -> Parts:
        if dispersion not in self._packed:
            parts = [*self._tables, dispersion(self.rank)] if dispersion else self._tables
            self._packed[dispersion] = pack(parts, self._size) if parts else _NO_PARTS
        return self._packed[dispersion]
