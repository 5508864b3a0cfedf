"""A problem as kernels see it, and the operations on one set of its items. Items are numbered from 0."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Bytes, Floats, Ints
from streamdiv.problem.jit import direct_kernel, inline, merged, routine
from streamdiv.problem.parts import DISPERSION, NONE_KEPT, QUALITY, ROLE, Parts, load_part, probe_part
from streamdiv.problem.rows import COMPLETE, Source, fill_row

FARTHEST = 1e150
OUTSIDE, INSIDE, PINNED = range(3)
_RELEVANCE, _PAIRS, _QUALITY, _DISPERSION = range(4)


class Problem(NamedTuple):
    """Relevance and the sum of distances are built in, as the common case. All else is in `parts`."""

    relevance: Floats
    # At least as large as the problem. An item's row is computed when it first enters a set.
    distance: Floats
    # Whether the sum of distances counts toward dispersion.
    pairwise: bool
    lambda_: float
    # No set has more items.
    rank: int
    # Every set holds these.
    pins: Ints
    parts: Parts
    # No distance is larger.
    diameter: float = FARTHEST
    source: Source = COMPLETE


class Set(NamedTuple):
    """A set of items with what makes its neighbours cheap to score."""

    size: Ints
    members: Ints
    inside: Bytes
    # In a pairwise problem, the sum of distances from each item to the members.
    gain: Floats
    state: Floats
    score: Floats


_SET_TYPES = tuple(map(np.dtype, (np.int64, np.int64, np.uint8, float, float, float)))


def new_set(problem: Problem, *rows: int) -> Set:
    """Room for one set, or for `rows` of them. `adopt` or `move` fills it."""
    items = len(problem.relevance)
    lengths = 1, problem.rank, items, items if problem.pairwise else 0, len(problem.parts.scratch), 4
    shapes = [(*rows, length) for length in lengths] if rows else lengths
    return tuple.__new__(Set, map(np.empty, shapes, _SET_TYPES))


def members_of(one: Set) -> Ints:
    return one.members[: one.size[0]]


def figures_of(one: Set) -> tuple[float, float]:
    """Quality and dispersion."""
    return float(one.score[_QUALITY]), float(one.score[_DISPERSION])


members = merged(members_of)
figures = inline(figures_of)


@inline
def row(sets: Set, number: int) -> Set:
    size, items, inside, gain, state, score = sets
    return Set(size[number], items[number], inside[number], gain[number], state[number], score[number])


@inline
def value(problem: Problem, one: Set) -> float:
    return float(one.score[_QUALITY] + problem.lambda_ * one.score[_DISPERSION])


@inline
def fetch_row(problem: Problem, item: int) -> None:
    if len(problem.source.known) and not problem.source.known[item]:
        fill_row(problem.source, item, problem.distance[item])


@inline
def is_built_in(problem: Problem) -> bool:
    """Whether the value is relevance and the sum of distances alone."""
    return problem.pairwise and len(problem.parts.weight) == problem.parts.constraints


@inline
def allows(problem: Problem, one: Set, leaving: Ints, entering: Ints) -> bool:
    """Whether the neighbour is independent. Its size and the pins are the caller's to check."""
    for number in range(problem.parts.constraints):
        if probe_part(problem.parts, number, problem.distance, one.state, members(one), leaving, entering) != 0:
            return False
    return True


@inline
def _built_in(problem: Problem, one: Set, leaving: Ints, entering: Ints) -> tuple[float, float]:
    relevance, pairs = one.score[_RELEVANCE], one.score[_PAIRS]
    for item in leaving:
        relevance -= problem.relevance[item]
    for item in entering:
        relevance += problem.relevance[item]
    if problem.pairwise:
        for i in range(len(leaving)):
            pairs -= one.gain[leaving[i]]
            for j in range(i):
                pairs += problem.distance[leaving[i], leaving[j]]
            for item in entering:
                pairs -= problem.distance[leaving[i], item]
        for i in range(len(entering)):
            pairs += one.gain[entering[i]]
            for j in range(i):
                pairs += problem.distance[entering[j], entering[i]]
    return relevance, pairs


@inline
def probe(problem: Problem, one: Set, leaving: Ints, entering: Ints) -> tuple[float, float]:
    """The neighbour's quality and dispersion. Of the items that enter, all but the last need their rows."""
    return _probe(problem, one, leaving, entering, len(problem.parts.weight))


@inline
def probe_quality(problem: Problem, one: Set, entering: Ints) -> tuple[float, float]:
    """The same without the part that scores dispersion, which is the last where there is one."""
    parts = problem.parts
    count = len(parts.weight)
    return _probe(
        problem, one, entering[:0], entering, count - (count > 0 and parts.layout[count - 1, ROLE] == DISPERSION)
    )


@inline
def _probe(problem: Problem, one: Set, leaving: Ints, entering: Ints, count: int) -> tuple[float, float]:
    quality, dispersion = _built_in(problem, one, leaving, entering)
    parts = problem.parts
    for number in range(parts.constraints, count):
        worth = probe_part(parts, number, problem.distance, one.state, members(one), leaving, entering)
        if parts.layout[number, ROLE] == QUALITY:
            quality += parts.weight[number] * worth
        else:
            dispersion += worth
    return quality, dispersion


