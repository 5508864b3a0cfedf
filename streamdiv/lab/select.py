"""One selection from a table of items, beside the plain top by relevance."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamdiv.lab.tables.items import Items
from streamdiv.pool.core import PoolCore
from streamdiv.schema.changes import DEFAULT_POOL
from streamdiv.schema.codec import convert_change
from streamdiv.schema.selection import Selection

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choice:
    selection: Selection
    top: list[str]
    # Value, quality and dispersion.
    top_figures: tuple[float, float, float]


def choose(
    items: Items, settings: Mapping[str, Any], lower_is_better: bool = False, now: float | str | None = None
) -> Choice:
    """Spends the whole budget, as there is no later round. `max_age` counts up to `now`."""
    core = PoolCore(DEFAULT_POOL, overrides=dict(settings))
    meta = None if items.titles is None else [{"title": title} if title else None for title in items.titles]
    relevance = 0 - items.relevance if lower_is_better and items.relevance is not None else items.relevance
    facets = {name: list(map(values.get, range(len(items.ids)))) for name, values in items.facets.items()}
    core.extend(items.ids, relevance, items.vectors, items.distances, items.groups, meta, facets=facets or None)
    if items.extras:
        events = [{"type": "upsert", "item": item, **fields} for item, fields in items.extras.items()]
        core.apply(convert_change({"type": "batch", "time": now, "events": events}))
    if items.vectors is None and items.distances is None:
        _log.warning("there are no vectors or distances, so all items are equally far apart; see --vector, --distances")
    if core.settings.quotas and not any(items.groups or ()):
        _log.warning("no item has a group, so the quotas do nothing; see --group")
    selection = core.optimize(core.budget)
    for warning in core.take_warnings():
        _log.warning("%s", warning)
    top = core.top(len(selection.items))
    return Choice(selection, top, core.figures(top))
