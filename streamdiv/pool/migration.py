"""Brings the state in a snapshot of an earlier version to the present form."""

import numpy as np

from streamdiv.pool.eligibility import NO_VECTOR, PINNED, STORED
from streamdiv.problem.arrays import NOTHING, State


def from_version_1(old: State) -> State:
    """Every item of version 1 is eligible. Its `published` was not kept, so its last upsert or relevance stands in."""
    contents, (settings, reshapes, clock, spread) = old["contents"], old["last_round"]
    items, search = contents["items"], old["search"]
    ground, memory = items["ground"], search["memory"]
    stored = ground["alive"]
    marks = (STORED + NO_VECTOR * (not ground["distances"]["vectors"].shape[1])) * stored.astype(np.uint8)
    marks[ground["pins"]] |= PINNED
    touched = items["touched"] if items["clock"] is not None else np.full(len(stored), np.nan)
    ground |= {
        "eligible": stored,
        "positions": [],
        "relevance": np.where(stored, items["relevance"], 0.0),
        "since": items["scored"],
        "facets": {"names": []},
    }
    items |= {
        "free": items["free"].tolist(),
        "too_old": [],
        "reshapes": contents["reshapes"],
        "eligibility": {"marks": marks, "touched": touched, "published": touched.copy()},
    }
    contents["event_time"] = None
    walk = {"position": memory["walker"], "clock": memory["clock"], "until": memory["until"]}
    return old | {
        "last_round": [settings, reshapes],
        "advice": {"given": old["warned"], "standing": {}, "checked": 0},
        "search": {
            "incumbent": memory["incumbent"],
            "published": memory["published"],
            "lead": NOTHING,
            "rank": 0,
            "memory": {"generator": memory["generator"], "population": memory["populations"], "walk": walk},
            "resting": {"settled": False, "drift": memory["drift"], "rules": None, "clock": clock, "spread": spread},
            "unit": None,
            "matrix": search["working"],
            "prices": search["prices"] | {"cursor": 0},
            "bound": search["bound"],
        },
    }
