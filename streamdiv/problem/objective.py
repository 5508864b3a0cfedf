"""The objective and the rules under one set of settings, and the problems that kernels get from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, shallow
from streamdiv.problem.constraints import CONSTRAINTS
from streamdiv.problem.constraints.base import Rule
from streamdiv.problem.context import Context
from streamdiv.problem.coverage import AnyTerm
from streamdiv.problem.ground import Ground
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.measures.base import Dispersion, Goal
from streamdiv.problem.oracles import own_quality
from streamdiv.problem.parts import Part, Parts, pack
from streamdiv.problem.places import places_in
from streamdiv.problem.relevance import Scale
from streamdiv.problem.rows import NO_DISTANCES
from streamdiv.problem.sets import Problem
from streamdiv.problem.sketch import is_worthwhile
from streamdiv.schema.reasons import convert
from streamdiv.schema.settings import Settings

# A pool up to this size, or with no more than so many items for each one selected, is searched whole.
SMALL_POOL, _ROOM_A_MEMBER = 2048, 4
# A matrix that serves a single round is worth less.
_SMALL_FOR_ONE_ROUND = 512
_MOST_DIVERSITY = 0.999999
# A rule's preference counts this many times as much as the value can plausibly vary.
_PRIORITY, _SAMPLE = 1000, 32
_NO_PARTS = pack([], 0)


class Objective:
    """Each round starts with `refresh`, and sets `rank`. `steered`, `relaxed` and `unruled` give variants for it."""

    def __init__(self, ground: Ground, settings: Settings, after: Ints = NOTHING, once: bool = False) -> None:
        """`once` says that the ground set will have just one round, with the default budget."""
        self.ground, self.settings, self._once = ground, settings, once
        self.context = Context(ground, settings, 1.0, after)
        self.measure = MEASURES[settings.measure]
        self.terms: list[AnyTerm] = convert(settings.coverage, list[AnyTerm], "coverage") if settings.coverage else []
        # The published lambda, which goes with distances in units.
        if settings.lambda_ is not None:
            self.stated_lambda = settings.lambda_
        else:
            share = min(settings.diversity, _MOST_DIVERSITY)
            self.stated_lambda = self.measure.scale(settings.k) * share / (1 - share) if settings.k > 1 else 0.0
        # The weight of distances as they are stored.
        self.lambda_ = self.stated_lambda
        # No set that keeps the rules has more items. Where they form a matroid, every basis has exactly this many.
        self.rank = 0
        self.scale = Scale()
        self.rules: list[Rule] = []
        # Whether the rules form a matroid, and JSON that tells one state of them, and of the pins, from another.
        self.matroid = True
        self.rules_key: list[Any] = []
        # Every set holds these.
        self.pins: Ints = NOTHING
        # The search counts `stickiness` for these, and heeds the rules' preferences.
        self._sticky, self._steered = NOTHING, False
        self._prefers, self._version = False, -1
        # Whether quality is the sum of relevances.
        self.modular = not self.terms and ground.quality is None
        # Shared with the variants: what is worked out at most once a round, and once for each version of the items.
        self._this_round: dict[Any, Any] = {}
        self._whole: dict[Any, Scope] = {}

    def refresh(self, unit: float) -> None:
        ground = self.ground
        self.scale = ground.relevances.scale(ground.eligible, self.settings.normalize)
        self._this_round = {}
        if self._version != ground.version or unit != self.context.unit:
            self._version, self._whole, self.lambda_ = ground.version, {}, self.stated_lambda / unit
            self.context = context = Context(ground, self.settings, unit, self.context.after)
            self.rules = [kind(context) for kind in CONSTRAINTS if kind.applies(context)]
            self.pins = np.array(sorted(ground.pins), np.int64) if ground.pins else NOTHING
            self.rules_key, self.matroid, self._prefers = [sorted(ground.pins)], True, False
            for rule in self.rules:
                self.rules_key.append(rule.key)
                self.matroid &= rule.matroid
                self._prefers |= rule.prefers
            self.modular = not self.terms and ground.quality is None

    def steered(self, lead: Ints, shown: Ints) -> "Objective":
        """As the search sees it: the lead is pinned, items on show are sticky, and preferences come before value."""
        if not (len(lead) or self.settings.stickiness or self._prefers):
            return self
        variant = shallow(self)
        if len(lead):
            variant.pins, variant.rules_key = np.concatenate([self.pins, lead]), [*self.rules_key, lead.item()]
        variant._sticky, variant._steered = shown if self.settings.stickiness else NOTHING, self._prefers
        return variant

    def relaxed(self) -> "Objective":
        """As the bound sees it: with only the rules that form a matroid."""
        if self.matroid:
            return self
        variant = shallow(self)
        variant.rules, variant.matroid = [rule for rule in self.rules if rule.matroid], True
        return variant

    def unruled(self, rank: int) -> "Objective":
        """For scoring any set of up to `rank` items."""
        variant = shallow(self)
        variant.rules, variant.matroid, variant.pins, variant.rank = [], True, NOTHING, rank
        return variant

    @property
    def is_quadratic(self) -> bool:
        """Whether the search maximises relevance and the sum of distances, and nothing else."""
        return self.measure.dispersion is None and self.modular and not self._steered

    @property
    def is_large(self) -> bool:
        count = self.ground.count
        return count > _ROOM_A_MEMBER * self.rank and (
            count > SMALL_POOL
            or (self._once and count > _SMALL_FOR_ONE_ROUND and self.is_priced_in_one_pass and not self.rules)
        )

    @property
    def is_priced_in_one_pass(self) -> bool:
        """Whether one pass over the vectors tells what each item would add to a set."""
        return self.is_quadratic and not self.ground.distances.costs_a_pass_each

    @property
    def is_sketched(self) -> bool:
        """Whether sums of distances to a set come from the sketch."""
        distances = self.ground.distances
        linear = self.measure.reach is np.add and not distances.costs_a_pass_each
        return linear and is_worthwhile(self.ground.span, distances.dimensions)

    @property
    def populations(self) -> tuple[Goal, ...]:
        """The paper's formulation for this problem, unless another is set."""
        name = self.settings.formulation
        if name == "plain":
            return (Goal(self.measure.dispersion),)
        if name is None and (len(self.pins) or self.rules) and "matroid" in self.measure.populations:
            name = "matroid"
        return self.measure.populations[name]

    def relevance_of(self, slots: Ints) -> Floats:
        """-inf for what is not eligible. No slot may be given twice."""
        relevance = self.ground.relevances.scaled(slots, self.ground.eligible, self.scale)
        if len(self._sticky):
            places = places_in(slots, self._sticky)
            relevance[places[places >= 0]] += self.settings.stickiness
        return relevance

    @property
    def relevance(self) -> Floats:
        """By slot. It takes a pass over the pool, which most rounds avoid."""
        if not len(self._sticky):
            return self._plain_relevance()
        if (relevance := self._this_round.get("sticky")) is None:
            relevance = self._this_round["sticky"] = self._plain_relevance().copy()
            relevance[self._sticky] += self.settings.stickiness
        return relevance

    def _plain_relevance(self) -> Floats:
        if (relevance := self._this_round.get("relevance")) is None:
            ground = self.ground
            relevance = self._this_round["relevance"] = ground.relevances.scaled(
                ground.slots, ground.eligible, self.scale
            )
        return relevance

    def targets(self) -> list[Ints]:
        """For each term, the items that it is about."""
        if (targets := self._this_round.get("targets")) is None:
            targets = self._this_round["targets"] = [term.targets(self._plain_relevance) for term in self.terms]
        return targets

    def whole(self) -> Problem:
        """Rules and quality over every slot, with no distances. It lacks the rules that read those."""
        if not self.rules and self.modular:
            return Problem(self.relevance, NO_DISTANCES, False, 0.0, self.rank, self.pins, _NO_PARTS)
        ground, rules = self.ground, [rule for rule in self.rules if not rule.reads_distances]
        # Targets and the weight of preferences can change with any relevance, so such tables last for one round.
        kept = self._this_round if self._steered or (self.terms and any(map(len, self.targets()))) else self._whole
        if (scope := kept.get(key := (len(rules), self._steered))) is None:
            scope = kept[key] = Scope(self.tables(ground.slots, rules, whole=True), ground.span, NOTHING)
        return Problem(self.relevance, NO_DISTANCES, False, 0.0, self.rank, self.pins, scope.packed(None, 0))

    def rules_over(self, slots: Ints) -> "Scope":
        """The rules alone, for finding the best basis under weights. They must form a matroid."""
        return Scope(
            [rule.part(slots) for rule in self.rules],
            len(slots),
            places_in(slots, self.pins) if len(self.pins) else NOTHING,
        )

    def left_out(self) -> float:
        """The most that the terms can be worth which `whole` leaves out of a large pool."""
        return sum(term.weight * (term.ceiling(self.settings.k) or 0) for term in self.terms) if self.is_large else 0.0

    def tables(self, slots: Ints, rules: list[Rule], whole: bool = False) -> list[Part]:
        parts, rank = [rule.part(slots) for rule in rules], max(self.rank, min(self.settings.k, self.ground.count))
        if self._steered:
            parts += [replace(rule.preference(slots), weight=self._priority()) for rule in rules if rule.prefers]
        for number, (term, targets) in enumerate(zip(self.terms, self.targets(), strict=True) if self.terms else ()):
            if not (whole and self.is_large and term.ceiling(self.settings.k) is not None):
                if (part := self._this_round.get(key := (number, rank, slots.tobytes()))) is None:
                    part = self._this_round[key] = term.part(self.context, slots, rank, targets)
                    part.weight = term.weight
                parts.append(part)
        if self.ground.quality is not None:
            parts.append(own_quality(self.ground.quality, slots, rank))
        return parts

    def _priority(self) -> float:
        if (key := "priority") not in self._this_round:
            ground, k = self.ground, self.settings.k
            sample = ground.slots[:: ground.span // _SAMPLE + 1]
            sample = sample[ground.eligible[sample]]
            distance = float(ground.distances.block(sample, sample).max(initial=self.context.unit))
            relevance = sum(abs(self.scale.of(end)) for end in ground.relevances.extremes(ground.eligible))
            extent = 1 + relevance + self.settings.stickiness + sum(term.weight for term in self.terms)
            self._this_round[key] = _PRIORITY * k * (extent + self.lambda_ * k * distance)
        priority: float = self._this_round[key]
        return priority


class Scope:
    """The tables of some slots, packed for kernels. A problem may be used only while its scope lives."""

    def __init__(self, tables: list[Part], size: int, pins: Ints) -> None:
        self._tables, self._size, self.pins = tables, size, pins
        self._packed: dict[Dispersion, Parts] = {}

    def weighted(self, weights: Floats, rank: int) -> Problem:
        """The problem whose value is a sum of `weights`."""
        return Problem(weights, NO_DISTANCES, False, 0.0, rank, self.pins, self.packed(None, 0))

    def packed(self, dispersion: Dispersion, rank: int) -> Parts:
        if dispersion not in self._packed:
            parts = [*self._tables, dispersion(rank)] if dispersion else self._tables
            self._packed[dispersion] = pack(parts, self._size) if parts else _NO_PARTS
        return self._packed[dispersion]
