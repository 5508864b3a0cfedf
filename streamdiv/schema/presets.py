"""Named sets of settings. A released preset's values never change; a better set gets a new name."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    # Ranked hits on any scale of score. Dispersion alone favours outliers, which are often junk, so most of the
    # variety comes from `represent`, which favours the centre of each cluster.
    "search": {
        "normalize": True,
        "unit": "auto",
        "diversity": 0.3,
        "min_distance": 0.2,
        "lead": True,
        "coverage": [{"kind": "represent", "weight": 8, "among": 200}],
        "algorithm": "local-search",
    },
    # A live page under raw clicks. How fast a page ages is the site's own choice, so no duration is set here.
    "feed": {"normalize": "log", "unit": "auto", "diversity": 0.2, "min_distance": 0.3, "stickiness": 0.16},
    # Items far apart. Relevance only decides between sets whose gaps are nearly equal.
    "spread": {"normalize": True, "unit": "auto", "measure": "min", "diversity": 0.99},
}