@inline
def gain_of(problem: Problem, one: Set, item: int) -> float:
    """What an outsider adds to a built-in value, or what a member adds to the rest."""
    return float(problem.relevance[np.uint64(item)] + problem.lambda_ * one.gain[np.uint64(item)])


@inline
def at_best(problem: Problem, one: Set, flipped: Ints, count: int) -> tuple[int, float, float]:
    """The change of size after up to three flips, the built-in quality, and the most that the sum of distances can be.

    It has no branch, and reads no distance, since that would be a cache miss.
    """
    # Unsigned, to spare the checks for negative indices. An unused flip has the sign 0.
    a, b, c = np.uint64(flipped[0]), np.uint64(flipped[1]), np.uint64(flipped[2])
    sign_a = (count > 0) * (2 * (one.inside[a] == OUTSIDE) - 1)
    sign_b = (count > 1) * (2 * (one.inside[b] == OUTSIDE) - 1)
    sign_c = (count > 2) * (2 * (one.inside[c] == OUTSIDE) - 1)
    relevance, grown = problem.relevance, sign_a + sign_b + sign_c
    quality = one.score[_RELEVANCE] + sign_a * relevance[a] + sign_b * relevance[b] + sign_c * relevance[c]
    pairs = one.score[_PAIRS] + sign_a * one.gain[a] + sign_b * one.gain[b] + sign_c * one.gain[c]
    # Two items that flip the same way add their distance. Two that flip opposite ways take theirs off.
    alike = (count * (count - 2) + grown * grown) >> 2
    return grown, quality, pairs + alike * problem.diameter


@inline
def probe_value(problem: Problem, one: Set, leaving: Ints, entering: Ints) -> float:
    quality, dispersion = probe(problem, one, leaving, entering)
    return quality + problem.lambda_ * dispersion


@routine
def _load_parts(problem: Problem, one: Set, count: int, kept: int) -> None:
    quality, dispersion = one.score[_RELEVANCE], one.score[_PAIRS]
    parts = problem.parts
    for number in range(count):
        worth = load_part(parts, number, problem.distance, one.state, members(one), kept)
        if parts.layout[number, ROLE] == QUALITY:
            quality += parts.weight[number] * worth
        elif number >= parts.constraints:
            dispersion += worth
    one.score[_QUALITY], one.score[_DISPERSION] = quality, dispersion


@routine
def move(problem: Problem, source: Set, target: Set, leaving: Ints, entering: Ints) -> None:
    """Make `target`, which may be `source`, the neighbour. Members keep their order, and new ones go last."""
    for item in entering:
        fetch_row(problem, item)
    target.score[_RELEVANCE], target.score[_PAIRS] = _built_in(problem, source, leaving, entering)
    gain, inside = target.gain, target.inside
    kept = 0 if len(leaving) else source.size[0]
    if source.inside.ctypes.data != inside.ctypes.data:
        kept = 0
        for other in range(len(inside)):
            inside[other] = source.inside[other]
        for other in range(len(gain)):
            gain[other] = source.gain[other]
    for item in leaving:
        inside[item] = OUTSIDE
        for other in range(len(gain)):
            gain[other] -= problem.distance[item, other]
    size = 0
    for item in members(source):
        target.members[size] = item
        size += inside[item] != OUTSIDE
    for item in entering:
        inside[item] = INSIDE
        for other in range(len(gain)):
            gain[other] += problem.distance[item, other]
        target.members[size] = item
        size += 1
    target.size[0] = size
    _load_parts(problem, target, len(problem.parts.weight), kept)


@direct_kernel
def adopt(problem: Problem, one: Set, wanted: Ints) -> None:
    """Make `one` the pins and then each wanted item that still fits, scored afresh. Negative items are passed over."""
    gain, inside = one.gain, one.inside
    for other in range(len(inside)):
        inside[other] = OUTSIDE
    size = 0
    for item in problem.pins:
        one.members[size], inside[item] = item, PINNED
        fetch_row(problem, item)
        size += 1
    loaded = -1
    for at in range(len(wanted)):
        item = wanted[at]
        if size < problem.rank and item >= 0 and inside[item] == OUTSIDE:
            if problem.parts.constraints and loaded != size:
                one.size[0] = size
                _load_parts(problem, one, problem.parts.constraints, max(0, loaded))
                loaded = size
            if allows(problem, one, wanted[:0], wanted[at : at + 1]):
                one.members[size], inside[item] = item, INSIDE
                fetch_row(problem, item)
                size += 1
    one.size[0] = size
    for other in range(len(gain)):
        gain[other] = 0.0
    relevance = pairs = 0.0
    for item in members(one):
        relevance += problem.relevance[item]
        if problem.pairwise:
            pairs += gain[item]
            for other in range(len(gain)):
                gain[other] += problem.distance[item, other]
    one.score[_RELEVANCE], one.score[_PAIRS] = relevance, pairs
    _load_parts(problem, one, len(problem.parts.weight), NONE_KEPT)
