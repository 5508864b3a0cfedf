"""Three uses of a pool, each in one call: search results, feature selection and summaries."""

from streamdiv.applications.features import select_features
from streamdiv.applications.results import diversify_results
from streamdiv.applications.summaries import summarize

__all__ = ["diversify_results", "select_features", "summarize"]
