"""The enron and medical data sets of Mulan (Tsoumakas and others), and the paper's reading of them."""

import numpy as np
from scipy.special import entr

from streamdiv.applications.features import select_by_entropy

# The labels are the last attributes, whatever medical's header says.
LABELS = {"enron": 53, "medical": 45}
# The paper's GSEMO means, by k.
PUBLISHED = {
    "enron": {15: 64.7, 20: 108.0, 25: 163.2, 30: 230.7, 35: 310.5, 40: 402.6, 45: 507.1, 50: 624.0},
    "medical": {15: 95.6, 20: 141.9, 25: 199.8, 30: 269.5, 35: 351.2, 40: 444.8, 45: 550.5, 50: 668.2},
}
# Greedy and then local search on the whole data, from an implementation that shares no code with this one.
LOCAL_SEARCH = {
    "enron": {15: 62.081, 20: 105.338, 30: 228.215, 50: 622.169},
    "medical": {15: 70.694, 20: 118.041, 30: 247.531, 50: 652.511},
}


def read(folder, name):
    """X and Y, from sparse ARFF in which every value is 0 or 1."""
    lines = (folder / f"{name}.arff").read_text().splitlines()
    rows = [line.strip("{} ") for line in lines if line.startswith("{")]
    table = np.zeros((len(rows), sum(line.startswith("@attribute") for line in lines)))
    for cells, row in zip(table, rows, strict=True):
        cells[[int(entry.split()[0]) for entry in row.split(",") if entry]] = 1
    return np.hsplit(table, [-LABELS[name]])


def as_the_authors_read(X, Y):
    """A function like `select_features`, which leaves out the last row but still divides counts by all the rows."""
    rows, X, Y = len(X), X[:-1], Y[:-1]

    def joint(these, those):
        return sum(entr(a.T @ b / rows) for a in (these, 1 - these) for b in (those, 1 - those))

    entropies = joint(X, X), joint(X, Y), joint(Y, Y).diagonal()
    return lambda **settings: select_by_entropy(*entropies, 10, settings)
