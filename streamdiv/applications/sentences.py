"""From documents to sentences, and from sentences to how alike they are."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse

from streamdiv.problem.arrays import Floats
from streamdiv.schema.errors import Rejected, show

_BREAK = re.compile(r"""(?<=[.!?])\s+|(?<=[.!?]["')\u2019\u201d])\s+|(?<=[\u3002\uff01\uff1f])|\n\s*\n""")
# Chinese and Japanese have no spaces, so each of their characters counts as a word.
_UNSPACED = r"\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"[{_UNSPACED}]|[^\W{_UNSPACED}]+")


def sentences_of(documents: Iterable[str | Iterable[str]]) -> list[list[str]]:
    """Texts are split, and lose the pieces that have no word. Lists are kept as they are."""
    if isinstance(documents, str):
        raise Rejected(f"documents: {show(documents)} is one string, not a list; put it in one")
    if not _is_list(documents):
        raise Rejected(f"documents: {show(documents)} is not a list of documents")
    return [_sentences(number, document) for number, document in enumerate(documents)]


def _sentences(number: int, document: str | Iterable[str]) -> list[str]:
    if isinstance(document, str):
        return [" ".join(piece.split()) for piece in _BREAK.split(document) if _WORD.search(piece)]
    if _is_list(document):
        document = list(document)
        if all(isinstance(sentence, str) for sentence in document):
            return document
    raise Rejected(f"documents[{number}]: {show(document)} is not a text or a list of sentences")


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, bytes | Mapping)


def tf_idf_similarity(sentences: list[str]) -> Floats:
    """The cosine of the sentences' word counts, each weighted by log(1 + sentences / sentences with the word)."""
    words = [_WORD.findall(unicodedata.normalize("NFKC", sentence).casefold()) for sentence in sentences]
    numbers: dict[str, int] = {}
    columns = np.array([numbers.setdefault(word, len(numbers)) for sentence in words for word in sentence], np.int64)
    rows = np.repeat(np.arange(len(words)), list(map(len, words)))
    weights = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(words), len(numbers)))
    weights.data *= np.log1p(len(words) / np.bincount(weights.indices))[weights.indices]
    products: Floats = (weights @ weights.T).toarray()
    lengths = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    similarity: Floats = products / np.outer(lengths, lengths)
    return similarity
