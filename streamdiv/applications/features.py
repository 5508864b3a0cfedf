"""Multi-label feature selection, by the objective in Qian, Liu and Zhou."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdiv.applications.information import Codes, entropy, joint_entropy
from streamdiv.applications.one_shot import (
    as_array,
    best_of,
    check_count,
    covering_pool,
    named,
    set_topics,
    sparse_topics,
)
from streamdiv.problem.arrays import Floats
from streamdiv.schema.codec import plain
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.reasons import convert
from streamdiv.schema.selection import Selection
from streamdiv.schema.settings import Positive

MOST_COLUMNS = 5000
MOST_LEVELS = 256
_EFFORT = 5


def select_features(X: ArrayLike, Y: ArrayLike, *, p: int = 10, bins: int = 8, **settings: Any) -> Selection:
    """The columns of `X` that tell most about the labels `Y`, and least about each other. Both have a row a sample.

    Each label counts its `p` most informative features. A numeric feature with more than `bins` values is cut into that
    many ranges of equal frequency. The selection's `items` are column numbers.

    With mutual information I and entropy H, feature v tells I(v, l) / sqrt(H(v) H(l)) of label l, or 0 if either is
    constant. Quality sums that over each label's `p` most telling selected features. The distance of two features is
    1 - I(u, v) / H(u, v), which is a metric.
    """
    p, bins = convert(plain(p), Positive, "p"), convert(plain(bins), Positive, "bins")
    if not 2 <= bins <= MOST_LEVELS:
        raise Rejected(f"bins: {bins:,} is not from 2 to {MOST_LEVELS}")
    samples, outcomes = _table("X", X), _table("Y", Y)
    if len(samples) != len(outcomes):
        raise Rejected(f"Y: there are {len(outcomes):,} rows, but X has {len(samples):,}; both need a row a sample")
    features, labels = _codes("X", samples, bins), _codes("Y", outcomes, None)
    return select_by_entropy(
        joint_entropy(features, features), joint_entropy(features, labels), entropy(labels), p, settings
    )


def select_by_entropy(
    pairs: Floats, with_labels: Floats, labels: Floats, p: int, settings: dict[str, Any]
) -> Selection:
    """From the joint entropy of each two features, that of each feature with each label, and that of each label."""
    own = pairs.diagonal()[:, None]
    information = _share(own + labels - with_labels, np.sqrt(own * labels))
    pool = covering_pool([{"kind": "top", "p": p}], settings)
    pool.extend(range(len(own)), distances=_share(2 * pairs - own - own.T, pairs))
    set_topics(pool, (sparse_topics("label", row) for row in information))
    return named(best_of(pool, settings, _EFFORT), range(len(own)))


def _share(part: Floats, whole: Floats) -> Floats:
    """0 of nothing: a constant column tells nothing, and two of them are the same."""
    share: Floats = np.divide(part, whole, out=np.zeros_like(part), where=whole > 0).clip(0, 1)
    return share


def _table(name: str, given: ArrayLike) -> NDArray[Any]:
    # A sparse matrix is measured before it is made dense.
    table: Any = given if hasattr(given, "toarray") else as_array(name, given)
    table = table.reshape(-1, 1) if name == "Y" and table.ndim == 1 else table
    if table.ndim != 2 or 0 in table.shape:
        raise Rejected(f"{name}: the shape is {table.shape}, but a table with a row a sample is needed")
    check_count(name, table.shape[1], MOST_COLUMNS, "features" if name == "X" else "labels")
    return as_array(name, table)


def _codes(name: str, table: NDArray[Any], bins: int | None) -> Codes:
    codes = np.empty(table.shape[::-1], np.uint8)
    for number, given in enumerate(table.T):
        column = _column(name, number, given)
        values, code, counts = np.unique(column, return_inverse=True, return_counts=True)
        numeric = column.dtype.kind in "fiu"
        if bins and numeric and len(values) > bins:
            # Equal values share the range of their middle rank, so a column that is mostly 0 keeps 0 apart.
            ranges = (counts.cumsum() - counts / 2) * bins // len(column)
            code = np.unique(ranges, return_inverse=True)[1][code]
        elif len(values) > MOST_LEVELS:
            raise Rejected(f"{name}[:, {number}]: {len(values):,} classes are above the limit of {MOST_LEVELS}")
        elif not bins and numeric and len(broken := np.flatnonzero(column % 1)):
            raise Rejected(f"{name}[{broken[0]}, {number}]: {column[broken[0]]} is not a class, such as 0 or 1")
        codes[number] = code
    return codes


def _column(name: str, number: int, given: NDArray[Any]) -> NDArray[Any]:
    """As numbers or as text. A data frame of mixed columns arrives as objects."""
    column, valid = given, np.ones(len(given), bool)
    if given.dtype.kind == "O" and isinstance(given[0], str):
        column, valid = given.astype(str), np.array([isinstance(cell, str) for cell in given])
    elif given.dtype.kind == "O":
        column = np.array([cell if isinstance(cell, Real | np.bool_) else np.nan for cell in given], float)
    if column.dtype.kind == "f":
        valid = np.isfinite(column)
    if not valid.all():
        row = int(valid.argmin())
        cause = "is missing, infinite or unlike the rest of its column"
        raise Rejected(f"{name}[{row}, {number}]: {show(plain(given[row]))} {cause}")
    return column
