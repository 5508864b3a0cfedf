"""Extractive summaries, by the objective in Qian, Liu and Zhou."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from streamdiv.applications.one_shot import (
    as_array,
    best_of,
    check_count,
    covering_pool,
    named,
    set_topics,
    sparse_topics,
)
from streamdiv.applications.sentences import sentences_of, tf_idf_similarity
from streamdiv.problem.arrays import Floats
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.selection import Selection

MOST_SENTENCES = 3000
_EFFORT = 10
_CLUSTER_WEIGHT, _COVER_WEIGHT, _COVER_SHARE = 0.2, 0.8, 0.25
# Similarities are often computed in float32.
_ROUNDING = 1e-5


def summarize(
    documents: Iterable[str | Iterable[str]],
    *,
    similarity: Callable[[list[str]], ArrayLike] | ArrayLike = tf_idf_similarity,
    **settings: Any,
) -> Selection:
    """The `k` sentences that best sum up `documents`, each of which is a text or a list of sentences.

    `similarity` is a square matrix over all the sentences in order, or a function that makes one from the list of them.

    With s for that similarity, quality is popularity + 0.2 cluster + 0.8 cover:

    - popularity sums, for each selected sentence and each document, the greatest s to a sentence of the document;
    - cluster sums, for each document, the root of the number of sentences selected from it;
    - cover sums, for each sentence, its s to the selected ones, up to a quarter of its s to all candidates.

    The distance is the shortest path between two sentences over edges of length 1 - s, which is a metric.

    This departs from the paper in three ways. Its similarity and popularity come from dependency relations and WordNet.
    Its cover sums over the selected sentences only, which is not submodular. And here quality is divided by that of the
    best single sentence, so that `diversity` means the same for any amount of text.
    """
    split = sentences_of(documents)
    sentences = [sentence for document in split for sentence in document]
    check_count("documents", len(sentences), MOST_SENTENCES, "sentences")
    if not sentences:
        return covering_pool([], settings).optimize()
    alike = _checked(similarity(sentences) if callable(similarity) else similarity, sentences)
    source = np.repeat(np.arange(len(split)), list(map(len, split)))
    # A repeated sentence counts each time toward popularity and cover, but only its first copy can be chosen.
    first = sorted({sentence: at for at, sentence in reversed(list(enumerate(sentences)))}.values())
    rows = alike[first]
    popularity = np.maximum.reduceat(rows, np.unique(source, return_index=True)[1], axis=1).sum(axis=1)
    cover = np.minimum(rows, _COVER_SHARE * rows.sum(axis=0)).sum(axis=1)
    # Quality grows with the corpus and distances do not, so the best single sentence is given a quality of 1.
    scale = 1 / float((popularity + _CLUSTER_WEIGHT + _COVER_WEIGHT * cover).max())
    pool = covering_pool(
        [
            {"kind": "sqrt", "prefix": "document", "weight": scale * _CLUSTER_WEIGHT},
            # Summed over all sentences. Over the selected ones, as the paper prints it, the term is not submodular.
            {"kind": "saturate", "prefix": "sentence", "weight": scale * _COVER_WEIGHT, "share": _COVER_SHARE},
        ],
        settings,
    )
    pool.extend(range(len(first)), scale * popularity, distances=_shortest_paths(1 - rows[:, first]))
    set_topics(pool, ({f"document{source[at]}": 1.0} | sparse_topics("sentence", alike[at]) for at in first))
    return named(best_of(pool, settings, _EFFORT), [sentences[at] for at in first])


def _checked(given: ArrayLike, sentences: list[str]) -> Floats:
    matrix, count = as_array("similarity", given, float), len(sentences)
    if matrix.shape != (count, count):
        raise Rejected(f"similarity: the shape is {matrix.shape}, but {count:,} sentences need {count} x {count}")
    if len(faulty := np.argwhere(~(np.abs(matrix) <= 1 + _ROUNDING))):
        i, j = faulty[0]
        raise Rejected(f"similarity[{i}, {j}]: {matrix[i, j]} is not from -1 to 1 (sentence {show(sentences[i])})")
    if len(faulty := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)):
        i, j = faulty[0]
        raise Rejected(f"similarity[{i}, {j}]: {matrix[i, j]} differs from {matrix[j, i]} the other way round")
    alike: Floats = np.clip((matrix + matrix.T) / 2, 0, 1)
    np.fill_diagonal(alike, 1)
    return alike


def _shortest_paths(lengths: Floats) -> Floats:
    # Given a dense matrix, SciPy would read a length of 0 as no edge.
    paths: Floats = csgraph.floyd_warshall(csgraph.csgraph_from_dense(lengths, null_value=np.inf), directed=False)
    return paths
