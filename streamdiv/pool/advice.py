"""Warnings that a setting does nothing, or less than it seems to. Each names a remedy, and a pool gives each once."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

from streamdiv.problem.arrays import Ints, State
from streamdiv.problem.constraints.quotas import matches
from streamdiv.problem.facets import facet_and_value, prefix_of
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import without
from streamdiv.problem.sweeps import finite_range
from streamdiv.schema.errors import show

_SAMPLE, _NAMES = 16, 1000
# A young pool is looked at after each search, and an older one after a search once in so many rounds.
_CHECK_EVERY = 64
# The range of relevance over the typical distance. Outside the first pair one term is swamped for certain; it takes
# more for distances to do that, since they vary much less than their size. Outside the second pair, the selection
# itself is the evidence.
_CERTAIN, _SUSPECT = (1 / 1000, 100), (1 / 8, 3)
_PRESETS = 'set preset = "search" for ranked hits or "feed" for clicks, or normalize = true'


class Advice:
    def __init__(self, state: State | None = None) -> None:
        # By kind: those that were given, and those that still hold.
        self._given: set[str] = set(state["given"] if state else ())
        self.standing: dict[str, str] = state["standing"] if state else {}
        self._checked: int = state["checked"] if state else 0
        self._new: list[str] = []

    def state(self) -> State:
        return {"given": sorted(self._given), "standing": self.standing, "checked": self._checked}

    def after_round(self, objective: Objective, selected: Ints, seq: int, reconfigured: bool) -> None:
        """For a round that has already passed over the pool."""
        if reconfigured or seq < _CHECK_EVERY or seq >= self._checked + _CHECK_EVERY:
            outdated = ["disorder"] if objective.settings.lateness is not None else ["given up"]
            self.standing = {kind: text for kind, text in self.standing.items() if kind in _NOTICED - {*outdated}}
            self._checked = seq
            self.give(findings(objective, selected))

    def give(self, found: dict[str, str]) -> None:
        self.standing = found | self.standing
        self._new += [message for kind, message in found.items() if kind not in self._given]
        self._given.update(found)

    def take(self) -> list[str]:
        new, self._new = self._new, []
        return new


# The kinds that come from changes, and that looking at the pool cannot find again.
_NOTICED = frozenset({"disorder", "given up", "similarities"})


def findings(objective: Objective, selected: Ints) -> dict[str, str]:
    """Warnings by kind."""
    return _imbalance(objective, selected) | _shortfall(objective, selected) | _near_misses(objective)


def _imbalance(objective: Objective, selected: Ints) -> dict[str, str]:
    ground, settings = objective.ground, objective.settings
    if ground.count < 3 or len(selected) < 2 or not objective.lambda_ or not objective.modular:
        return {}
    slots, relevance = ground.eligible.nonzero()[0], objective.relevance
    least, greatest = finite_range(relevance)
    spread = greatest - least
    distances = ground.distances.block(slots[:: len(slots) // _SAMPLE + 1], selected[:2])
    distance = sum(distances.ravel().tolist()) / distances.size / objective.context.unit
    # An extreme `diversity` is a choice, so only an explicit lambda counts toward the balance.
    weighted = distance * (1 if settings.lambda_ is None else settings.lambda_ / objective.measure.scale(settings.k))
    if not spread or not weighted or _SUSPECT[0] <= (ratio := spread / weighted) <= _SUSPECT[1]:
        return {}
    if _CERTAIN[0] <= ratio <= _CERTAIN[1]:
        measured = ground.distances.dimensions or ground.distances.pairs.count
        if settings.lambda_ is not None or not measured or ground.count < 2 * len(selected):
            return {}
        replaced = len(without(selected, largest(relevance, len(selected)))) / len(selected)
        if replaced > 0.3 if ratio > 1 else replaced < 0.5 or settings.diversity > 0.8:
            return {}
    remedy = 'set unit = "auto", as every preset does' if settings.normalize else _PRESETS
    if ratio < 1 and distance > 10 and not settings.normalize:
        remedy += ' with unit = "auto"'
    facts = f"relevances span {spread:.3g}, and distances are about {distance:.3g}"
    kind = "dispersion" if ratio > 1 else "relevance"
    return {kind: f"{kind} cannot matter at this scale: {facts}; {remedy}"}


def _shortfall(objective: Objective, selected: Ints) -> dict[str, str]:
    ground, settings, size = objective.ground, objective.settings, len(selected)
    if size >= min(settings.k, ground.stored):
        return {}
    fact = f"the selection has {size} of k = {settings.k} items"
    if size < ground.count:
        outsider = int(without(largest(objective.relevance, size + 1), selected)[0])
        for rule in objective.rules:
            if rule.broken(selected, outsider, str):
                return {f"short {rule.setting}": f"{fact}, as {rule.setting} allows no more; {rule.remedy}"}
    if settings.min_relevance is not None and size == ground.count:
        return {"short min_relevance": f"{fact}, as the rest are not eligible; lower min_relevance"}
    return {}


def _near_misses(objective: Objective) -> dict[str, str]:
    ground, settings, found = objective.ground, objective.settings, {}
    if not (settings.quotas or settings.caps):
        return {}
    if unmatched := [name for name in islice(settings.quotas, _NAMES) if name not in ground.groups.by_path]:
        groups = [group for group in islice(ground.groups.by_path, _NAMES) if group not in settings.quotas]
        for name in unmatched[:16]:
            parts = name.split("/")
            if any(matches(parts, group.split("/")) for group in groups):
                continue
            # Each group as the pattern would have to spell it.
            spelt = {
                "/".join(
                    "*" if want == "*" else part
                    for want, part in zip(parts + [""] * group.count("/"), group.split("/"), strict=False)
                )
                for group in groups
            }
            if nearest := _nearest(name, sorted(spelt)):
                found[f"quotas {name}"] = (
                    f"quotas: {show(name)} matches no group; if {show(nearest)} is meant, write that"
                )
    for facet in settings.caps if ground.facets.names else ():
        if not ground.facets.starting(prefix_of(facet)).any():
            facets = sorted({facet_and_value(name)[0] for name in islice(ground.facets.names, _NAMES)})
            if nearest := _nearest(facet, facets):
                found[f"caps {facet}"] = (
                    f"caps: no item has the facet {show(facet)}; if {show(nearest)} is meant, write that"
                )
    if settings.caps and not ground.facets.names and ground.count >= settings.k:
        found["caps"] = "caps: no item has facets, so nothing is capped; give them in each item's `facets`"
    return found


def _nearest(name: str, known: Iterable[str]) -> str | None:
    """One that differs in case, by a letter or so, or by the path above it. Other digits make another name."""
    wanted, digits = name.casefold().strip(), [letter for letter in name if letter.isdigit()]
    folded = {each.casefold().strip(): each for each in known if list(filter(str.isdigit, each)) == digits}
    close = get_close_matches(wanted, folded, n=1, cutoff=0.85) or [
        each for each in folded if each.endswith(f"/{wanted}")
    ]
    return folded[close[0]] if close else None
