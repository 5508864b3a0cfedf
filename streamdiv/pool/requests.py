"""A selection for one request: an ordinary round, on a view of the pool and a copy of what its search knows."""

from itertools import repeat
from typing import Any

import msgspec
import numpy as np

from streamdiv.pool.checks import check_vectors
from streamdiv.pool.contents import Contents
from streamdiv.pool.eligibility import BELOW, NO_VECTOR, PINNED, STORED
from streamdiv.pool.items import Items
from streamdiv.pool.query import Queried
from streamdiv.pool.settings import check_resolved, merged, resolve
from streamdiv.problem.arrays import NOTHING, Bools, Floats, Ints
from streamdiv.problem.constraints.independence import check_one_matroid
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.facets import listed
from streamdiv.problem.ground import Ground
from streamdiv.problem.metrics import METRICS
from streamdiv.problem.objective import Objective
from streamdiv.problem.relevance import Relevances
from streamdiv.schema.limits import Limits
from streamdiv.schema.requests import Request
from streamdiv.schema.settings import Settings
from streamdiv.search.budget import Halt, default_budget
from streamdiv.search.solver import Result, Solver

# With no budget given, local search stops when no swap helps, or else after this many times the default budget.
_PATIENCE = 10
# A brief request selects at most so many items, and their rows of distances take at most so many products.
_BRIEF_K, _BRIEF_PRODUCTS = 32, 2**23


def is_brief(contents: Contents, request: Request) -> bool:
    """Whether its answer takes milliseconds, whatever it filters out."""
    ground, settings = contents.items.ground, contents.settings
    products = settings.k * ground.span * max(ground.distances.dimensions, 256)
    small = settings.k <= _BRIEF_K and products <= _BRIEF_PRODUCTS and ground.distances.by_vectors_alone
    return small and settings.measure == "sum" and not (settings.coverage or request.query or request.given())


def answer(
    contents: Contents, solver: Solver, request: Request, limits: Limits, halt: Halt | None
) -> tuple[Result, Objective]:
    """`solver` is the request's own. It is up to date with the pool's settings."""
    items, given = contents.items, request.given()
    settings = _settings(contents, given, limits)
    after = np.unique(_slots(items, request.after)) if request.after else NOTHING
    eligible, decayed = _eligible(items, settings, request)
    view = items.ground.narrowed(eligible)
    _use_metric(view, items, contents.settings, settings)
    solver.reconfigure(contents.settings, settings)
    if settings.unit == "auto":
        # Earlier pages still count here, so that every page of a request has the same twins.
        solver.unit.measure(view, final=True)
    eligible[after] = False
    if settings.quotas:
        view.groups.recount(eligible)
    view.pins = {pin for pin in items.pinned if eligible[pin]}
    check_quotas(settings, map(view.groups.path, view.pins), maximums=settings.quotas != contents.settings.quotas)
    check_one_matroid(view, settings)
    placed = after
    if len(after) and view.distances.dimensions:
        placed = after[items.eligibility.marks[after] & NO_VECTOR == 0]
    patience = 1 if given.keys() & {"budget", "algorithm"} else _PATIENCE

    def solve(relevance: Floats) -> tuple[Result, Objective]:
        view.restrict(eligible, Relevances(relevance, relevance))
        solver.reconfigure(settings, settings)
        objective = Objective(view, msgspec.structs.replace(settings, normalize=False), placed)
        return solver.round(objective, patience * default_budget(settings, view.count), halt), objective

    relevance = _relevance(view, decayed, eligible, items, settings, request)
    if request.query is None:
        return solve(relevance)
    # A coverage term may depend on the relevance of items that are not selected.
    queried = Queried(view.distances, relevance, eligible, request.query, exact=bool(settings.coverage))
    result, objective = solve(queried.relevance)
    if queried.is_exact_for(result.selected.slots):
        return result, objective
    queried.make_exact()
    return solve(queried.relevance)


def _settings(contents: Contents, given: dict[str, Any], limits: Limits) -> Settings:
    settings = contents.settings
    if given:
        overrides = merged(contents.overrides, dict.fromkeys(given))
        settings = resolve(contents.defaults, merged(contents.configured, given), overrides)
        check_resolved(settings, limits)
    searches = given.get("budget") is not None or given.get("algorithm") is not None
    algorithm = settings.algorithm if searches else "local-search"
    return msgspec.structs.replace(
        settings, stickiness=0.0, min_gain=0.0, algorithm=algorithm, budget=given.get("budget")
    )


def _slots(items: Items, ids: list[str | int]) -> Ints:
    """Of those that are known."""
    slots = np.fromiter(map(items.slot.get, map(str, ids), repeat(-1)), np.int64, len(ids))
    return slots[slots >= 0] if ids else slots


def _eligible(items: Items, settings: Settings, request: Request) -> tuple[Bools, Floats]:
    """By slot: who is eligible, earlier pages aside; and the relevance after decay."""
    ground, marks = items.ground, items.eligibility.marks[: items.ground.span]
    eligible = items.eligibility.allowed(marks, ignoring=BELOW)
    eligible[_slots(items, request.exclude)] = False
    for facet, values in request.where.items():
        wanted = listed(values)
        found = ground.groups.matching(map(str, wanted)) if facet == "group" else ground.facets.matching(facet, wanted)
        eligible &= found[: ground.span]
    decayed = ground.decayed(eligible)
    if settings.min_relevance is not None:
        eligible &= (decayed >= settings.min_relevance) | (marks & PINNED != 0)
    return eligible, decayed


def _use_metric(view: Ground, items: Items, own: Settings, settings: Settings) -> None:
    distances = view.distances
    if settings.metric != own.metric and distances.dimensions:
        skipped = items.eligibility.marks[: view.span] & (STORED | NO_VECTOR) != STORED
        check_vectors(distances.points.vectors[: view.span], settings.metric, items.ids, skipped)
    distances.metric, distances.default = METRICS[settings.metric], settings.default_distance


def _relevance(
    view: Ground, decayed: Floats, eligible: Bools, items: Items, settings: Settings, request: Request
) -> Floats:
    plain = Relevances(decayed, decayed)
    relevance = (
        plain.scaled(view.slots, eligible, plain.scale(eligible, settings.normalize)) if settings.normalize else decayed
    )
    for item, amount in request.boost.items():
        if (slot := items.slot.get(item)) is not None:
            relevance[slot] += amount
    return relevance
