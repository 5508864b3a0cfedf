"""The measures of dispersion, by their name in the `measure` setting."""

from streamdiv.problem.measures.min import MIN
from streamdiv.problem.measures.mst import MST
from streamdiv.problem.measures.sum import SUM

MEASURES = {"sum": SUM, "min": MIN, "mst": MST}
